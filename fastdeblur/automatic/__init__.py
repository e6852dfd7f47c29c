"""``restore``, which only chooses: a PSF (``psf_search``), and then the options of ``deblur`` (``recipe``)."""
