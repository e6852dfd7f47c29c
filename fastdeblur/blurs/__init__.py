"""The kinds of blur. Each is a subclass of ``base.Blur``, and ``argument.checked_blur`` makes it from ``psf``."""
