"""One Cooley-Tukey step for a prime factor that FFTW has no vectorised code for, such as the 17 of 340."""

import numpy as np

from .jit import kernel
from .lanes import WIDTH, complex_product, fill, load, store, times_i
from .twiddles import MARGIN


@kernel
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
            for k in range(prime // 2):
                even, odd = start, fill(lines, 0)
                for q in range(prime // 2):
                    even += roots[k, q, 0] * load(folded, (q, 0))
                    odd += roots[k, q, 1] * load(folded, (q, WIDTH))
                low, high = k + 1, prime - 1 - k
                store(out, (index, low, column), complex_product(load(twiddles, (low, column)), even + odd))
                store(out, (index, high, column), complex_product(load(twiddles, (high, column)), even - odd))
