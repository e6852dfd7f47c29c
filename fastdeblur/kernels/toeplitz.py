"""Solving many Hermitian Toeplitz systems, eight at a time in the lanes.

The inverse of T is A Aᴴ - B Bᴴ (Gohberg and Semencul), where A and B are lower triangular Toeplitz matrices that
the first column of the inverse defines. Their products are convolutions, done by FFTs of twice the matrix's order.
``forward`` and ``inverse`` are the ``LineFFT.parts`` of those, for eight lines.
"""

from typing import Any

import numpy as np

from ..runtime.compiler import inlined, kernel, step
from .columns import move_columns
from .fft_passes import transform_lines
from .lanes import PAIRS, WIDTH, complex_product, conjugate, fill, keep_above, load, maximum, store, swap
from .per_mode import power
from .twiddles import MARGIN

_RIDGE = 1e-12  # relative to a matrix of norm 1; keeps the recursion clear of rounding


@step
def _levinson(lags: np.ndarray, left: int, scale: float, order: int, column: np.ndarray) -> None:
    """Write the first column of the inverse, over the root of its first entry, to ``column`` (rows, WIDTH).

    T's first column is ``scale`` times the lanes of ``lags`` from ``left`` on. The recursion ends at ``order``, and
    skips a step at which rounding makes T look indefinite. Either way the inverse stays positive definite.
    """
    column[:] = 0
    column[0, ::2] = 1
    real = load(lags, (0, left)) * load(column, (0, 0))
    error = real + swap(real) + _RIDGE / scale
    for size in range(1, order):
        even = odd = fill(column, 0)  # two sums, so that the additions do not wait for each other
        for j in range(0, size, 2):
            even += complex_product(load(lags, (size - j, left)), load(column, (j, 0)))
            odd += complex_product(load(lags, (size - j - 1, left)), load(column, (j + 1, 0)))
        reflection = (0 - even - odd) / error
        shrink = maximum(1 - power(reflection, True), 0)
        reflection *= keep_above(shrink, _RIDGE) / maximum(shrink, _RIDGE)
        error *= 1 - power(reflection, True)
        for j in range(size // 2 + 1):
            low, high = load(column, (j, 0)), load(column, (size - j, 0))
            store(column, (j, 0), low + complex_product(reflection, conjugate(high)))
            store(column, (size - j, 0), high + complex_product(reflection, conjugate(low)))
    store(column, (len(column) - 1, 0), error * scale)
    for row in range(order):
        for lane in range(WIDTH):
            column[row, lane] /= np.sqrt(column[-1, lane])
    store(column, (len(column) - 1, 0), 0)


@kernel
def factor_inverses(
    lags: np.ndarray,
    scale: float,
    order: int,
    column: np.ndarray,
    forward: Any,
    spectra: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """Fill ``spectra`` (lines, floats) with the FFT of A's first column, and ``firsts`` with that column's first entry.

    Each line is one complex lane of ``lags`` (outer, depth, inner). ``column`` is scratch of shape (1, length, WIDTH).
    """
    groups, source, target = lags.shape[2] // WIDTH, forward[0], forward[1]
    for group in range(len(lags) * groups):
        _levinson(lags[group // groups], group % groups * WIDTH, scale, order, column[0])
        move_columns(column, 0, 1, source, True, spectra, False)
        transform_lines(forward)
        for line in range(PAIRS):
            firsts[group * PAIRS + line] = column[0, 0, 2 * line]
            for at in range(2 * column.shape[1]):
                spectra[group * PAIRS + line, at] = target[line, MARGIN + at]


@inlined
def _factor(spectra: np.ndarray, firsts: np.ndarray, shift: np.ndarray, line: int, at: int, second: bool) -> Any:
    """The spectrum of A's column, or of B's, which is A's reversed, conjugated and moved down by one."""
    spectrum = load(spectra, (line, at))
    if not second:
        return spectrum
    return complex_product(conjugate(spectrum), load(shift, at)) - load(shift, at) * firsts[line]


@kernel
def solve_lines(
    block: np.ndarray,
    spectra: np.ndarray,
    firsts: np.ndarray,
    shift: np.ndarray,
    scale: float,
    forward: Any,
    inverse: Any,
    work: np.ndarray,
) -> None:
    """Apply ``scale`` times each line's inverse along the middle axis of ``block`` (outer, order, inner), in place.

    ``shift`` is the spectrum of a move by ``order``. ``work`` is scratch of shape (2, PAIRS, floats).
    """
    used, floats = 2 * block.shape[1], spectra.shape[1]
    for group in range(len(block) * block.shape[2] // WIDTH):
        move_columns(block, group, 1, forward[0], True, spectra, False)
        for stage in range(3):  # the data; then the products with Aᴴ and with Bᴴ, cut to the matrix's order
            for line in range(PAIRS):
                source, earlier = forward[0][line], inverse[1][line]
                for at in range(0, used if stage else 0, WIDTH):
                    store(source, MARGIN + at, load(earlier, MARGIN + at))
                source[MARGIN + used :] = 0
            transform_lines(forward)
            for line in range(PAIRS):
                own = group * PAIRS + line
                for at in range(0, floats, WIDTH):
                    value = load(forward[1], (line, MARGIN + at))
                    if stage == 0:
                        store(work, (0, line, at), value)
                        value = complex_product(conjugate(_factor(spectra, firsts, shift, own, at, False)), value)
                    elif stage == 1:
                        store(
                            work, (1, line, at), complex_product(_factor(spectra, firsts, shift, own, at, False), value)
                        )
                        second = conjugate(_factor(spectra, firsts, shift, own, at, True))
                        value = complex_product(second, load(work, (0, line, at)))
                    else:
                        second = _factor(spectra, firsts, shift, own, at, True)
                        value = (load(work, (1, line, at)) - complex_product(second, value)) * scale
                    store(inverse[0], (line, MARGIN + at), value)
            transform_lines(inverse)
        move_columns(block, group, 1, inverse[1], False, spectra, False)
