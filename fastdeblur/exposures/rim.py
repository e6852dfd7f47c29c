"""Where the reduced frame gives way to the mean of the frames, for methods that show its own noise.

At its rim the reduction draws on the scene beyond the frames, and at a saturated star on a wrong one.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ..pipeline.check.levels import smooth_light
from ..pipeline.check.sources import by_significance
from ..psf.models.profiles import FWHM_PER_SIGMA
from ..psf.width import full_width
from .exposure import LINEAR_RANGE, Layer, RestoredChannel
from .reduction import Reduced

_MIN_DEPTH = 0.25  # of the frames' weights; with less, the reduction amplifies what leaks from deeper neighbours
_STRIP_WIDTH = 6  # FWHM; a wider one shows its own noise
_SATURATED_REACH = 6  # FWHM; that of a bleed's errors


def _evened(mean: np.ndarray, noise: np.ndarray, kept: np.ndarray, fwhm: float) -> np.ndarray:
    """With only the share ``kept`` of its noise, except under significant sources."""
    # A thin strip's noise would be taken for that of its deep neighbours, and its troughs would drag their sky down.
    least = scipy.ndimage.minimum_filter(np.where(noise > 0, noise, np.inf), 2 * round(_STRIP_WIDTH * fwhm) + 1)
    is_strip = noise**2 * _MIN_DEPTH > least**2
    sigma, floor = fwhm / FWHM_PER_SIGMA, smooth_light(np.where(is_strip, np.nan, mean), fwhm)
    matched = scipy.ndimage.gaussian_filter(np.nan_to_num((mean - floor) / noise), sigma)
    significance = np.abs(matched) * (2 * np.sqrt(np.pi) * sigma) ** (mean.ndim / 2)
    support = by_significance(scipy.ndimage.maximum_filter(significance, 2 * round(fwhm) + 1))
    return floor + (mean - floor) * (kept + (1 - kept) * support)


def _saturated(mean: np.ndarray, layers: Sequence[Layer]) -> np.ndarray:
    """The pixels that even the shortest exposures could not record."""
    level = min((each.ceiling for each in layers if each.exposure.left_out_above == np.inf), default=np.inf)
    return mean >= LINEAR_RANGE * level


def with_the_means_rim(frame: Reduced, mean: RestoredChannel, layers: Sequence[Layer]) -> Reduced:
    """Where only the shortest exposures reach, the sky is given the noise that it has elsewhere."""
    depth, count = np.zeros((2, *frame.image.shape))
    for layer in layers:
        depth[layer.box] += layer.weight / sum(each.weight for each in layers)
        count[layer.box] += 1 / len(layers)
    fwhm, values = full_width(frame.psf), mean.mean
    if (is_shallow := depth < _MIN_DEPTH * count).any() and mean.errors is not None:
        values = _evened(values, mean.errors, np.sqrt(np.where(is_shallow, depth, 1)), fwhm)
    is_rim = scipy.ndimage.maximum_filter(depth < _MIN_DEPTH, 2 * round(fwhm) + 1, mode="constant", cval=True)
    saturated = _saturated(values, layers)
    is_rim |= scipy.ndimage.maximum_filter(saturated, 2 * round(_SATURATED_REACH * fwhm) + 1)
    return frame._replace(image=np.where(is_rim, values, frame.image), saturated=saturated if saturated.any() else None)
