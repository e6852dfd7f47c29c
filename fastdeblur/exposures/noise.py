"""The noise of one frame, cheaply enough to measure it on every frame."""

import math
from typing import NamedTuple

import numpy as np

from ..common.robust import median, spread
from ..diagnostics.low_counts import are_low_counts
from ..diagnostics.roughness import roughness_for

_SAMPLES = 8192  # of pixels, which give σ to about 1.5%
_LEVEL = 1.15  # the most that roughness grows from a reach of 2 pixels to one of 4, if it is all noise
_ORDER = 4  # of the differences along each axis; a higher one leaves fewer independent samples
_ROUNDING = 1 / math.sqrt(12)  # the noise of whole numbers
_LEAST = 1e-7  # of the largest value: the noise that stands in for none


class FrameNoise(NamedTuple):
    """σ for a pixel of weight 1, and whether the frame holds so few photons that its noise is far from Gaussian."""

    sigma: float
    low_counts: bool


def sample(values: np.ndarray) -> np.ndarray:
    """A few thousand pixels, on a regular lattice. The step is odd, so that it meets all colours of a mosaic."""
    step = int((values.size / _SAMPLES) ** (1 / values.ndim)) | 1
    return values[(slice(None, None, step),) * values.ndim].ravel()


def _from_differences(values: np.ndarray, weights: np.ndarray | None) -> float:
    """From the corner of the spectrum, where a blurred scene has no power; in the middle of the frame."""
    side = round((4 * _SAMPLES) ** (1 / values.ndim))
    middle = tuple(slice(spare := max(length - side, 0) // 2, length - spare) for length in values.shape)
    roots = np.sqrt(np.ones(values[middle].shape) if weights is None else weights[middle])
    part = np.where(roots > 0, values[middle], np.nan).astype(float)
    for axis, length in enumerate(part.shape):
        order = min(_ORDER, (length - 1) // 2 * 2)
        part = np.diff(part, order, axis) / math.sqrt(math.comb(2 * order, order))
        roots = roots.take(range(order // 2, length - order // 2), axis)
    sizes = np.abs(part * roots)
    return spread(sizes[sizes > 0]) or math.inf


def _sigma(values: np.ndarray, weights: np.ndarray | None, is_picture: bool) -> float:
    def roughness(reach: int) -> float:
        return float(roughness_for(values.shape, reach, _SAMPLES)(values[None], weights)[0, 0])

    # Resampling smooths the noise of neighbouring pixels. So the wider stencil is the better, unless it sees the scene.
    # The frames of a burst would differ in that, and so in their weights.
    wide = roughness(2)
    if not is_picture and 0 < roughness(4) < _LEVEL * wide:
        return wide
    return min(roughness(1), _from_differences(values, weights))


def noise_of(values: np.ndarray, weights: np.ndarray | None, is_picture: bool = False) -> FrameNoise:
    """For one channel in C order, as floats."""
    some = sample(values)
    if some.min() >= 0 and are_low_counts(values, weights):
        used = values if weights is None else values[weights > 0]
        without_sources = np.minimum(used, 3 * median(some) + 5)
        return FrameNoise(math.sqrt(without_sources.mean()), True)
    peak = float(np.abs(some).max()) or float(np.abs(values).max()) or 1.0
    is_extreme = not 1e-15 < peak < 1e15  # roughness is measured in float32
    sigma = peak * _sigma(values / peak, weights, is_picture) if is_extreme else _sigma(values, weights, is_picture)
    least = max(_LEAST * peak, _ROUNDING if np.array_equal(some, np.rint(some)) and not is_extreme else 0)
    return FrameNoise(max(sigma, least * math.sqrt(1 if weights is None else weights.max())), False)
