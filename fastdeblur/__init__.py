"""Remove a known blur from an image, with the regularization chosen from the data. Start with ``deblur``."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from . import cmb, reference, restoration
    from .api.deblurrer import Deblurrer, deblur
    from .api.forward import blur, blur_operator
    from .common.result import DeblurWarning, Result
    from .psf.grid import PSFGrid
    from .psf.profiles import gaussian_psf
    from .psf.separable import SeparableBlur
    from .runtime.memory_cache import clear_cache

__version__ = "0.2.0"

__all__ = [
    "DeblurWarning",
    "Deblurrer",
    "PSFGrid",
    "Result",
    "SeparableBlur",
    "blur",
    "blur_operator",
    "clear_cache",
    "cmb",
    "deblur",
    "gaussian_psf",
    "reference",
    "restoration",
]

# Numba and pyFFTW take most of a second to import, so each name is loaded when it is first used.
if not TYPE_CHECKING:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submodules=["cmb", "reference", "restoration"],
        submod_attrs={
            "api.deblurrer": ["Deblurrer", "deblur"],
            "api.forward": ["blur", "blur_operator"],
            "common.result": ["DeblurWarning", "Result"],
            "psf.grid": ["PSFGrid"],
            "psf.profiles": ["gaussian_psf"],
            "psf.separable": ["SeparableBlur"],
            "runtime.memory_cache": ["clear_cache"],
        },
    )
