"""The level of a stack without its specimen: the camera's offset, and any even background."""

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..common.frame import Frame
from ..common.robust import finest_band, scatter, thinned
from ..psf.kernel import PSF
from ..psf.stars.sky import without_fill_values
from ..regularization.floor import sky_level

_MAX_BINNED_SIDES = 48, 24, 24  # haze is smooth, so a coarse copy shows it
_ROUNDS = 8
_STEPS = 10  # of Richardson-Lucy, in a round
_DARK_WINDOW = 7  # blocks; smaller dark parts would be those where the noise is low
_DARK_SHARE = 0.2  # of the stack


def _binned(values: np.ndarray, bins: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Sums over blocks, of which the first lacks so many pixels."""
    for axis, (side, missing) in enumerate(zip(bins, before, strict=True)):
        values = np.add.reduceat(values, np.arange(-missing, values.shape[axis], side).clip(0), axis, float)
    return values


def _binned_psf(psf: PSF, bins: np.ndarray) -> np.ndarray:
    """The light that one block sends to each other, with its centre in the middle."""
    spread = scipy.ndimage.uniform_filter(np.pad(psf.centered, np.transpose([bins, bins])), bins, mode="constant")
    before = (bins // 2 - np.floor_divide(spread.shape, 2)) % bins
    coarse = _binned(spread.clip(0), bins, before)
    middle = (np.floor_divide(spread.shape, 2) + before) // bins
    after = np.subtract(coarse.shape, 1) - middle
    return np.pad(coarse, np.transpose([after - middle, middle - after]).clip(0)) / coarse.sum()


def offset_of(image: np.ndarray, good: np.ndarray, psf: PSF) -> float:
    """The darkest level, less the haze that the specimen casts there.

    A bound at the darkest level would delete whatever is dimmer than that haze, and one far below it turns noise into
    spots. So the specimen is fitted above the darkest level, which then falls by what the fit adds to the dark parts.
    """
    good = good & np.isfinite(without_fill_values(np.where(good, image, np.float32(np.nan))))  # such as a border of 0
    known = np.where(good, image, 0)
    sigma = scatter(thinned(finest_band(known.astype(np.float32))[good]))
    level = darkest = sky_level(Frame(known, 0, 0, None if good.all() else good.astype(np.float32)), sigma)
    if not psf.is_hazy:
        return darkest
    bins = -np.floor_divide(image.shape, np.negative(_MAX_BINNED_SIDES))
    counts, kernel = _binned(good, bins, 0 * bins), _binned_psf(psf, bins)
    means, weights = _binned(known, bins, 0 * bins) / np.maximum(counts, 1), counts / bins.prod()
    if (pedestal := sigma or float(means.max() - darkest)) <= 0:
        return darkest

    def blurred(values: np.ndarray, step: int = 1) -> np.ndarray:
        return scipy.signal.fftconvolve(values, kernel[::step, ::step, ::step], "same")

    scene, exposure = np.maximum(means - darkest, 1e-3 * pedestal), np.maximum(blurred(weights, -1), 1e-6)
    for _ in range(_ROUNDS):
        for _ in range(_STEPS):
            ratios = np.maximum(means - level + pedestal, 0) / (blurred(scene).clip(0) + pedestal)
            scene *= (blurred(weights * ratios, -1).clip(0) / exposure) ** 2
        light = blurred(scene)
        around = scipy.ndimage.uniform_filter(light, _DARK_WINDOW)
        dark = (counts > 0) & (around <= np.quantile(around[counts > 0], _DARK_SHARE))
        level = min(float(np.average((means - light)[dark], weights=counts[dark])), darkest)
    return max(level, min(darkest, 0))
