"""PSFs from a formula."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from ..common import checks

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_GAUSSIAN_REACH = 4  # in standard deviations, as in scipy.ndimage


def gaussian_psf(fwhm: float | Sequence[float], angle: float = 0.0, shape: Sequence[int] | None = None) -> np.ndarray:
    """Sample a Gaussian at the pixel centres.

    Parameters
    ----------
    fwhm : float or pair of float
        The full width at half maximum in pixels, or ``(major, minor)`` for an ellipse.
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
    widths = np.ravel(fwhm).tolist()
    if len(widths) not in (1, 2):
        raise ValueError(f"fwhm must be a number or (major, minor), not {fwhm!r}")
    major, minor = (checks.number(width, "fwhm") / FWHM_PER_SIGMA for width in (widths[0], widths[-1]))
    if not isinstance(angle, numbers.Real) or not math.isfinite(angle):
        raise ValueError(f"angle must be a finite number of degrees, not {angle!r}")
    cos, sin = (round(part(math.radians(angle)), 15) for part in (math.cos, math.sin))  # exact at right angles
    if shape is None:
        spreads = math.hypot(major * sin, minor * cos), math.hypot(major * cos, minor * sin)
        shape = [2 * math.ceil(_GAUSSIAN_REACH * spread) + 1 for spread in spreads]
    offsets = np.ix_(*(np.arange(size) - size // 2 for size in checks.image_shape(shape)))
    if major == minor:
        exponent = sum((offset / major) ** 2 for offset in offsets)
    elif len(offsets) == 2:
        y, x = offsets
        exponent = ((x * cos + y * sin) / major) ** 2 + ((y * cos - x * sin) / minor) ** 2
    else:
        raise ValueError(f"shape must have two lengths for an elliptical fwhm, not {shape!r}")
    values = np.exp(-0.5 * np.asarray(exponent))
    return values / values.sum()
