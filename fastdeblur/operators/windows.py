"""The Tukey window, which keeps an image's edges from leaking power across its spectrum."""

import functools

import numpy as np


def fade(shape: tuple[int, ...], fraction: float) -> np.ndarray:
    """Ones that fall smoothly towards zero over this fraction of each side."""

    def line(length: int) -> np.ndarray:
        depth = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        return np.sin(np.pi / 2 * np.minimum(depth / max(fraction * length, 0.5), 1)) ** 2

    return functools.reduce(np.multiply.outer, map(line, shape))
