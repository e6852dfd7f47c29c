"""How rough the typical pixel of a frame is. Quantiles of a sample, so sources and bad pixels do not count."""

import functools
import itertools
import math

import numpy as np

from ..kernels.survey import scans
from ..runtime.memory_cache import read_only

_FEWEST_SAMPLES = 256  # which give σ to 8%
_MOST_SAMPLES = 1024  # and to 4%
NO_WEIGHTS = np.empty(0)
_QUANTILES = np.array([0.6, 0.9, 0.1])  # of the Laplacian's size
_NORMAL_QUANTILES = np.array([0.8416, 1.6449, 0.1257])  # their values for unit Gaussian noise
_EMPTY_SHARE = 0.04  # of the pixels lie between the sources, even with one source in every ten PSF areas
_SAMPLES_FOR_THE_EMPTY = 1 << 15
_MOST_NYQUIST_PIXELS = 1 << 16
_HIGHEST_ORDER = 32  # of differences; a higher one leaves too few independent samples in a small frame


def symmetric_sample(shape: tuple[int, ...], count: int) -> np.ndarray:
    """About ``count`` fixed random places of an array, as flat indices. Flips and transposes only reorder them."""
    ordered, axes = np.sort(shape), range(len(shape))
    orders = [[*order] for order in itertools.permutations(axes) if (ordered[[*order]] == shape).all()]
    corner, total = (ordered + 1) // 2, math.prod(shape)
    drawn = corner.prod() if count >= total else math.ceil(count / len(orders) / 2 ** len(shape))
    seeds = np.array(np.unravel_index(np.random.default_rng(0).choice(corner.prod(), drawn, replace=False), corner))
    places = np.hstack([seeds[order] for order in orders])
    for axis in axes:
        places = np.hstack([places, places])
        places[axis, places.shape[1] // 2 :] = shape[axis] - 1 - places[axis, places.shape[1] // 2 :]
    flat = np.sort(np.ravel_multi_index(tuple(places), shape))
    return flat[np.diff(flat, prepend=-1) > 0]  # several times as fast as np.unique


class Roughness:
    """The Laplacian whose neighbours are ``reach`` pixels away, at fixed random places of a frame."""

    def __init__(self, shape: tuple[int, ...], reach: int, samples: int | None = None) -> None:
        reaches = [reach if length > 2 * reach else 0 for length in shape]
        inner = [length - 2 * each for length, each in zip(shape, reaches, strict=True)]
        count = samples or min(_MOST_SAMPLES, max(math.prod(inner) // 8, _FEWEST_SAMPLES))
        places = np.array(np.unravel_index(symmetric_sample(tuple(inner), count), inner))
        self._places = np.ravel_multi_index(tuple(places + np.array(reaches)[:, None]), shape)
        self._strides = np.array([r * math.prod(shape[axis + 1 :]) for axis, r in enumerate(reaches) if r], np.intp)
        neighbours = 2 * self._strides.size
        self._white = _NORMAL_QUANTILES * math.sqrt(max(neighbours**2 + neighbours, 1))

    def _sizes(self, frames: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        sizes = np.empty((len(frames), self._places.size), np.float32)
        flat_weights = NO_WEIGHTS if weights is None else weights.ravel()
        scans.sample_curvature(
            read_only(frames.reshape(len(frames), -1)), flat_weights, self._places, self._strides, sizes
        )
        return sizes

    def __call__(self, frames: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """For each frame, the σ of the white noise that would be as rough as its quiet pixels, and as its busy ones.

        Both are 0 if the frame is flat.
        """
        sizes = self._sizes(frames, weights)
        sizes.sort()
        ranks = ((sizes < np.inf).sum(1, keepdims=True) * _QUANTILES).astype(np.intp)
        found = sizes[np.arange(len(sizes))[:, None], ranks]
        sigmas = np.where(found < np.inf, found, 0) / self._white
        # Where rounding leaves most pixels flat, the smallest sizes are steps of the rounding, which the noise spans.
        sigmas[:, 1] = np.maximum(sigmas[:, 1], sigmas[:, 2] / 2)
        return sigmas[:, :2]

    def of_the_emptiest(self, frame: np.ndarray, weights: np.ndarray | None) -> float:
        """The σ of the quiet pixels among the darkest places; or among the brightest, if that is less.

        Places are ranked by the sum over the stencil, which white noise leaves independent of the Laplacian.
        """
        sizes = self._sizes(frame[None], weights)[0]
        usable, stencil = sizes < np.inf, np.concatenate([[0], self._strides, -self._strides])
        ranked = sizes[usable][np.argsort(frame.take(self._places[usable, None] + stencil).sum(1, float))]
        count = max(int(_EMPTY_SHARE * ranked.size), _FEWEST_SAMPLES // 4)
        if ranked.size < count:
            return math.inf
        ends = np.sort([ranked[:count], ranked[-count:]])
        return float(ends[:, int(_QUANTILES[0] * count)].min() / self._white[0])


def sigma_between_sources(frame: np.ndarray, weights: np.ndarray | None, reach: int) -> float:
    """The roughness where a frame is emptiest. Noise is as strong there, but sources lie on one side of the sky."""
    return Roughness(frame.shape, reach, _SAMPLES_FOR_THE_EMPTY).of_the_emptiest(frame, weights)


def sigma_at_nyquist(frame: np.ndarray, weights: np.ndarray | None) -> float:
    """An upper bound on white noise, from differences of a high order along every axis, in the middle of a frame.

    They pass only the corner of the spectrum, with no window to leak, and so can show noise of 1e-6 of the signal.
    """
    side = round(_MOST_NYQUIST_PIXELS ** (1 / frame.ndim))
    middle = tuple(slice(spare := max(length - side, 0) // 2, length - spare) for length in frame.shape)
    values = frame[middle].astype(float)
    roots = np.ones(values.shape) if weights is None else np.sqrt(weights[middle])
    values[roots == 0] = np.nan
    for axis, length in enumerate(values.shape):
        order = min(_HIGHEST_ORDER, length // 4 * 2)
        values = np.diff(values, order, axis) / math.sqrt(math.comb(2 * order, order))
        roots = roots.take(range(order // 2, length - order // 2), axis)
    sizes = np.abs(values * roots)
    sizes = sizes[sizes > 0]
    return float(np.quantile(sizes, _QUANTILES[0]) / _NORMAL_QUANTILES[0]) if sizes.size else math.inf


#: The same places serve every problem of one shape.
roughness_for = functools.lru_cache(maxsize=32)(Roughness)
