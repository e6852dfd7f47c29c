"""Bands with beams of their own: at one beam, and combined into one component."""
