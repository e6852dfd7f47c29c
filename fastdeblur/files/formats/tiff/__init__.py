"""TIFF: plain, ImageJ's and OME's."""
