"""Sums over modes, reduced to a few weighted values of the ratio σ²/δ². ``kernels.gcv`` says how."""

from typing import NamedTuple

import numpy as np

from ...kernels import gcv
from ...runtime import memory_cache


class Nodes(NamedTuple):
    """Weights at increasing values of the ratio σ²/δ²."""

    ratios: np.ndarray
    weights: np.ndarray


def _empty_moments(parts: int) -> np.ndarray:
    moments = memory_cache.aligned((parts, gcv.BINS, 4 * gcv.COPIES), np.float64)
    moments.fill(0)
    return moments


def empty_moments(parts: int) -> memory_cache.Borrowed[np.ndarray]:
    """Borrow empty bins for ``gcv.bin_modes``, one set for each part. ``nodes_from_moments`` clears them."""
    return memory_cache.Borrowed((_empty_moments, parts), lambda: _empty_moments(parts))


def nodes_from_moments(moments: np.ndarray) -> Nodes:
    """The Gauss rules of the bins, in increasing order."""
    ratios, weights = np.empty((2, 2 * gcv.BINS))
    count = gcv.gauss_rules(moments, ratios, weights)
    return Nodes(ratios[:count], weights[:count])


def merged(*many: Nodes) -> Nodes:
    """The sum of several sets of nodes, in no more than two nodes a bin."""
    ratios, weights = map(np.concatenate, zip(*many, strict=True))
    fraction, exponent = np.frexp(np.clip(ratios, gcv.SMALLEST, gcv.LARGEST))
    step, place = np.divmod((2 * fraction - 1) * gcv.PER_OCTAVE, 1)
    bins = (exponent - 1 + gcv.OCTAVES) * gcv.PER_OCTAVE + step.astype(int)
    with empty_moments(1) as moments:
        for order in range(4):
            moments[0, :, order] = np.bincount(bins, weights * place**order, gcv.BINS)
        return nodes_from_moments(moments)
