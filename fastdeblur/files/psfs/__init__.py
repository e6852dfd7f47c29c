"""The PSF of each plane of an input, on that input's pixels."""
