"""How a FITS image's pixels lie on the sky.

A *pixel matrix* takes a step (x, y) in pixels to the offset (east, north) in degrees.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ..image_file import ImageFile

_SCALE_CARDS = ("PIXSCALE", "PIXELSCL", "PIXSCAL1", "SECPIX")  # in arcseconds
_DISTORTIONS = re.compile(r"(CPDIS|CQDIS|CPERR|CQERR|DP|DQ|D2IM|AXISCORR)\w*(\..*)?")  # whose tables are in other HDUs
_ANGLES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6, "rad": 180 / math.pi}
_UNIT_IN_TEXT = re.compile(
    r"(?<![a-z])(?<!milli.)(?:(?:arc[ _.-]?|a)(min|sec)|(min|sec)(?=utes|onds| of arc)|(deg|rad|mas))"
    r"(?:ute|ond|ree|ian)?s?\b"
)
_PLACEHOLDER = "its scale of exactly one degree is taken for a placeholder"
_NARROW_FIELD = re.compile(r"-(TAN|SIN|TPV)")
_LARGEST_UNITLESS = 0.1  # a smaller step without a unit is in degrees, and a larger one counts detector pixels
_MOST_SCALE_MISMATCH = 0.02  # between the WCS and a card such as PIXSCALE, which is often rounded to two digits


class Scale(NamedTuple):
    """A pixel matrix, or None if the file gives no plausible one; and the text of a warning about it, if any."""

    matrix: np.ndarray | None = None
    doubt: str = ""
    world: Any = None  #: the celestial WCS that it came from

    @property
    def size(self) -> float:
        """The side of a square pixel of the same area."""
        assert self.matrix is not None
        return math.sqrt(abs(np.linalg.det(self.matrix)))

    def at(self, degrees: float | None) -> "Scale":
        """With pixels of this size, if one is given."""
        if degrees is None:
            return self
        return Scale(np.diag([-degrees, degrees]) if self.matrix is None else self.matrix * degrees / self.size)


def local_matrix(world: Any, x: float, y: float) -> np.ndarray:
    """The pixel matrix at one place. In a wide field it is not the one at the reference pixel."""
    points = world.all_pix2world([[x, y], [x - 0.5, y], [x + 0.5, y], [x, y - 0.5], [x, y + 0.5]], 0)
    longitude, latitude = np.radians(points[:, [world.wcs.lng, world.wcs.lat]]).T
    turn = longitude - longitude[0]
    east = np.cos(latitude) * np.sin(turn)
    north = np.sin(latitude) * np.cos(latitude[0]) - np.cos(latitude) * np.sin(latitude[0]) * np.cos(turn)
    return np.degrees([east[2::2] - east[1::2], north[2::2] - north[1::2]])


def _angle_unit(unit: Any) -> str | None:
    """The standard's spelling of a unit such as DEGREES, or None if it is no angle."""
    found = re.fullmatch(rf"({'|'.join(_ANGLES)})(ree|ute|ond|ian)?s?", str(unit).strip().lower())
    return found[1] if found else None


def angle_card(header: Any, keyword: str) -> float | None:
    """A positive angle in degrees, or None. Its unit is in its comment's brackets, or else the first that it names."""
    if (value := header.get(keyword)) is None or (isinstance(value, int | float) and value <= 0):
        return None
    comment = header.comments[keyword].lower()
    bracketed = re.search(r"\[(.*?)\]", comment)
    found = _UNIT_IN_TEXT.search(bracketed[1] if bracketed else comment)
    if type(value) not in (int, float) or (not found and (bracketed or re.search(r"arc[ _-]?(min|sec)", comment))):
        raise ValueError(f"its card {keyword} = {value!r} / {comment} is no angle in a known unit; pass `fwhm`")
    unit = "deg" if not found else found[3] or f"arc{found[1] or found[2]}"
    return value * _ANGLES[unit]


def _world(header: Any, numbers: list[int]) -> Any:
    from astropy import wcs  # a slow import, which a PSF in pixels does not need

    header = header.copy()
    for keyword in {keyword for keyword in header if _DISTORTIONS.fullmatch(keyword)}:
        header.remove(keyword, ignore_missing=True, remove_all=True)
    for keyword in (f"CUNIT{number}" for number in numbers):
        if unit := _angle_unit(header.get(keyword)):
            header[keyword] = unit
    return wcs.WCS(header, naxis=numbers)


