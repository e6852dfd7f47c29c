"""Giving a result the container that its input came in. Neither xarray nor astropy is imported for that."""

import sys
from typing import Any

import numpy as np


def _is_a(value: Any, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def like(original: Any, values: np.ndarray) -> Any:
    """The values with the coordinates of a ``DataArray``, or the unit of a ``Quantity``; otherwise as they are."""
    if _is_a(original, "xarray", "DataArray"):  # a copy would keep the encoding, and so be stored as integers
        return type(original)(values, original.coords, original.dims, original.name, original.attrs)
    return values << original.unit if _is_a(original, "astropy.units", "Quantity") else values
