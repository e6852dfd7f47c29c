"""FITS: images, their beams, scales and error extensions, and maps of the whole sky."""

from .reader import read, stored_record
from .writer import stored_order, update, write, write_all

__all__ = ["read", "stored_order", "stored_record", "update", "write", "write_all"]