def _is_plausible(matrix: np.ndarray) -> bool:
    """Whether a pixel of this matrix, in degrees, fits on the sky and is resolved by float64 coordinates."""
    return bool(np.all(np.abs(matrix) <= 360) and np.linalg.svd(matrix, compute_uv=False).min() > 1e-14)


def _from_wcs(image: ImageFile) -> Scale:
    header, axes = image.header, image.plane_axes[::-1]
    numbers = [len(image.shape) - axis for axis in axes]
    if len(axes) < 2 or not any(re.match(r"CDELT\d|CD\d_\d|PC\d_\d", keyword) for keyword in header):
        return Scale()
    try:
        world = _world(header, numbers)
        linear = world.pixel_scale_matrix
    except (ValueError, KeyError, TypeError, AttributeError, MemoryError) as error:  # a malformed WCS raises any
        return Scale(doubt=f"its WCS cannot be read ({' '.join(str(error).split())[-80:]})")
    if not np.linalg.det(linear):
        return Scale(doubt="its WCS is singular")
    if world.has_celestial:
        if not _is_plausible(linear):
            return Scale(doubt=f"its WCS has implausible steps of up to {np.abs(linear).max():.4g} degrees")
        if np.any(np.abs(linear) == 1) and _NARROW_FIELD.search(world.wcs.ctype[0]):
            return Scale(doubt=_PLACEHOLDER)
        local = local_matrix(world, *((image.shape[axis] - 1) / 2 for axis in axes))
        return Scale(local if _is_plausible(local) else linear[[world.wcs.lng, world.wcs.lat]], world=world)
    given = [str(header.get(f"CUNIT{number}", "")).strip() for number in numbers]
    if len(factors := [_ANGLES[unit] for unit in map(_angle_unit, given) if unit]) == 2:
        matrix = linear * np.array(factors)[:, None]
        return Scale(doubt=_PLACEHOLDER) if np.any(np.abs(matrix) == 1) else Scale(matrix)
    if not any(given) and np.abs(linear).max() < _LARGEST_UNITLESS:
        return Scale(linear)
    is_identity = np.array_equal(np.abs(linear), np.eye(2))
    return Scale(doubt="" if is_identity else f"its WCS has steps of {np.abs(linear).max():.4g}, which are not angles")


def scale_of(image: ImageFile) -> Scale:
    """From the WCS, or else from a card such as PIXSCALE."""
    if image.header is None:
        return Scale()
    scale = _from_wcs(image)
    values = ((card, image.header.get(card)) for card in _SCALE_CARDS)
    card, arcseconds = next(((c, v) for c, v in values if isinstance(v, int | float) and v > 0), ("", 0))
    if not card:
        return scale
    if scale.matrix is None:
        doubt = scale.doubt and f"{scale.doubt}, so the scale is taken from {card} = {arcseconds:g} arcsec"
        return Scale().at(arcseconds / 3600)._replace(doubt=doubt)
    if abs(scale.size * 3600 / arcseconds - 1) > _MOST_SCALE_MISMATCH:
        doubt = f"{card} = {arcseconds:g} contradicts its WCS, whose scale of {3600 * scale.size:.4g} arcsec is used"
        return scale._replace(doubt=doubt)
    return scale


def distortion(scale: Scale, shape: tuple[int, ...]) -> float:
    """The largest relative change, from the image's centre to its edges, in the width of a circle on the sky."""
    if scale.world is None or scale.matrix is None:
        return 0.0
    places = ((x * (shape[1] - 1), y * (shape[0] - 1)) for x in (0.05, 0.5, 0.95) for y in (0.05, 0.5, 0.95))
    matrices = np.array([local_matrix(scale.world, x, y) for x, y in places])
    lengths = np.linalg.svd(matrices[np.isfinite(matrices).all((1, 2))] @ np.linalg.inv(scale.matrix))[1]
    return float(np.max(np.maximum(lengths, 1 / np.maximum(lengths, 1e-9)), initial=1) - 1)
