"""Smooth away the specks that a bounded fit makes of noise.

A stack's input is mostly haze, so nothing can fall back to it. Where the data show no significant detail, the fit's
light is spread over a few PSFs instead. That keeps the flux of whatever is too dim to be seen by itself.
"""

import math

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...common.frame import Frame
from ...common.robust import finest_band
from ...operators.hole_fill import smooth_fill
from ...psf.models.profiles import FWHM_PER_SIGMA
from ...psf.width import full_width
from ...solvers.precision import SINGLE
from .sources import Supported, by_significance

_SCALES = 1.0, 2.5  # of the matched filters across the slices, over the PSF's width
_SURROUNDINGS = 2.5  # over a filter's width; light that is level over this is haze
_NOISE_WINDOW = 3, 9, 9  # voxels that give the variance to about a sixth
_MIN_WIDTH = 2.5  # voxels; the specks of a narrower PSF are no narrower
_SPREAD = 0.3, 1.0, 1.0  # FWHM: the standard deviations over which unsupported light is spread


def _detail(values: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    smooth = scipy.ndimage.gaussian_filter(values, sigmas, truncate=3)
    wider = sigmas[1:] * math.sqrt(_SURROUNDINGS**2 - 1)
    return smooth - scipy.ndimage.gaussian_filter(smooth, wider, truncate=3, axes=(1, 2))


def without_specks(frame: Frame, scene: np.ndarray, psf: np.ndarray) -> Supported:
    """``scene`` is a fit to the frame. A plane is a thin stack."""
    data = frame.image.astype(SINGLE)
    if frame.weights is not None:
        data = smooth_fill(data, frame.weights > 0, tuple(range(data.ndim)))
    data, psf = (each.reshape(-1, *each.shape[-2:]) for each in (data, psf))
    across = full_width(np.abs(psf).max(0))
    widths = np.array([full_width(np.abs(psf).max((1, 2))), across, across])
    significance = np.zeros(data.shape, SINGLE)
    for scale in _SCALES:
        sigmas = widths * (1, scale, scale) / FWHM_PER_SIGMA
        reach = np.ceil(3 * _SURROUNDINGS * sigmas).astype(int)
        gain = float(np.linalg.norm(_detail(np.pad([[[1.0]]], reach[:, None]), sigmas)))
        detail = _detail(data, sigmas) / gain
        for at, sigma in zip(np.ix_(*map(np.arange, data.shape)), sigmas, strict=True):  # a mirror adds to the noise
            detail /= np.sqrt(1 + np.exp(-(((np.minimum(at, at.max() - at) + 0.5) / sigma) ** 2)), dtype=SINGLE)
        np.maximum(significance, detail, out=significance)
    significance /= np.sqrt(scipy.ndimage.uniform_filter(finest_band(data) ** 2, _NOISE_WINDOW).clip(1e-30))
    support = by_significance(scipy.ndimage.maximum_filter(significance, 2 * np.ceil(widths / 2).astype(int) + 1))
    low, sigmas = scene.min(), np.maximum(widths, _MIN_WIDTH) * _SPREAD
    spread = scipy.ndimage.gaussian_filter((1 - support) * (scene - low), sigmas, truncate=3)
    return Supported(*(each.reshape(scene.shape) for each in (support * (scene - low), low + spread, support)))
