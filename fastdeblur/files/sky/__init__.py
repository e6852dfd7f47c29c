"""Restoring a map of the whole sky."""
