"""How a FITS image's pixels lie on the sky, and what a beam looks like on them.

A *pixel matrix* takes a step (x, y) in pixels to the offset (east, north) in degrees.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .image_file import Loaded

_SCALE_CARDS = ("PIXSCALE", "PIXELSCL", "PIXSCAL1", "SECPIX")  # in arcseconds
_ROUND, _UPRIGHT = 5e-3, 0.05  # no beam is known this well, in axis ratio and in degrees


class Beam(NamedTuple):
    """A Gaussian's FWHM along its axes, and its position angle east of north, all in degrees."""

    major: float
    minor: float
    angle: float

    def area(self, matrix: np.ndarray) -> float:
        """The solid angle in pixels."""
        return float(math.pi * self.major * self.minor / (4 * math.log(2)) / abs(np.linalg.det(matrix)))

    def in_pixels(self, matrix: np.ndarray) -> tuple[tuple[float, float], float]:
        """``fwhm`` and ``angle`` for ``gaussian_psf``. A nearly round or upright beam is made so, to suit the DCT."""
        sin, cos = math.sin(math.radians(self.angle)), math.cos(math.radians(self.angle))
        axes = np.array([[sin, cos], [cos, -sin]]) * (self.major, self.minor)
        directions, (major, minor), _ = np.linalg.svd(np.linalg.solve(matrix, axes))
        if major - minor < _ROUND * major:
            return (math.sqrt(major * minor),) * 2, 0.0
        angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
        upright = 90.0 * round(angle / 90)
        return (float(major), float(minor)), upright if abs(angle - upright) < _UPRIGHT else angle


def header_beam(header: Any) -> Beam | None:
    """BMAJ, BMIN and BPA, if the header has a beam."""
    if header is None or "BMAJ" not in header:
        return None
    values = header["BMAJ"], header.get("BMIN", header["BMAJ"]), header.get("BPA", 0.0)
    if not all(isinstance(value, int | float) for value in values) or min(values[:2]) <= 0:
        return None
    return Beam(*map(float, values))


def square_pixels(degrees: float) -> np.ndarray:
    """The pixel matrix with north up and east to the left."""
    return np.diag([-degrees, degrees])


def _at_centre(world: Any, shape: tuple[int, ...]) -> np.ndarray:
    """The pixel matrix at the image's centre, which in a wide field is not the one at the reference pixel."""
    x, y = (shape[-1] - 1) / 2, (shape[-2] - 1) / 2
    points = world.all_pix2world([[x, y], [x - 0.5, y], [x + 0.5, y], [x, y - 0.5], [x, y + 0.5]], 0)
    longitude, latitude = np.radians(points[:, [world.wcs.lng, world.wcs.lat]]).T
    turn = longitude - longitude[0]
    east = np.cos(latitude) * np.sin(turn)
    north = np.sin(latitude) * np.cos(latitude[0]) - np.cos(latitude) * np.sin(latitude[0]) * np.cos(turn)
    return np.degrees([east[2::2] - east[1::2], north[2::2] - north[1::2]])


def _from_wcs(header: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    axes = [number for number, length in enumerate(reversed(shape), 1) if length > 1 or len(shape) == 2][:2]
    if len(axes) < 2:
        return None
    from astropy import units, wcs  # a slow import, which a PSF in pixels does not need

    world = wcs.WCS(header, naxis=axes)
    linear = world.pixel_scale_matrix
    if np.any(np.abs(linear) == 1):  # the default of the standard, which many programs write for want of a scale
        return None
    if world.has_celestial:
        local = _at_centre(world, tuple(shape[-number] for number in reversed(axes)))
        return local if np.isfinite(local).all() else linear[[world.wcs.lng, world.wcs.lat]]
    return linear * [[(unit if str(unit) else units.deg).to(units.deg)] for unit in world.wcs.cunit]


def pixel_matrix(image: Loaded) -> np.ndarray | None:
    """From the WCS, or else from a pixel-scale card; None if the file gives no scale that can be believed."""
    if image.header is None:
        return None
    try:
        matrix = _from_wcs(image.header, image.data.shape)
    except (ValueError, KeyError, TypeError, MemoryError):  # wcslib reports a malformed WCS as any of these
        matrix = None
    if matrix is not None and np.linalg.det(matrix):
        return matrix
    scales = (image.header.get(card) for card in _SCALE_CARDS)
    return next(
        (square_pixels(scale / 3600) for scale in scales if isinstance(scale, int | float) and scale > 0),
        None,
    )
