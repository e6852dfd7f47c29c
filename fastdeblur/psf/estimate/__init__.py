"""Estimating a PSF from a photograph alone."""
