"""The PSFs of a camera that moved in a straight line, or was out of focus."""

import math

import numpy as np

from ...common import checks
from .profiles import checked_angle

_ROUNDING = 1e-9  # of a pixel: a streak or disk that enters a pixel by less does not enlarge the array


def _reach(extent: float) -> int:
    """The offset of the last pixel that is entered on going ``extent`` pixels from the centre."""
    return max(math.ceil(extent - 0.5 - _ROUNDING), 0)


def _crossing_times(travel: float) -> tuple[np.ndarray, np.ndarray]:
    """When a point enters and leaves each pixel of an axis, if it moves by ``travel`` between times -½ and ½."""
    reach = _reach(abs(travel) / 2)
    if reach == 0:
        return np.array([-0.5]), np.array([0.5])
    times = ((np.arange(-reach, reach + 2) - 0.5) / travel).clip(-0.5, 0.5)
    return np.minimum(times[:-1], times[1:]), np.maximum(times[:-1], times[1:])


def motion_psf(length: float, angle: float = 0.0) -> np.ndarray:
    """Make the streak of a straight motion at constant speed.

    Each pixel holds the share of the exposure that a point of light spends in it.

    Parameters
    ----------
    length : float
        The distance moved, in pixels. It need not be whole, and may be an astropy quantity.
    angle : float, default 0
        The direction in degrees, from the x axis (along a row) towards increasing row index.

    Returns
    -------
    ndarray
        2-D and odd, centred at ``shape // 2``, and of sum 1.

    Examples
    --------
    >>> motion_psf(4).tolist()
    [[0.125, 0.25, 0.25, 0.25, 0.125]]
    >>> motion_psf(15, angle=30).shape
    (9, 13)
    """
    length = checks.number(checks.in_unit(length, "pix", "length"), "length")
    angle = checked_angle(angle)
    enters_row, leaves_row = _crossing_times(length * math.sin(math.radians(angle)))
    enters_column, leaves_column = _crossing_times(length * math.cos(math.radians(angle)))
    values = (np.minimum.outer(leaves_row, leaves_column) - np.maximum.outer(enters_row, enters_column)).clip(0)
    return values / values.sum()


def _area_to_corner(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The signed area of the unit disk within the rectangle that has corners at the origin and at (y, x)."""
    height, width = np.minimum(np.abs(y), 1), np.minimum(np.abs(x), 1)
    inside = np.minimum(np.sqrt(1 - height**2), width)  # up to this x, the rectangle's top is within the disk

    def under_arc(end: np.ndarray) -> np.ndarray:
        return (end * np.sqrt(1 - end**2) + np.arcsin(end)) / 2

    return np.sign(y) * np.sign(x) * (height * inside + under_arc(width) - under_arc(inside))


def disk_psf(radius: float) -> np.ndarray:
    """Make the uniform disk of a lens that is out of focus.

    Each pixel holds the share of the disk's area that lies in it.

    Parameters
    ----------
    radius : float
        In pixels. It need not be whole, and may be an astropy quantity.

    Returns
    -------
    ndarray
        2-D and odd, centred at ``shape // 2``, and of sum 1.

    Examples
    --------
    >>> psf = disk_psf(4.2)
    >>> psf.shape, round(float(1 / psf[4, 4] / 4.2**2), 6)
    ((9, 9), 3.141593)
    """
    radius = checks.number(checks.in_unit(radius, "pix", "radius"), "radius")
    reach = _reach(radius)
    edges = (np.arange(-reach, reach + 2) - 0.5).clip(-radius, radius) / radius
    values = np.diff(np.diff(_area_to_corner(edges[:, None], edges), axis=0), axis=1)
    gaps = (np.abs(np.arange(-reach, reach + 1)) - 0.5).clip(0)
    values = np.where(np.hypot.outer(gaps, gaps) < radius, values.clip(0), 0)  # exactly 0 outside, despite rounding
    return values / values.sum()
