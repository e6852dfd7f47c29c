"""Periodograms, scans for defects, and the fit of the noise model."""
