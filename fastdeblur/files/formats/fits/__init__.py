"""FITS: images, their beams, scales and error extensions, and maps of the whole sky."""
