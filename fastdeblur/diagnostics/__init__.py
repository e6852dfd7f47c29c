"""Measurements of an image, a PSF or a result that decide the boundary or lead to a warning."""
