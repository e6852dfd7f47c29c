"""Microscopes' own formats, which are read through the libraries of the ``microscopy`` extra and never written.

Each format's module lists the ``Series`` of a file, and ``series.described`` turns one of them into an ``ImageFile``.
"""
