"""Where the noise is weaker than the survey's, as in the shadows of a photograph in linear light.

Thresholds for the typical noise would remove all detail there. The level is measured by the product of the second
differences along each axis, which a blur leaves with little else. Sharp detail and the errors of JPEG or of the PSF can
only raise that measure, so it is used only to lower the thresholds.
"""

import functools

import numpy as np
import scipy  # which imports its subpackages when they are first used

from .blocks import CELL
from .passes import UnitProblem

#: By the number of axes: σ of the Gaussian that pools the cells. It holds enough of them for an error of about a tenth.
_POOLED_CELLS = {1: 48.0, 2: 3.0, 3: 1.2}
_MIN_VARIANCE = 0.02  # of the typical one; clipped areas show no noise, but the solve spreads that of others to them
_MIN_SAMPLES = 0.1  # in a cell, on average; with fewer, as deep in a hole, the noise is taken to be typical


def _cell_sums(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """From values at every second pixel of a frame of this shape."""
    counts = [-(-length // CELL) for length in shape]
    values = np.pad(values, [(0, CELL // 2 * count - n) for count, n in zip(counts, values.shape, strict=True)])
    for axis in range(values.ndim):
        values = values[(*[slice(None)] * axis, slice(0, None, 2))] + values[(*[slice(None)] * axis, slice(1, None, 2))]
    return values


def _neighbours(values: np.ndarray, axis: int) -> list[np.ndarray]:
    """Every second pixel along this axis, and the next two after each."""
    last = max(values.shape[axis] - 2, 0)
    return [values[(*[slice(None)] * axis, slice(first, first + last, 2))] for first in range(3)]


def fine_energy(image: np.ndarray, weights: np.ndarray | None, sigma: float) -> np.ndarray:
    """The local mean square of the differences in each cell, for noise of 1 at a weight of 1; infinite without data."""
    differences = image
    for axis in range(image.ndim):
        before, middle, after = _neighbours(differences, axis)
        differences = before + after - 2 * middle
        if weights is not None:
            weights = functools.reduce(np.minimum, _neighbours(weights, axis))
    energy = np.square(differences / sigma) * (1 if weights is None else weights)
    seen = np.ones(energy.shape, np.float32) if weights is None else (weights > 0).astype(np.float32)
    sums, samples = (
        scipy.ndimage.gaussian_filter(_cell_sums(each, image.shape), _POOLED_CELLS[image.ndim], truncate=3)
        for each in (energy, seen)
    )
    return np.divide(sums, samples, out=np.full(sums.shape, np.inf, np.float32), where=samples > _MIN_SAMPLES)


def local_variance(energy: np.ndarray, model: UnitProblem) -> np.ndarray:
    """The noise's variance in each cell over the model's, from ``fine_energy``. It is at most 1."""
    grid = model.modes.grid
    turns = [*map(np.fft.fftfreq, grid[:-1]), np.fft.rfftfreq(grid[-1])]
    response = functools.reduce(np.multiply.outer, [(2 * np.sin(np.pi * turn)) ** 4 for turn in turns])
    expected = float(np.sum(response * model.noise * model.modes.shares))
    return np.clip(energy / (expected or 1), _MIN_VARIANCE, 1)
