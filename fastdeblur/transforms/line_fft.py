"""Complex FFTs of one cache-sized block of contiguous lines."""

import numpy as np

from ..kernels.fft import prime_radix
from ..kernels.fft.twiddles import MARGIN
from ..kernels.lanes import PAIRS, WIDTH
from ..runtime import memory_cache
from . import fftw
from .lane_plan import LaneFFT, radices_for

# FFTW's estimate misjudges the cache at long powers of two.
_MEASURED_LENGTHS = frozenset(2**exponent for exponent in range(9, 15))
_SLOW_PRIMES = (17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73, 79, 83, 89, 97)


def as_complex(array: np.ndarray) -> np.ndarray:
    """View neighbouring floats as complex numbers."""
    return array.view(np.complex64 if array.itemsize == 4 else np.complex128)


def prefers_lanes(length: int) -> bool:
    """Whether lines of this length are quicker through ``kernels.fft.lane_fft`` than through FFTW."""
    return length > 100 and length.bit_count() > 1 and max(radices_for(length), default=99) <= 8


def _whole_lanes(length: int) -> int:
    return -(-length // PAIRS) * WIDTH


def _prime_step_tables(prime: int, rest: int, dtype: np.dtype, inverse: bool) -> tuple[np.ndarray, ...]:
    """The roots, twiddles and scratch of ``kernels.fft.prime_radix``."""

    def unit(products: np.ndarray, period: int) -> np.ndarray:
        return np.exp((2j if inverse else -2j) * np.pi * (products % period) / period).view(np.float64).astype(dtype)

    half = np.arange(1, prime // 2 + 1)
    roots = unit(np.outer(half, half), prime).reshape(half.size, half.size, 2)
    twiddles = unit(np.outer(np.arange(prime), np.arange(_whole_lanes(rest) // 2)), max(prime * rest, 1))
    return roots, twiddles, memory_cache.aligned((half.size, 2 * WIDTH), dtype)


class LineFFT:
    """The plan and buffers with which ``kernels.fft.fft_passes`` transforms ``count`` lines on one thread."""

    def __init__(self, count: int, length: int, dtype: np.dtype, inverse: bool) -> None:
        source, target = (memory_cache.aligned((count, 2 * MARGIN + _whole_lanes(length)), dtype) for _ in range(2))
        before, after = (as_complex(lines[:, MARGIN : MARGIN + 2 * length]) for lines in (source, target))
        in_lanes = prefers_lanes(length) and count % PAIRS == 0
        prime = next((p for p in reversed(_SLOW_PRIMES) if length % p == 0 and length >= 4 * p and not in_lanes), 0)
        rest = prime and length // prime
        middle = memory_cache.aligned((count, prime, _whole_lanes(rest)), dtype)
        if prime:
            before = as_complex(middle)[..., :rest]
            after = after.reshape(count, rest, prime).swapaxes(1, 2)
        if in_lanes:
            self._plan = LaneFFT(length, dtype, inverse)
            call = self._plan.for_lines(source, target)
        else:
            self._plan = fftw.plan(before, after, inverse, measure=length in _MEASURED_LENGTHS)
            call = fftw.c_call(self._plan)
        if prime:
            self._arrays = source, *_prime_step_tables(prime, rest, dtype, inverse), middle
            sizes = *source.shape, prime, rest, middle.shape[2]
            self._prime_plan = np.array([*call, *sizes, *(array.ctypes.data for array in self._arrays)], np.intp)
            function = prime_radix.transform_single if dtype == np.float32 else prime_radix.transform_double
            call = function(), self._prime_plan.ctypes.data
        source.fill(0)
        target.fill(0)
        #: The call transforms the lines of ``source``, which are destroyed, into those of ``target``.
        self.parts = source, target, *call
        self.nbytes = 4 * source.nbytes


def line_fft(count: int, length: int, dtype: np.dtype, inverse: bool) -> memory_cache.Borrowed[LineFFT]:
    """Borrow the plan and buffers for ``count`` lines."""
    problem = (count, length, dtype, inverse)
    return memory_cache.Borrowed((LineFFT, problem), lambda: LineFFT(*problem))
