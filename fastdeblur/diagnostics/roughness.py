"""How rough the typical pixel of a frame is. Quantiles of a sample, so sources and bad pixels do not count."""

import functools
import math

import numpy as np

from ..kernels.survey import scans
from ..runtime.memory_cache import read_only

_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 1024
NO_WEIGHTS = np.empty(0)
#: The quantiles of the Laplacian's size that are measured, and their values for unit Gaussian noise.
_QUANTILES, _NORMAL_QUANTILES = np.array([0.6, 0.9, 0.1]), np.array([0.8416, 1.6449, 0.1257])


class Roughness:
    """The Laplacian whose neighbours are ``reach`` pixels away, at fixed random places of a frame."""

    def __init__(self, shape: tuple[int, ...], reach: int) -> None:
        reaches = [reach if length > 2 * reach else 0 for length in shape]
        inner = [length - 2 * each for length, each in zip(shape, reaches, strict=True)]
        total = math.prod(inner)
        chosen = np.sort(
            np.random.default_rng(0).choice(
                total, min(_MOST_SAMPLES, max(total // 8, _FEWEST_SAMPLES), total), replace=False
            )
        )
        indices = tuple(index + each for index, each in zip(np.unravel_index(chosen, inner), reaches, strict=True))
        self._places = np.ravel_multi_index(indices, shape)
        self._strides = np.array([r * math.prod(shape[axis + 1 :]) for axis, r in enumerate(reaches) if r], np.intp)
        neighbours = 2 * self._strides.size
        self._white = _NORMAL_QUANTILES * math.sqrt(max(neighbours**2 + neighbours, 1))

    def __call__(self, frames: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """For each frame, the σ of the white noise that would be as rough as its quiet pixels, and as its busy ones.

        Both are 0 if the frame is flat.
        """
        sizes = np.empty((len(frames), self._places.size), np.float32)
        flat_weights = NO_WEIGHTS if weights is None else weights.ravel()
        scans.sample_curvature(
            read_only(frames.reshape(len(frames), -1)), flat_weights, self._places, self._strides, sizes
        )
        sizes.sort()
        ranks = ((sizes < np.inf).sum(1, keepdims=True) * _QUANTILES).astype(np.intp)
        found = sizes[np.arange(len(sizes))[:, None], ranks]
        sigmas = np.where(found < np.inf, found, 0) / self._white
        # Where rounding leaves most pixels flat, the smallest sizes are steps of the rounding, which the noise spans.
        sigmas[:, 1] = np.maximum(sigmas[:, 1], sigmas[:, 2] / 2)
        return sigmas[:, :2]


#: The same places serve every problem of one shape.
roughness_for = functools.lru_cache(maxsize=32)(Roughness)
