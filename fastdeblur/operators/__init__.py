"""Blurs and penalties with exact adjoints, and the PSFs that define them."""
