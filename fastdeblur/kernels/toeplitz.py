"""Levinson's recursion, for many Hermitian Toeplitz matrices at once."""

import numpy as np

from ..runtime.compiler import kernel


@kernel
def first_columns_of_inverses(columns: np.ndarray, out: np.ndarray) -> None:
    """For each row t of ``columns``, solve T x = e₁, where T is Hermitian Toeplitz with first column t.

    If rounding makes T look indefinite, the recursion stops there, which leaves a positive definite inverse.
    """
    for index in range(columns.shape[0]):
        column, solution = columns[index], out[index]
        solution[:] = 0
        solution[0] = 1
        error = column[0].real
        for order in range(1, column.size):
            mismatch = 0j
            for j in range(order):
                mismatch += column[order - j] * solution[j]
            reflection = -mismatch / error
            shrink = 1 - (reflection.real**2 + reflection.imag**2)
            if not shrink > 1e-12:
                break
            error *= shrink
            for j in range(order // 2 + 1):
                low, high = solution[j], solution[order - j]
                solution[j] = low + reflection * high.conjugate()
                solution[order - j] = high + reflection * low.conjugate()
        for j in range(column.size):
            solution[j] /= error
