"""Zarr: arrays, OME-Zarr images, and groups of those such as plates and the roots of bioformats2raw."""

from .reader import read, stored_record
from .writer import stored_order, update, write, write_all

__all__ = ["read", "stored_order", "stored_record", "update", "write", "write_all"]
