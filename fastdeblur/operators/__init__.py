"""Blurs and penalties with exact adjoints, and their eigenvalues."""
