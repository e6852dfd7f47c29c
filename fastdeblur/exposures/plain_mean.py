"""The second pass: the mean of the aligned frames without each pixel's extremes, and how well each pixel is covered."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import scipy

from .exposure import Layer
from .registration.view import Box

_DEAD = 5.0  # in σ, below its surroundings


@dataclasses.dataclass
class PlainSums:
    """For each pixel: the number of frames that have it, their sum and extremes, and their share of the weights."""

    count: np.ndarray
    total: np.ndarray
    highest: np.ndarray
    lowest: np.ndarray
    coverage: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, ...], dtype: np.dtype) -> "PlainSums":
        return cls(*(np.full(shape, start, dtype) for start in (0, 0, -np.inf, np.inf, 0)))

    def add(self, box: Box, values: np.ndarray, weights: np.ndarray | None = None, share: float = 0.0) -> None:
        """Add one frame."""
        where = True if weights is None else weights > 0
        self.count[box] += where
        self.coverage[box] += share if weights is None else share * weights
        for sums, operation in ((self.total, np.add), (self.highest, np.maximum), (self.lowest, np.minimum)):
            operation(sums[box], values, out=sums[box], where=where)

    def __add__(self, other: "PlainSums") -> "PlainSums":
        extremes = np.maximum(self.highest, other.highest), np.minimum(self.lowest, other.lowest)
        return PlainSums(self.count + other.count, self.total + other.total, *extremes, self.coverage + other.coverage)

    def trimmed(self, sigma: float) -> np.ndarray:
        """The mean without the highest and the lowest value. Of two it is the lower, unless that is a dead pixel."""
        seen = self.count > 0
        typical = np.median(self.lowest[seen])
        lowest, highest = np.where(seen, self.lowest, typical), np.where(seen, self.highest, typical)
        mean = np.where(self.count > 2, (self.total - highest - lowest) / np.maximum(self.count - 2, 1), lowest)
        if (pairs := self.count == 2).any():
            depth = scipy.ndimage.grey_closing(lowest, 3) - lowest
            mean = np.where(pairs & (depth > _DEAD * sigma) & (2 * depth > highest - lowest), highest, mean)
        return np.clip(mean, lowest, highest)  # an outlier can swamp the total in rounding


def _sums(dtype: np.dtype, total_weight: float, layers: Sequence[Layer], _: int) -> PlainSums:
    sums = PlainSums.empty(layers[0].shape, dtype)
    for layer in layers:
        sums.add(layer.box, *layer.placed(dtype), layer.weight / total_weight)
    return sums


def plain_sums(layers: Sequence[Layer], dtype: np.dtype) -> functools.partial[PlainSums]:
    """The task that adds up a run of these layers."""
    return functools.partial(_sums, dtype, sum(layer.weight for layer in layers))
