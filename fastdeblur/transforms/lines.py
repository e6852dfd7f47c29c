"""Complex FFTs of one cache-sized block of contiguous lines."""

from collections.abc import Callable

import numpy as np

from ..kernels.lanes import PAIRS, WIDTH
from ..kernels.radix import prime_step
from ..kernels.twiddles import MARGIN
from . import plans, pool

# FFTW's estimate misjudges the cache at long powers of two.
_MEASURED_LENGTHS = frozenset(2**exponent for exponent in range(9, 15))
_SLOW_PRIMES = (17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71, 73, 79, 83, 89, 97)


def as_complex(array: np.ndarray) -> np.ndarray:
    """View neighbouring floats as complex numbers."""
    return array.view(np.complex64 if array.itemsize == 4 else np.complex128)


def _whole_lanes(length: int) -> int:
    return -(-length // PAIRS) * WIDTH


class LineFFT:
    """``execute()`` transforms the lines of ``source`` into those of ``target``, for one thread at a time."""

    def __init__(self, count: int, length: int, dtype: np.dtype, inverse: bool) -> None:
        shape = (count, 2 * MARGIN + _whole_lanes(length))
        self.source, self.target = pool.aligned(shape, dtype), pool.aligned(shape, dtype)
        self.nbytes = 4 * self.source.nbytes
        source, target = (as_complex(x[:, MARGIN : MARGIN + 2 * length]) for x in (self.source, self.target))
        prime = next((p for p in reversed(_SLOW_PRIMES) if length % p == 0 and length >= 4 * p), None)
        self.execute: Callable[[], None] = (
            _after_prime_step(self.source, target, prime, inverse)
            if prime
            else plans.plan(source, target, inverse, length in _MEASURED_LENGTHS).execute
        )
        self.source.fill(0)
        self.target.fill(0)


def _after_prime_step(lines: np.ndarray, target: np.ndarray, prime: int, inverse: bool) -> Callable[[], None]:
    (count, length), dtype = target.shape, lines.dtype
    rest, turn = length // prime, 2j * np.pi if inverse else -2j * np.pi

    def unit(products: np.ndarray, period: int) -> np.ndarray:
        return np.exp(turn * (products % period) / period).view(np.float64).astype(dtype)

    half = np.arange(1, prime // 2 + 1)
    roots = unit(np.outer(half, half), prime).reshape(half.size, half.size, 2)
    twiddles = unit(np.outer(np.arange(prime), np.arange(_whole_lanes(rest) // 2)), length)
    folded = pool.aligned((half.size, 2 * WIDTH), dtype)
    middle = pool.aligned((count, prime, _whole_lanes(rest)), dtype)
    interleaved = target.reshape(count, rest, prime).swapaxes(1, 2)
    finish = plans.plan(as_complex(middle)[..., :rest], interleaved, inverse, measure=False).execute

    def execute() -> None:
        prime_step(lines, rest, roots, twiddles, folded, middle)
        finish()

    return execute


def line_fft(count: int, length: int, dtype: np.dtype, inverse: bool) -> pool.Borrowed[LineFFT]:
    """Borrow the plan and buffers for ``count`` lines."""
    problem = (count, length, dtype, inverse)
    return pool.Borrowed((LineFFT, problem), lambda: LineFFT(*problem))
