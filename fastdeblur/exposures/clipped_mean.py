"""The registered, weighted and clipped mean, which is the result when the frames cannot be sharpened."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import scipy

from ..common.result import Result
from ..observation.observed import Kind
from ..operators.hole_fill import smooth_fill
from ..transforms import filters
from .exposure import Layer, RestoredChannel, noise_at_weight_1
from .plain_mean import plain_sums
from .rejection import Judge
from .workplace import Workplace


@dataclasses.dataclass(frozen=True)
class _Sums:
    total: np.ndarray
    weights: np.ndarray
    layers: list[Layer]  #: with their rejected pixels

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(self.total + other.total, self.weights + other.weights, self.layers + other.layers)


def _sums(trimmed: np.ndarray, judge: Judge, layers: Sequence[Layer], _: int) -> _Sums:
    sums = _Sums(np.zeros(trimmed.shape), np.zeros(trimmed.shape), [])
    for layer in layers:
        values, weights = placed = layer.placed(trimmed.dtype)
        # Shakes differ so much that the trimmed mean cannot judge a frame.
        is_shaken = layer.exposure.blurring.kind is Kind.PICTURE
        rejected = layer.rejected if is_shaken else np.union1d(layer.rejected, judge.outliers(layer, placed, values))
        weights = layer.weight * (np.ones(values.shape) if weights is None else weights)
        weights.flat[rejected] = 0
        values = np.where(weights > 0, np.minimum(values, layer.ceiling), trimmed[layer.box])
        moved = scipy.ndimage.shift(values, -layer.exposure.fraction, mode="nearest")
        sums.total[layer.box] += weights * np.maximum(moved, filters.minimum(values, 3))  # a spline rings at a bleed
        sums.weights[layer.box] += weights
        sums.layers.append(dataclasses.replace(layer, rejected=rejected))
    return sums


def clipped_mean(layers: list[Layer], place: Workplace) -> RestoredChannel:
    """Pixels that no frame has are interpolated."""
    plain, sigma = place.total(plain_sums(layers, np.dtype(float)), layers), noise_at_weight_1(layers)
    holes = plain.count == 0
    trimmed = smooth_fill(plain.trimmed(layers[0].sigma), ~holes, tuple(range(holes.ndim)))
    sums = place.total(functools.partial(_sums, trimmed, Judge.cautious(layers, trimmed)), layers)
    is_seen = sums.weights > 0
    weights = np.where(is_seen, sums.weights, np.nan)
    image = np.where(is_seen, sums.total / weights, trimmed).astype(
        np.result_type(*{each.exposure.dtype for each in layers})
    )
    point = np.ones((1,) * image.ndim)
    result = Result(
        image, 0.0, sigma, float(is_seen.sum()), "unknown", "mean", psf=point, mask=holes if holes.any() else None
    )
    return RestoredChannel(result, sums.layers, image, sigma / np.sqrt(weights))
