"""n minus the trace of eq. 22 without a second solve, from the spectrum of the problem with equal weights.

A pixel whose surroundings have the mean weight m has the leverage φ of that problem at λ/√m. Its own weight w
changes that by a rank-one update, to w φ / (m + (w - m) φ).
"""

import math

import numpy as np

from ...operators.spectral.binning import Nodes
from .spectrum import Traces

_SAMPLED_PIXELS = 2048
_NEIGHBOURS = 48  # that give m for each
_MIN_PIXELS = 1 << 15  # the estimate ignores the edges
_MAX_CORRECTION = 0.15  # its relative change by weights and holes, since it treats each pixel alone


def _left_over(counts: Nodes, lams: np.ndarray) -> np.ndarray:
    traces = Traces(counts)
    return traces.at_each(lams)[1] / traces.size


def mean_left_over(counts: Nodes, lam: float) -> float:
    """The mean share of a mode that the fit leaves in the residual."""
    return float(_left_over(counts, np.array([lam]))[0])


def free_dimensions(counts: Nodes, lam: float, weights: np.ndarray | None, shape: tuple[int, ...]) -> float:
    """The estimate for a frame without edges, from a sample of its pixels."""
    left = mean_left_over(counts, lam)
    if weights is None:
        return left * math.prod(shape)
    rng, pixels = np.random.default_rng(0), int(np.count_nonzero(weights))
    places = rng.integers(0, weights.size, _SAMPLED_PIXELS * min(weights.size // pixels, 16))
    if not (places := places[weights.ravel()[places] > 0][:_SAMPLED_PIXELS]).size:
        return left * pixels
    reach = max(round(max(1 - left, 1e-6) ** (-1 / len(shape))), 1)  # of a pixel's influence on the fit
    offsets = rng.integers(-reach, reach + 1, (len(shape), 1, _NEIGHBOURS))
    near = np.ravel_multi_index(tuple(np.array(np.unravel_index(places, shape))[..., None] + offsets), shape, "clip")
    own = weights.ravel()[places]
    mean = (np.minimum(weights.ravel()[near], 1).sum(1) + np.minimum(own, 1)) / (_NEIGHBOURS + 1)
    levels = np.geomspace(mean.min(), 1, 16)
    rest = np.interp(np.log(mean), np.log(levels), _left_over(counts, lam / np.sqrt(levels)))
    return pixels * float(np.mean(mean * rest / (mean * rest + own * (1 - rest))))


def is_close(estimate: float, left_over: float, weights: np.ndarray | None, shape: tuple[int, ...]) -> bool:
    """Whether an estimate is as good as a random probe's: the frame is large, and the corrections were small."""
    pixels = math.prod(shape) if weights is None else int(np.count_nonzero(weights))
    corrections = abs(estimate - left_over * pixels) + math.prod(shape) - pixels
    return pixels >= _MIN_PIXELS and corrections <= _MAX_CORRECTION * estimate
