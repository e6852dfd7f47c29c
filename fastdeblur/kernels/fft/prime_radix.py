"""One Cooley-Tukey step for a prime factor that FFTW has no vectorised code for, such as the 17 of 340.

Kernels call it through a pointer in place of FFTW, which it then calls, so only the lengths that need it compile it.
Its argument is a ``plan``: integers in the order that is named below, which ``transforms.line_fft`` fills in.
"""

from typing import Any

import numpy as np

from ...runtime.compiler import c_function, inlined
from ..lanes import WIDTH, complex_product, fill, load, minimum, store, times_i
from .c_calls import array_at, call
from .twiddles import MARGIN

#: FFTW's call; the sizes; and the addresses of the arrays.
FFTW, FFTW_PLAN, COUNT, LINE_FLOATS, PRIME, REST, REST_FLOATS, LINES, ROOTS, TWIDDLES, FOLDED, OUT, FIELDS = range(13)


@inlined
def _store_turned(out: np.ndarray, low: int, column: int, twiddles: np.ndarray, even: Any, odd: Any) -> None:
    high = len(out) - low
    store(out, (low, column), complex_product(load(twiddles, (low, column)), even + odd))
    store(out, (high, column), complex_product(load(twiddles, (high, column)), even - odd))


@inlined
def _prime_step(plan: np.ndarray, dtype: Any) -> None:
    """Split each line of length prime · rest into ``prime`` sequences, whose FFTs interleave to the line's.

    ``roots[k, q]`` holds the cosine and sine of the prime's root of unity (k + 1)(q + 1). Samples q and
    prime - q are folded into a sum and a difference first, which quarters the multiplications.
    """
    prime, rest = plan[PRIME], plan[REST]
    lines = array_at(plan[LINES], (plan[COUNT], plan[LINE_FLOATS]), dtype)
    roots = array_at(plan[ROOTS], (prime // 2, prime // 2, 2), dtype)
    twiddles = array_at(plan[TWIDDLES], (prime, plan[REST_FLOATS]), dtype)
    folded = array_at(plan[FOLDED], (prime // 2, 2 * WIDTH), dtype)
    out = array_at(plan[OUT], (plan[COUNT], prime, plan[REST_FLOATS]), dtype)
    # Two outputs at once halve the reads of the folded samples, but in float64 their sums do not fit the registers.
    at_once = 2 if lines.itemsize == 4 else 1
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
            for k in range(0, prime // 2, at_once):
                other = minimum(k + 1, prime // 2 - 1)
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
                if at_once == 2:
                    _store_turned(out[index], other + 1, column, twiddles, other_even, other_odd)
    call(plan[FFTW], plan[FFTW_PLAN])


@c_function
def transform_single(plan: int) -> None:
    _prime_step(array_at(plan, (FIELDS,), np.intp), np.float32)


@c_function
def transform_double(plan: int) -> None:
    _prime_step(array_at(plan, (FIELDS,), np.intp), np.float64)
