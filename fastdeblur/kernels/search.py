"""The arithmetic of a search for a criterion's minimum. Each row of ``values`` samples one criterion evenly."""

import numpy as np

from ..runtime.compiler import kernel


@kernel
def mark_dips(values: np.ndarray, out: np.ndarray) -> None:
    """Mark the lowest sample of each row, and every other dip whose bottom, between samples, could be lower."""
    for index in range(len(values)):
        row, best = values[index], 0
        for at in range(row.size):
            best = at if row[at] < row[best] else best
        for at in range(row.size):
            out[index, at] = at == best
            if 0 < at < row.size - 1 and 0 < best < row.size - 1 and row[at] <= min(row[at - 1], row[at + 1]):
                out[index, at] |= 1.25 * row[at] <= row[best] + 0.25 * max(row[at - 1], row[at + 1])


@kernel
def quartic_minima(values: np.ndarray, out: np.ndarray) -> None:
    """Write each row's minimum as (index, value, trusted), from the quartic through its five lowest samples.

    At an end of the row, or too near a pole for a polynomial, it is the lowest sample and is not trusted.
    """
    for index in range(len(values)):
        row, at = values[index], 0
        for other in range(row.size):
            at = other if row[other] < row[at] else at
        out[index, 0], out[index, 1], out[index, 2] = at, row[at], 0
        if (
            at < 2
            or at > row.size - 3
            or max(row[at - 2], row[at - 1], row[at + 1], row[at + 2]) > row[at] + abs(row[at])
        ):
            continue
        odd, far_odd = (row[at + 1] - row[at - 1]) / 2, (row[at + 2] - row[at - 2]) / 2
        even, far_even = (row[at + 1] + row[at - 1]) / 2 - row[at], (row[at + 2] + row[at - 2]) / 2 - row[at]
        cubic, quartic = (far_odd - 2 * odd) / 6, (far_even - 4 * even) / 12
        linear, square, step = odd - cubic, even - quartic, 0.0
        for _ in range(3):  # Newton's method
            bend = 2 * square + step * (6 * cubic + 12 * step * quartic)
            slope = linear + step * (2 * square + step * (3 * cubic + 4 * step * quartic))
            step = min(max(step - slope / bend, -1.0), 1.0) if bend > 0 else step
        out[index, 0], out[index, 2] = at + step, 1
        out[index, 1] += step * (linear + step * (square + step * (cubic + step * quartic)))
