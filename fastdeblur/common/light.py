"""The sRGB transfer functions of IEC 61966-2-1.

A lens blurs light, and a picture stores a curve of it, so the blur is a convolution only after decoding. Both
functions are monotonic beyond black and white too, so that a restoration's overshoots survive a round trip.
"""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .frame import LEAST_FILL_VALUE

_SLOPE = 12.92
_OFFSET = 0.055
_POWER = 2.4
_KNEE = 0.04045  # the encoded value at which the straight part ends
_MAX_FLOAT_PICTURE = 4  # in units of white; above the overshoots of an earlier restoration


def white_of(dtype: DTypeLike) -> float:
    """The value of white: the largest of an integer type, and otherwise 1."""
    return float(np.iinfo(np.dtype(dtype).name).max) if np.dtype(dtype).kind in "iu" else 1.0


def to_linear(encoded: ArrayLike, white: float = 1.0) -> np.ndarray:
    """Values proportional to light. Black stays at 0, and white at ``white``."""
    if (encoded := np.asarray(encoded)).dtype == np.uint8:
        return to_linear(np.arange(256), white)[encoded]
    share = encoded / white
    curve = ((np.maximum(share, _KNEE) + _OFFSET) / (1 + _OFFSET)) ** _POWER
    return white * np.where(share <= _KNEE, share / _SLOPE, curve)


def to_encoded(linear: ArrayLike, white: float = 1.0) -> np.ndarray:
    """The inverse of ``to_linear``."""
    share = np.asarray(linear) / white
    curve = (1 + _OFFSET) * np.maximum(share, _KNEE / _SLOPE) ** (1 / _POWER) - _OFFSET
    return white * np.where(share <= _KNEE / _SLOPE, share * _SLOPE, curve)


def decoded(stored: np.ndarray) -> np.ndarray:
    """``to_linear`` with the white of the type. It raises if the values cannot be sRGB."""
    if stored.dtype.kind == "i" or (stored.dtype.kind == "u" and stored.dtype.itemsize > 2):
        raise ValueError(f"an sRGB picture holds uint8, uint16, or floats with white at 1, but it holds {stored.dtype}")
    if (
        stored.dtype.kind == "f"
        and (peak := stored.max(where=stored < LEAST_FILL_VALUE, initial=0)) > _MAX_FLOAT_PICTURE
    ):
        raise ValueError(
            f"an sRGB picture in floats has its white at 1, but its values reach {peak:.4g}; "
            "divide them by their white level, such as 255, or pass `light='encoded'`"
        )
    return to_linear(stored, white_of(stored.dtype))
