"""Maps of the whole sky. Restoring them needs the ``sphere`` extra."""

from .healpix_call import deblur

__all__ = ["deblur"]
