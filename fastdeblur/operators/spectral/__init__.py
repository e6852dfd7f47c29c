"""Blurs and penalties as eigenvalues, and the Tikhonov filter on those."""
