"""The strong gradients of a periodic image."""

from typing import Any

import numpy as np

from ..runtime.compiler import kernel


@kernel
def strong_gradients(image: np.ndarray, least: Any, emphasis: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """Write the forward differences whose square exceeds ``least * emphasis``, and their adjoint to ``out``."""
    rows, last = image.shape[0], image.shape[1] - 1
    for row in range(rows):
        line, below, limits = image[row], image[(row + 1) % rows], emphasis[row]
        downs, acrosses = edges[0, row], edges[1, row]
        for column in range(last):
            acrosses[column] = line[column + 1] - line[column]
        acrosses[last] = line[0] - line[last]
        for column in range(last + 1):
            down, across = below[column] - line[column], acrosses[column]
            is_strong = down * down + across * across > least * limits[column]
            downs[column], acrosses[column] = down * is_strong, across * is_strong
    for row in range(rows):
        above, downs, acrosses, line = edges[0, row - 1], edges[0, row], edges[1, row], out[row]
        line[0] = above[0] - downs[0] + acrosses[last] - acrosses[0]
        for column in range(last):
            line[column + 1] = above[column + 1] - downs[column + 1] + acrosses[column] - acrosses[column + 1]
