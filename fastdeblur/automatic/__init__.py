"""``restore``, which only chooses: from an image's model to the options of ``deblur``."""
