"""Work on the diagonalised problem, one mode at a time.

Coefficients and the blur's eigenvalues σ have the shape ``(strips, rows, WIDTH)``. The penalty's eigenvalue is
``δ = by_row[row] + by_column[strip]``. ``paired`` says that neighbouring lanes form complex numbers.
"""

from typing import Any

import numpy as np

from ..runtime.compiler import inlined, kernel
from .lanes import (
    absolute,
    complex_product,
    conjugate,
    fill,
    inverse_power_of_two,
    keep_above,
    load,
    maximum,
    minimum,
    store,
    swap,
)

#: Taken from np.finfo inside a kernel, it would make loading import scipy.linalg.
_SINGLE_RANGE = (float(np.finfo("f").tiny), float(np.finfo("f").max))
_DOUBLE_RANGE = (float(np.finfo("d").tiny), float(np.finfo("d").max))


@inlined
def power(value: Any, paired: bool) -> Any:
    """The squared modulus, in both lanes of a complex number."""
    square = value * value
    return square + swap(square) if paired else square


@kernel
def sum_products(left: np.ndarray, right: np.ndarray, floor: float, out: np.ndarray) -> None:
    """``out[strip, row] = Σ left[row, term] · right[strip, term]``, with values up to ``floor`` set to zero."""
    last = out.shape[1] - 1
    for strip in range(out.shape[0]):
        for a in range(0, last + 1, 4):  # four rows at once, so that the additions do not wait for each other
            b, c, d = minimum(a + 1, last), minimum(a + 2, last), minimum(a + 3, last)
            sum_a = sum_b = sum_c = sum_d = fill(right, 0)
            for term in range(left.shape[1]):
                factor = load(right, (strip, term, 0))
                sum_a += left[a, term] * factor
                sum_b += left[b, term] * factor
                sum_c += left[c, term] * factor
                sum_d += left[d, term] * factor
            store(out, (strip, a, 0), keep_above(sum_a, floor))
            store(out, (strip, b, 0), keep_above(sum_b, floor))
            store(out, (strip, c, 0), keep_above(sum_c, floor))
            store(out, (strip, d, 0), keep_above(sum_d, floor))


@kernel
def givens_solve(
    blur: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, paired: bool, lam: float, data: np.ndarray
) -> None:
    """Solve eq. B.6 in place. One rotation turns (σ, λδ) into (r, 0), and then f = (σ̄ / r) ĝ / r.

    σ and λδ are scaled until the larger is near 1, so that no square overflows. A mode with r = 0 gives 0.
    """
    tiny, huge = _SINGLE_RANGE if data.itemsize == 4 else _DOUBLE_RANGE
    damping = fill(data, minimum(huge / 64, lam))
    for strip in range(data.shape[0]):
        column = load(by_column, (strip, 0))
        for row in range(data.shape[1]):
            sigma = load(blur, (strip, row, 0))
            penalty = damping * (column + by_row[row])
            size = absolute(sigma)
            if paired:
                size = maximum(size, swap(size))
            scale = inverse_power_of_two(maximum(maximum(size, penalty), tiny))
            sigma, penalty = sigma * scale, penalty * scale
            gain = sigma * scale / maximum(power(sigma, paired) + penalty * penalty, 0.5)
            value = load(data, (strip, row, 0))
            store(data, (strip, row, 0), complex_product(conjugate(gain), value) if paired else gain * value)


@kernel
def leave_residual(
    blur: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, paired: bool, lam: float, data: np.ndarray
) -> None:
    """Multiply each mode by λ²δ² / (σ² + λ²δ²), or by 1 where both are 0. ``data`` may have another precision."""
    tiny, damping = fill(blur, 1e-36), fill(blur, lam)  # tiny enough, and far from the slow subnormal numbers
    for strip in range(data.shape[0]):
        column = load(by_column, (strip, 0))
        for row in range(data.shape[1]):
            passed = power(load(blur, (strip, row, 0)), paired)
            penalty = minimum(damping * (column + by_row[row]), 1e18)
            penalty = maximum(penalty * penalty, tiny)
            share = keep_above(penalty / (passed + penalty), 1e-20)
            store(data, (strip, row, 0), fill(data, share) * load(data, (strip, row, 0)))


@kernel
def multiply(factor: np.ndarray, paired: bool, adjoint: bool, data: np.ndarray) -> None:
    """Multiply each mode by its factor, or for the ``adjoint`` by the factor's conjugate."""
    for strip in range(data.shape[0]):
        for row in range(data.shape[1]):
            gain = load(factor, (strip, row, 0))
            value = load(data, (strip, row, 0))
            if paired:
                store(data, (strip, row, 0), complex_product(conjugate(gain) if adjoint else gain, value))
            else:
                store(data, (strip, row, 0), gain * value)


@kernel
def edge_residuals(
    blur: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    lams: np.ndarray,
    data: np.ndarray,
    row_basis: np.ndarray,
    column_basis: np.ndarray,
    first: int,
    last: int,
    leading: np.ndarray,
    trailing: np.ndarray,
) -> None:
    """Add up the DCT of the residual g - Hf on each frame's faces, over the strips ``first:last``.

    ``lams``, ``data``, ``leading`` and ``trailing`` have a first axis of frames. Beyond it, ``data`` is viewed
    as (strips, outer, length, inner) around one leading axis. Mode k has the value
    ``row_basis[k]`` at that axis's first sample and ±that at its last, so even and odd k are summed apart, in
    ``leading`` (strips, outer, 2, inner, WIDTH). ``trailing`` (rows, WIDTH) does the same for the last axis, whose
    lanes each keep one parity.
    """
    outer, length, inner = leading.shape[2], row_basis.size, leading.shape[4]
    for task in range(len(data) * (last - first)):
        index, strip = task // (last - first), first + task % (last - first)
        lam = fill(data, lams[index])
        basis = load(column_basis, (strip, 0))
        row = 0
        column = load(by_column, (strip, 0))
        for before in range(outer):
            for mode in range(length):
                for after in range(inner):
                    sigma = load(blur, (strip, row, 0))
                    penalty = (column + by_row[row]) * lam
                    penalty *= penalty
                    residual = load(data, (index, strip, row, 0)) * (penalty / maximum(sigma * sigma + penalty, 1e-37))
                    face = (index, strip, before, mode & 1, after, 0)
                    store(leading, face, load(leading, face) + residual * row_basis[mode])
                    store(trailing, (index, row, 0), load(trailing, (index, row, 0)) + residual * basis)
                    row += 1
