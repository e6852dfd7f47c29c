"""One Cooley-Tukey step for a prime factor that FFTW has no vectorised code for, such as the 17 of 340."""

from typing import Any

import numpy as np

from ...runtime.compiler import inlined, step
from ..lanes import WIDTH, complex_product, fill, load, store, times_i
from .twiddles import MARGIN


@inlined
def _store_turned(out: np.ndarray, low: int, column: int, twiddles: np.ndarray, even: Any, odd: Any) -> None:
    high = len(out) - low
    store(out, (low, column), complex_product(load(twiddles, (low, column)), even + odd))
    store(out, (high, column), complex_product(load(twiddles, (high, column)), even - odd))


@step
def prime_step(
    lines: np.ndarray, rest: int, roots: np.ndarray, twiddles: np.ndarray, folded: np.ndarray, out: np.ndarray
) -> None:
    """Split each line of length prime · rest into ``prime`` sequences, whose FFTs interleave to the line's.

    ``roots[k, q]`` holds the cosine and sine of the prime's root of unity (k + 1)(q + 1). Samples q and
    prime - q are folded into a sum and a difference first, which quarters the multiplications.
    """
    prime = out.shape[1]
    for index in range(lines.shape[0]):
        line = lines[index]
        for column in range(0, out.shape[2], WIDTH):
            total = start = load(line, MARGIN + column)
            for q in range(prime // 2):
                up = load(line, MARGIN + column + 2 * rest * (q + 1))
                down = load(line, MARGIN + column + 2 * rest * (prime - 1 - q))
                total += up + down
                store(folded, (q, 0), up + down)
                store(folded, (q, WIDTH), times_i(up - down))
            store(out, (index, 0, column), total)
            for k in range(0, prime // 2, 2):  # two outputs at once, to halve the reads of the folded samples
                other = min(k + 1, prime // 2 - 1)
                even = other_even = start
                odd = other_odd = fill(lines, 0)
                for q in range(prime // 2):
                    total = load(folded, (q, 0))
                    difference = load(folded, (q, WIDTH))
                    even += roots[k, q, 0] * total
                    odd += roots[k, q, 1] * difference
                    other_even += roots[other, q, 0] * total
                    other_odd += roots[other, q, 1] * difference
                _store_turned(out[index], k + 1, column, twiddles, even, odd)
                _store_turned(out[index], other + 1, column, twiddles, other_even, other_odd)
