"""The variance that independent noise leaves after a filter in ℓ."""

import math

import numpy as np

from .harmonics import Harmonics
from .pixelisation import Rings, nside_of

_ANGLES = 512  # at which the filter's kernel is sampled
_REACH = 60  # of that kernel, in radians times the highest ℓ that matters


def _squared(factors: np.ndarray) -> np.ndarray:
    """The window of the square of a filter's kernel, over its value at ℓ = 0."""
    ell = np.arange(len(factors))
    highest = np.flatnonzero(np.abs(factors) > 1e-2 * np.abs(factors).max())[-1]
    angles = (np.arange(_ANGLES) + 0.5) / _ANGLES * min(_REACH / (highest + 1), math.pi)
    waves = np.polynomial.legendre.legvander(np.cos(angles), ell[-1])
    window = ((waves @ ((2 * ell + 1) * factors)) ** 2 * np.sin(angles)) @ waves
    return window / window[0]


def filtered_variance(variance: np.ndarray, factors: np.ndarray, out: Rings, workers: int) -> np.ndarray:
    """For HEALPix maps of variance in RING order. Q and U each count as a scalar, and NaN as the typical value."""
    rings, lmax = Rings.healpix(nside_of(variance.shape[1], False)), len(factors) - 1
    gain = np.sum((2 * np.arange(lmax + 1) + 1) * factors**2) / rings.size
    given, wanted = (Harmonics(each, 0, min(lmax, rings.clean_lmax), workers) for each in (rings, out))
    window, found = gain * _squared(factors), []
    for row in variance.astype(float):
        row[np.isnan(row)] = typical = np.nanmedian(row)
        coefficients = given.analysis(row[None] - typical)
        smooth = wanted.synthesis(coefficients * given.spread(window, coefficients))[0] + gain * typical
        found.append(np.maximum(smooth, gain * row.min()))
    return np.array(found)
