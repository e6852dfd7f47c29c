"""Choosing λ and the boundary from the data."""
