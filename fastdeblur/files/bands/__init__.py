"""Bands in files: ``fastdeblur match`` and ``fastdeblur separate``."""
