"""Remove a known blur from an image, with the regularization chosen from the data. Start with ``deblur``."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import cmb, reference, restoration
    from .deblurrer import Deblurrer, deblur
    from .forward import blur, blur_operator
    from .operators.grid import PSFGrid
    from .operators.psf import gaussian_psf
    from .operators.separable import SeparableBlur
    from .result import DeblurWarning, Result
    from .transforms.pool import clear_cache

__version__ = "0.1.0"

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
_HOMES = {
    "DeblurWarning": "result",
    "Deblurrer": "deblurrer",
    "PSFGrid": "operators.grid",
    "Result": "result",
    "SeparableBlur": "operators.separable",
    "blur": "forward",
    "blur_operator": "forward",
    "clear_cache": "transforms.pool",
    "deblur": "deblurrer",
    "gaussian_psf": "operators.psf",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
        return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
