"""TIFF: plain, ImageJ's and OME's."""

from .reader import read, signature
from .writer import stored_type, update, write

__all__ = ["read", "signature", "stored_type", "update", "write"]
