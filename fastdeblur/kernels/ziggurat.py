"""``Generator.standard_normal``, number for number, at a third of the cost.

It is the ziggurat of Marsaglia and Tsang on NumPy's tables; NumPy's own loop branches on each random sign. The
tables are private to Numba, so NumPy's sampler takes over if they have moved or no longer give NumPy's numbers.
"""

import ctypes
import functools
import importlib

import numpy as np

from ..runtime.compiler import kernel
from .fft import c_calls

Tables = tuple[np.ndarray, np.ndarray, np.ndarray, float, float]

_CHECKED_DRAWS = 50_000  # enough to pass through every layer, and through the tail


@kernel
def _fill(tables: Tables, next_bits: int, next_float: int, state: int, out: np.ndarray) -> None:
    limits, heights, signed_widths, tail, inverse_tail = tables
    index = 0
    while index < out.size:
        bits = np.int64(c_calls.call_for_bits(next_bits, state))
        layer, magnitude = bits & 0xFF, bits >> 9 & (1 << 52) - 1
        value = magnitude * signed_widths[bits & 0x1FF]
        if magnitude >= np.int64(limits[layer]):
            if layer == 0:
                beyond = height = 0.0
                while 2 * height <= beyond * beyond:
                    beyond = -inverse_tail * np.log1p(-c_calls.call_for_float(next_float, state))
                    height = -np.log1p(-c_calls.call_for_float(next_float, state))
                value = -(tail + beyond) if magnitude >> 8 & 1 else tail + beyond
            else:
                height = (heights[layer - 1] - heights[layer]) * c_calls.call_for_float(next_float, state)
                if height + heights[layer] >= np.exp(-0.5 * value * value):
                    continue
        out[index] = value
        index += 1


def _draw(tables: Tables, rng: np.random.Generator, out: np.ndarray) -> np.ndarray:
    interface = rng.bit_generator.ctypes
    next_bits, next_float = (
        ctypes.cast(f, ctypes.c_void_p).value or 0 for f in (interface.next_uint64, interface.next_double)
    )
    with rng.bit_generator.lock:
        _fill(tables, next_bits, next_float, interface.state_address, out.ravel())
    return out


@functools.cache
def verified_tables() -> Tables | None:
    """The ziggurat's tables, or None unless they reproduce NumPy's draws."""
    try:
        source = importlib.import_module("numba.np.random._constants")
        widths = np.concatenate([source.wi_double, -source.wi_double])
        tables = source.ki_double, source.fi_double, widths, source.ziggurat_nor_r, source.ziggurat_nor_inv_r
        ours = _draw(tables, np.random.default_rng(0), np.empty(_CHECKED_DRAWS))
    except (ImportError, AttributeError):
        return None
    return tables if np.allclose(ours, np.random.default_rng(0).standard_normal(ours.size), 1e-13, 0) else None


def standard_normal(rng: np.random.Generator, out: np.ndarray) -> None:
    """Fill a C-ordered float64 array as ``rng.standard_normal(out=out)`` would."""
    if (tables := verified_tables()) is None:
        rng.standard_normal(out=out)
    else:
        _draw(tables, rng, out)
