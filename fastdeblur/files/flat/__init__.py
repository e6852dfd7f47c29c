"""Restoring a flat image, whole or in tiles."""
