"""FITS: images, their beams, scales and error extensions, and maps of the whole sky."""

from .reader import read, signature
from .writer import update, write

__all__ = ["read", "signature", "update", "write"]
