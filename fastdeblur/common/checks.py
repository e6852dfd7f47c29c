"""The dtype policy, and the checks on arguments that several modules share."""

import math
import numbers
import sys
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..runtime.threads import available_cores


def float_type(dtype: DTypeLike) -> np.dtype:
    """float32 for float16 and float32 of either byte order, float64 for every other real type."""
    given = np.dtype(dtype)
    if given.kind not in "biuf":
        raise TypeError(f"dtype must be a real number type, not {given}")
    return np.dtype(np.float32 if given.kind == "f" and given.itemsize <= 4 else np.float64)


def real_array(value: ArrayLike, name: str) -> np.ndarray:
    """``value`` as an array of real numbers that is not empty, without a copy where possible."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, but must be real; treat its real and imaginary parts separately")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not {type(value).__name__} of {array.dtype}")
    if array.ndim == 0:
        raise ValueError(f"{name} is a single number, but must be an array")
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape}); it needs at least one value")
    return array


def _own_mask(value: Any) -> np.ndarray | None:
    if isinstance(value, list | tuple):
        masks = [_own_mask(part) for part in value] if value and not isinstance(value[0], numbers.Number) else []
        if all(mask is None for mask in masks):
            return None
        return np.array([np.zeros(np.shape(v), bool) if m is None else m for v, m in zip(value, masks, strict=True)])
    mask = getattr(value, "mask", None)
    if not isinstance(mask, np.ndarray | np.bool_ | bool) or not np.any(mask):  # in pandas, mask is a method
        return None
    return np.broadcast_to(np.asarray(mask) != 0, np.shape(value if hasattr(value, "shape") else value.data))


def is_lazy(array: Any) -> bool:
    """Whether it is a Dask array. This does not import Dask."""
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def _computed(value: Any) -> Any:
    """A Dask array, or a list of them, in memory. ``np.asarray`` would drop the masks of their chunks."""
    if isinstance(value, list | tuple) and any(map(is_lazy, value[:1])):
        return [_computed(part) for part in value]
    return value.compute() if is_lazy(value) else value


def array_and_mask(value: Any, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """``real_array``, and the mask that the value carries, or None if it masks nothing.

    Masks come with ``numpy.ma``, astropy's ``Masked`` and ``NDData`` (``CCDData`` is one), Dask arrays, and
    lists of them.
    """
    if type(value) is np.ndarray:
        return real_array(value, name), None
    value = _computed(value)
    is_container = hasattr(value, "mask") and hasattr(value, "data") and not hasattr(value, "__array__")
    return real_array(value.data if is_container else value, name), _own_mask(value)


def finite_array(value: ArrayLike, name: str) -> np.ndarray:
    """A float64 copy of ``value``, which must be real and finite."""
    given, mask = array_and_mask(value, name)
    array = np.array(given, np.float64, order="C")
    if mask is not None or not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN, infinite or masked values; replace them, for example by 0")
    return array


def number(value: Any, name: str, *, zero_allowed: bool = False) -> float:
    """``value`` as a finite, positive float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    result = float(value)
    if not math.isfinite(result) or result < 0 or (result == 0 and not zero_allowed):
        bound = "not negative" if zero_allowed else "positive"
        raise ValueError(f"{name} must be finite and {bound}, not {result}")
    return result


def share(value: Any, name: str) -> float:
    """A number from 0 to 1."""
    if (found := number(value, name, zero_allowed=True)) > 1:
        raise ValueError(f"{name} must be from 0 to 1, not {value!r}")
    return found


def count(value: Any, name: str) -> int:
    """``value`` as an integer of at least 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}")
    return int(value)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """``value``, which must be one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def image_shape(shape: Any, name: str = "shape") -> tuple[int, ...]:
    """``shape`` as a tuple of positive integers."""
    lengths = tuple(count(length, f"each length in {name}") for length in (shape if np.iterable(shape) else [shape]))
    if not lengths:
        raise ValueError(f"{name} is empty; it needs at least one length")
    return lengths


def worker_count(workers: int | None) -> int:
    """The number of threads to use. None, or -1 as in SciPy, means every available core."""
    return available_cores() if workers is None or workers == -1 else count(workers, "workers")


def axis(channel_axis: Any, ndim: int) -> int:
    """``channel_axis`` as an index from 0, in an image with ``ndim`` axes."""
    if isinstance(channel_axis, bool) or not isinstance(channel_axis, numbers.Integral):
        raise TypeError(f"channel_axis must be an integer or None, not {type(channel_axis).__name__}")
    if ndim < 2 or not -ndim <= int(channel_axis) < ndim:
        raise ValueError(f"channel_axis={channel_axis} is out of range for an image with {ndim} axes")
    return int(channel_axis) % ndim


def in_unit(value: Any, unit: str, name: str) -> Any:
    """Plain numbers from an astropy quantity, or a list of them, in this unit. Anything else stays as it is."""
    if isinstance(value, list | tuple):
        return [in_unit(part, unit, name) for part in value]
    if not hasattr(value, "to_value"):
        return value
    if not value.unit.is_equivalent(unit):
        advice = "; divide it by the pixel scale" if unit == "pix" else ""
        raise ValueError(f"{name} is in {value.unit.to_string() or 'no unit'}, but must be in {unit}{advice}")
    return value.to_value(unit)
