"""Solving many Hermitian Toeplitz systems, eight at a time in the lanes.

The inverse of T is A Aᴴ - B Bᴴ (Gohberg and Semencul), where A and B are lower triangular Toeplitz matrices that
the first column of the inverse defines. Their products are convolutions, done by FFTs of twice the matrix's order.
``forward`` and ``inverse`` are the ``lane_fft`` plans of those.
"""

from typing import Any

import numpy as np

from ..runtime.compiler import inlined, kernel, step
from .fft.lane_fft import transform_lanes
from .lanes import WIDTH, complex_product, conjugate, fill, keep_above, load, maximum, store, swap, times_i
from .per_mode import power

_MAX_DISTANCE_FROM_IDENTITY = 1e-3  # summed over a group's first columns
_RIDGE = 1e-12  # relative to a matrix of norm 1; keeps the recursion clear of rounding


@step
def _levinson(lags: np.ndarray, left: int, scale: float, order: int, column: np.ndarray) -> None:
    """Write the first column of the inverse, over the root of its first entry, to ``column`` (rows, WIDTH).

    T's first column is ``scale`` times the lanes of ``lags`` from ``left`` on. The recursion ends at ``order``, and
    skips a step at which rounding makes T look indefinite. Either way the inverse stays positive definite.
    """
    for row in range(len(column)):
        store(column, (row, 0), 0)
    for lane in range(0, WIDTH, 2):
        column[0, lane] = 1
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
    lags: np.ndarray, scale: float, order: int, forward: np.ndarray, spectra: np.ndarray, firsts: np.ndarray
) -> None:
    """Fill ``spectra`` (groups, length, WIDTH) with the FFT of A's first column, and ``firsts`` with its first entry.

    Each group is eight complex lanes of ``lags`` (outer, depth, inner). A group of identities gets ``firsts`` of 0.
    """
    groups = lags.shape[2] // WIDTH
    for group in range(len(spectra)):
        plane, left, distance = lags[group // groups], group % groups * WIDTH, 0.0
        for row in range(order):
            for lane in range(WIDTH):
                distance += abs(scale * plane[row, left + lane] - (row == 0 and lane % 2 == 0))
        if distance < _MAX_DISTANCE_FROM_IDENTITY:
            store(firsts, (group, 0), 0)
            continue
        _levinson(plane, left, scale, order, spectra[group])
        store(firsts, (group, 0), load(spectra, (group, 0, 0)))
        transform_lanes(spectra[group], 0, forward)


@inlined
def _second(spectrum: Any, first: Any, shifts: np.ndarray, row: int) -> Any:
    """The spectrum of B's column, which is A's reversed, conjugated and moved down by one."""
    reflected = conjugate(spectrum) - first
    return shifts[row, 0] * reflected + shifts[row, 1] * times_i(reflected)


@kernel
def solve_lanes(
    block: np.ndarray,
    spectra: np.ndarray,
    firsts: np.ndarray,
    shifts: np.ndarray,
    scale: float,
    forward: np.ndarray,
    inverse: np.ndarray,
    work: np.ndarray,
) -> None:
    """Apply ``scale`` times each lane's inverse along the middle axis of ``block`` (outer, order, inner), in place.

    ``shifts`` (length, 2) is the spectrum of a move by ``order``. ``work`` is scratch of shape (2, length, WIDTH).
    """
    order = block.shape[1]
    length = len(shifts)
    groups = block.shape[2] // WIDTH
    one = work[0]
    other = work[1]
    for group in range(len(spectra)):
        plane = block[group // groups]
        left = group % groups * WIDTH
        first = load(firsts, (group, 0))
        if firsts[group, 0] == 0:
            for row in range(order):
                store(plane, (row, left), load(plane, (row, left)) * scale)
            continue
        for row in range(length):
            store(one, (row, 0), load(plane, (row, left)) if row < order else first * 0)
        transform_lanes(one, 0, forward)
        for row in range(length):
            spectrum, value = load(spectra, (group, row, 0)), load(one, (row, 0))
            store(one, (row, 0), complex_product(conjugate(spectrum), value))
            store(other, (row, 0), complex_product(conjugate(_second(spectrum, first, shifts, row)), value))
        for half in range(2):
            transform_lanes(work[half], 0, inverse)
            for row in range(order, length):
                store(work, (half, row, 0), 0)
            transform_lanes(work[half], 0, forward)
        for row in range(length):
            spectrum = load(spectra, (group, row, 0))
            second = complex_product(_second(spectrum, first, shifts, row), load(other, (row, 0)))
            store(one, (row, 0), complex_product(spectrum, load(one, (row, 0))) - second)
        transform_lanes(one, 0, inverse)
        for row in range(order):
            store(plane, (row, left), load(one, (row, 0)) * (scale / (length * length)))
