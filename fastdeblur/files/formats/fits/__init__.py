"""FITS: images, their beams, scales and error extensions, and maps of the whole sky."""

from ..image_file import upright_order as stored_order
from .reader import read, stored_record
from .writer import update, write, write_all

__all__ = ["read", "stored_order", "stored_record", "update", "write", "write_all"]
