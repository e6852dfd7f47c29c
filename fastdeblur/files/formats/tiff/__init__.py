"""TIFF: plain, ImageJ's and OME's."""

from .reader import read, stored_record
from .writer import losses, stored_order, stored_type, update, write, write_all

__all__ = ["losses", "read", "stored_order", "stored_record", "stored_type", "update", "write", "write_all"]
