"""One image as the solvers and the survey see it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..runtime.forking import cached_property

_SAMPLED_WEIGHTS = 4096
LEAST_FILL_VALUE = 1e19  # under 1e20, HEALPix's UNSEEN and float32's largest, which all mark missing pixels


@dataclass(frozen=True, eq=False)
class Frame:
    """A finite, C-ordered image whose values lie in ``low .. high``, and the inverse variances of its pixels.

    A pixel of weight 0 is left out of the fit, and is 0 itself. The largest ordinary weight is 1; only outliers
    lie above it. ``out`` is a C-ordered array of the image's type, which a solver may fill and return.
    The ``mended`` pixels were saturated, and may now hold a model without noise. The ``level`` ones lie in wide
    patches of one value, and are known only if the result is to be checked.
    """

    image: np.ndarray
    low: float
    high: float
    weights: np.ndarray | None = None
    out: np.ndarray | None = None
    mended: np.ndarray | None = None
    level: np.ndarray | None = None

    @cached_property
    def pixels(self) -> int:
        """The number of pixels in the fit."""
        return self.image.size if self.weights is None else int(np.count_nonzero(self.weights))


def sampled_weights(weights: np.ndarray) -> np.ndarray:
    """A sorted sample of the weights that are not 0."""
    sample = weights.ravel()[:: weights.size // _SAMPLED_WEIGHTS | 1]
    return np.sort(sample[sample > 0] if sample.any() else weights[weights > 0])


def typical_weight(weights: np.ndarray | None) -> float:
    """The median of that sample."""
    if weights is None:
        return 1.0
    sample = sampled_weights(weights)
    return float(sample[sample.size // 2])


def busiest_windows(image: np.ndarray, weights: np.ndarray | None, side: int) -> list[tuple[slice, ...]]:
    """Windows of about this side, by falling variance. The first is where most of a restoration's error lies."""
    sides = [length if length < 1.3 * side else side for length in image.shape]
    starts = [
        np.linspace(0, n - s, math.ceil(n / s), dtype=int).tolist() for n, s in zip(image.shape, sides, strict=True)
    ]
    windows = [tuple(map(slice, at, np.add(at, sides).tolist())) for at in itertools.product(*starts)]

    def energy(window: tuple[slice, ...]) -> float:
        values = image[window] if weights is None else image[window][weights[window] > 0]
        return float(values.ravel()[::7].var() * values.size) if values.size else -1.0

    return windows if len(windows) == 1 else sorted(windows, key=energy, reverse=True)
