"""Eq. 12 by Krylov methods, for any blur, boundary, mask and weights."""
