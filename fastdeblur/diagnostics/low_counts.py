"""Is an image made of a few photons a pixel?"""

import numpy as np

from ..common.warnings import Advice, Notice

WARNING = Notice(
    "low-counts",
    "the image looks like low photon counts, whose noise is far from Gaussian, so much of a linear result is negative",
    Advice("pass {poisson}", poisson=True),
)

_SAMPLES = 4096  # pairs of pixels; half as many hold too few photons of a very faint image
_FEWEST_PHOTONS = 30  # a few isolated ones pass the test of dispersion whatever made them
_MOST_MEDIAN_COUNT = 5  # above it, Gaussian noise is a fair model
_MOST_PAIR_COUNT = 40  # in two neighbours; at twice that, the slopes of sources hide Poisson's scatter
_DISPERSION_RANGE = 0.65, 1.5  # the variance over the mean, which is 1 for photons; this allows for the sampling error


def are_low_counts(image: np.ndarray, weights: np.ndarray | None = None) -> bool:
    """Whether a sample has small whole numbers, whose neighbours differ as Poisson's law says."""
    step = image.size // _SAMPLES | 1
    first, second = (image.ravel()[start : image.size - 1 + start : step].astype(float) for start in (0, 1))
    if not first.size or np.any(first != np.rint(first)) or np.median(first) > _MOST_MEDIAN_COUNT:
        return False
    used = first + second <= _MOST_PAIR_COUNT
    if weights is not None:
        used &= (weights.ravel()[:-1:step] > 0) & (weights.ravel()[1::step] > 0)
    photons = np.sum((first + second)[used])
    squares = np.sum((first - second)[used] ** 2)
    return bool(photons >= _FEWEST_PHOTONS and _DISPERSION_RANGE[0] < squares / photons < _DISPERSION_RANGE[1])
