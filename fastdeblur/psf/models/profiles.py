"""Gaussian, Moffat and Airy PSFs."""

import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...common import checks

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_GAUSSIAN_REACH = 4  # in standard deviations, as in scipy.ndimage
_MOFFAT_LOSS = 1e-3  # the share of the flux that the default shape may cut off
_MOST_REACH = 10  # in FWHM; slowly falling wings would otherwise make the array huge
_AIRY_HALF = 1.616339948310703  # where (2 J₁(x) / x)² is a half


def checked_angle(angle: Any) -> float:
    """In degrees."""
    angle = checks.in_unit(angle, "deg", "angle")
    if not isinstance(angle, numbers.Real) or not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees, not {angle!r}")
    return float(angle)


def _squared_radius(fwhm: Any, angle: Any, shape: Sequence[int] | None, reach: float) -> np.ndarray:
    """Each pixel's squared distance from the centre, in units of the FWHM. The default shape has this ``reach``."""
    widths = np.ravel(checks.in_unit(fwhm, "pix", "fwhm")).tolist()
    angle = checked_angle(angle)
    if len(widths) not in (1, 2):
        raise ValueError(f"fwhm must be a number or (major, minor), not {fwhm!r}")
    major, minor = (checks.number(width, "fwhm") for width in (widths[0], widths[-1]))
    cos, sin = (round(part(math.radians(angle)), 15) for part in (math.cos, math.sin))  # exact at right angles
    if shape is None:
        spreads = math.hypot(major * sin, minor * cos), math.hypot(major * cos, minor * sin)
        shape = [2 * math.ceil(reach * spread - 1e-12) + 1 for spread in spreads]
    offsets = np.ix_(*(np.arange(size) - size // 2 for size in checks.image_shape(shape)))
    if major == minor:
        return np.asarray(sum((offset / major) ** 2 for offset in offsets))
    if len(offsets) != 2:
        raise ValueError(f"shape must have two lengths for an elliptical fwhm, not {shape!r}")
    y, x = offsets
    return ((x * cos + y * sin) / major) ** 2 + ((y * cos - x * sin) / minor) ** 2


def gaussian_psf(fwhm: float | Sequence[float], angle: float = 0.0, shape: Sequence[int] | None = None) -> np.ndarray:
    """Sample a Gaussian at the pixel centres.

    Parameters
    ----------
    fwhm : float or pair of float
        The full width at half maximum in pixels, or ``(major, minor)`` for an ellipse. It may be an astropy quantity.
    angle : float, default 0
        The major axis's direction in degrees, from the x axis (along a row) towards increasing row index.
    shape : sequence of int, optional
        By default the result is 2-D and odd, and reaches four standard deviations. A round Gaussian may have any number
        of axes.

    Returns
    -------
    ndarray
        Centred at ``shape // 2``, and of sum 1.

    Examples
    --------
    >>> gaussian_psf(3.0).shape, gaussian_psf((6, 2), angle=90).shape
    ((13, 13), (23, 9))
    """
    values = np.exp(-0.5 * FWHM_PER_SIGMA**2 * _squared_radius(fwhm, angle, shape, _GAUSSIAN_REACH / FWHM_PER_SIGMA))
    return values / values.sum()


def upright_gaussian(widths: Sequence[float]) -> np.ndarray:
    """A Gaussian with one FWHM for each axis."""
    return functools.reduce(np.multiply.outer, [gaussian_psf(width).sum(0) for width in widths])


def moffat_psf(
    fwhm: float | Sequence[float], beta: float = 3.0, angle: float = 0.0, shape: Sequence[int] | None = None
) -> np.ndarray:
    """Sample a Moffat profile, ``(1 + r² / α²)^-β``, at the pixel centres. It describes atmospheric seeing.

    Parameters
    ----------
    fwhm : float or pair of float
        As in ``gaussian_psf``.
    beta : float, default 3
        The power of the wings, above 1. A large one gives a Gaussian.
    angle : float, default 0
        As in ``gaussian_psf``.
    shape : sequence of int, optional
        By default the result is 2-D and odd, and holds 99.9% of the flux or reaches ten times the FWHM.

    Returns
    -------
    ndarray
        Centred at ``shape // 2``, and of sum 1.

    Examples
    --------
    >>> psf = moffat_psf(4.0)
    >>> psf.shape, round(float(psf[22, 24] / psf[22, 22]), 6)
    ((45, 45), 0.5)
    """
    if (beta := checks.number(beta, "beta")) <= 1:
        raise ValueError(f"beta must be above 1, or the profile's flux is infinite; it is {beta}")
    at_half = math.expm1(math.log(2) / beta)  # r² / α² there
    reach = math.sqrt(math.expm1(min(-math.log(_MOFFAT_LOSS) / (beta - 1), 50)) / at_half) / 2
    values = np.exp(-beta * np.log1p(4 * at_half * _squared_radius(fwhm, angle, shape, min(reach, _MOST_REACH))))
    return values / values.sum()


def airy_psf(fwhm: float, shape: Sequence[int] | None = None) -> np.ndarray:
    """Sample the Airy pattern of a clear, round aperture at the pixel centres.

    Parameters
    ----------
    fwhm : float
        The full width at half maximum in pixels: 1.029 λ / D for a telescope, and 0.514 λ / NA for a microscope.
    shape : sequence of int, optional
        By default the result is 2-D and odd, and reaches ten times the FWHM.

    Returns
    -------
    ndarray
        Centred at ``shape // 2``, and of sum 1.

    Examples
    --------
    >>> psf = airy_psf(4.0)
    >>> psf.shape, round(float(psf[40, 42] / psf[40, 40]), 6)
    ((81, 81), 0.5)
    """
    width = checks.number(checks.in_unit(fwhm, "pix", "fwhm"), "fwhm")
    x = np.maximum(2 * _AIRY_HALF * np.sqrt(_squared_radius(width, 0.0, shape, _MOST_REACH)), 1e-30)
    values = (scipy.special.j1(x) / x) ** 2
    return values / values.sum()
