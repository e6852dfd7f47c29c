"""A sparse matrix times the rows of an array."""

import numpy as np

from ..runtime.compiler import kernel
from .lanes import WIDTH, fill, load, minimum, store

_RUN = 4 * WIDTH  # four sums at once, so that the additions do not wait for each other


@kernel
def product(starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """``out = A @ rows``. The first three arrays are A in CSR form."""
    width = rows.shape[1]
    whole = width if width >= _RUN else 0
    for row in range(len(out)):
        for left in range(0, whole, _RUN):
            left = minimum(left, width - _RUN)  # the last run overlaps its neighbour
            a = b = c = d = fill(rows, 0)
            for entry in range(starts[row], starts[row + 1]):
                weight, source = weights[entry], columns[entry]
                a += weight * load(rows, (source, left))
                b += weight * load(rows, (source, left + WIDTH))
                c += weight * load(rows, (source, left + 2 * WIDTH))
                d += weight * load(rows, (source, left + 3 * WIDTH))
            store(out, (row, left), a)
            store(out, (row, left + WIDTH), b)
            store(out, (row, left + 2 * WIDTH), c)
            store(out, (row, left + 3 * WIDTH), d)
        for left in range(whole, width):
            total = 0.0
            for entry in range(starts[row], starts[row + 1]):
                total += weights[entry] * rows[columns[entry], left]
            out[row, left] = total
