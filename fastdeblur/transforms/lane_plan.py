"""The tables with which ``kernels.fft.lane_fft`` transforms one length."""

import functools
import math

import numpy as np

from ..kernels.fft import lane_fft
from ..kernels.fft.lane_fft import RADICES
from ..kernels.lanes import WIDTH
from ..runtime import memory_cache

_LARGEST_PRIME = 31  # a pass costs in proportion to its radix; at 11 and 13 it saves a sixth of a solve


@functools.lru_cache(maxsize=256)
def radices_for(length: int) -> tuple[int, ...]:
    """The passes for this length, or none if it has no small prime factor, or more than one large one."""
    radices: list[int] = []
    for radix in RADICES:
        while length % radix == 0 and (radix, length & 31) != (8, 16):  # 4 · 4 is quicker than 8 · 2
            radices.append(radix)
            length //= radix
    if length == 1:
        return tuple(reversed(radices))
    return (length, *reversed(radices)) if radices and length <= _LARGEST_PRIME else ()


def _roots(turns: np.ndarray, period: int) -> np.ndarray:
    return np.exp(-2j * np.pi * (turns % period) / period)


class LaneFFT:
    """The ``plan`` of an unnormalised FFT of a length that has radices, for one thread at a time."""

    def __init__(self, length: int, dtype: np.dtype, inverse: bool) -> None:
        radices = radices_for(length)
        order, factors = np.zeros(1, np.intp), []
        for index, radix in enumerate(radices):
            done = math.prod(radices[:index])
            order = np.add.outer(order, done * np.arange(radix)).ravel()
            factors.append(
                _roots(np.outer(np.arange(length // done // radix), np.arange(radix)), length // done).ravel()
            )
        turns = np.resize(np.concatenate(factors), 2 * length)
        half = np.arange(1, radices[0] // 2 + 1)
        roots = _roots(np.outer(half, half), radices[0])
        self._arrays = {
            lane_fft.RADIX_TABLE: np.array(radices, np.intp),
            lane_fft.TWIDDLES: np.stack([turns.real, turns.real, -turns.imag, turns.imag], 1).astype(dtype),
            # The inverse is the forward transform read backwards.
            lane_fft.ORDER: -order % length if inverse else order,
            lane_fft.ROOTS: np.stack([roots.real, roots.imag], -1).astype(dtype),
            lane_fft.WORK: memory_cache.aligned((length + radices[0], WIDTH), dtype),
        }
        function = (lane_fft.transform_single if dtype == np.float32 else lane_fft.transform_double)()
        #: It holds addresses, and is valid while this object lives.
        self.plan = np.zeros(lane_fft.FIELDS, np.intp)
        self.plan[[lane_fft.FUNCTION, lane_fft.LENGTH, lane_fft.PASSES]] = function, length, len(radices)
        if radices[0] not in RADICES:
            prime_pass = lane_fft.prime_pass_single if dtype == np.float32 else lane_fft.prime_pass_double
            self.plan[lane_fft.PRIME_PASS] = prime_pass()
        self.plan[list(self._arrays)] = [array.ctypes.data for array in self._arrays.values()]
        self.nbytes = sum(array.nbytes for array in self._arrays.values())

    def for_lines(self, source: np.ndarray, target: np.ndarray) -> tuple[int, int]:
        """Dedicate the plan to the buffers of a ``LineFFT``, and return the function and argument that run it."""
        plane = memory_cache.aligned((source.shape[1] // 2, WIDTH), source.dtype)
        plane.fill(0)
        self._arrays |= {lane_fft.PLANE: plane, lane_fft.SOURCE: source, lane_fft.TARGET: target}
        self.plan[list(self._arrays)] = [array.ctypes.data for array in self._arrays.values()]
        self.plan[[lane_fft.STRIDE, lane_fft.LINES]] = WIDTH, len(source)
        return int(self.plan[lane_fft.FUNCTION]), self.plan.ctypes.data


def lane_fft_for(length: int, dtype: np.dtype, inverse: bool) -> memory_cache.Borrowed[LaneFFT]:
    """Borrow a plan."""
    problem = (length, dtype, inverse)
    return memory_cache.Borrowed((LaneFFT, problem), lambda: LaneFFT(*problem))
