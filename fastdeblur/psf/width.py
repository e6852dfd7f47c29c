"""How wide a PSF is."""

import math

import numpy as np

from .centring import with_positive_sum

_FINE_SAMPLES = {1: 4096, 2: 160, 3: 48}  # along each axis; the width is then good to half a percent
_SINC_REACH = 16  # pixels beyond the core that the interpolation reads


def full_width(values: np.ndarray) -> float:
    """The FWHM in pixels: the diameter of the ball that is as large as the region above half the peak.

    The samples are interpolated as those of a band-limited function. Axes of length 1 do not count.
    """
    fine, cell = np.atleast_1d(values.squeeze()), 1.0
    if fine.size == 1 or not fine.max() > 0:
        return 1.0 if fine.size == 1 else math.nan
    for bright in np.nonzero(fine > 0.3 * fine.max()):  # a box that surely holds the region above half the peak
        start, stop = bright.min() - 1, bright.max() + 1
        step = (stop - start) / _FINE_SAMPLES[fine.ndim]
        near = np.arange(max(start - _SINC_REACH, 0), min(stop + _SINC_REACH + 1, len(fine)))
        places = start + step * (np.arange(_FINE_SAMPLES[fine.ndim]) + 0.5)
        fine = np.tensordot(fine[near], np.sinc(near[:, None] - places), (0, 0))
        cell = cell * step
    volume = cell * np.count_nonzero(fine > fine.max() / 2)
    return float((volume / {1: 1, 2: math.pi / 4, 3: math.pi / 6}[fine.ndim]) ** (1 / fine.ndim))


def extents(values: np.ndarray) -> list[int]:
    """Along each axis, the number of pixels that hold the middle nine tenths of the flux."""
    flux = np.maximum(with_positive_sum(values), 0)
    profiles = (np.cumsum(np.moveaxis(flux, axis, 0).reshape(n, -1).sum(1)) for axis, n in enumerate(flux.shape))
    return [int(np.ptp(np.searchsorted(sums, sums[-1] * np.array([0.05, 0.95])))) + 1 for sums in profiles]


def core_axes(values: np.ndarray) -> tuple[np.ndarray, float]:
    """The spread of the bright core, in pixels: (major, minor) and an angle in degrees in 2-D, and else by axis."""
    core = np.maximum(values - 0.25 * values.max(), 0)  # the wings and the noise would dominate the moments
    places = np.nonzero(core)
    moments = np.atleast_2d(np.cov(places, aweights=core[places], ddof=0)) + np.eye(values.ndim) / 12
    if values.ndim != 2:
        return np.sqrt(moments.diagonal()), 0.0
    squares, directions = np.linalg.eigh(moments)
    return np.sqrt(squares[::-1]), round(math.degrees(math.atan2(*directions[:, 1])) % 180, 6)
