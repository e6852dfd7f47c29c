"""The beam of a radio map, wherever its file keeps it, and the units that depend on it."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from astropy import units

from .. import registry
from ..image_file import ImageFile
from . import hdus
from .units import beams_divided

# A beam within these of round or upright is made so. No fitted beam is as accurate, and symmetry allows the DCT.
ROUND = 5e-3  # in axis ratio
_MOST_TILT = 0.05  # degrees
_NUMBER = r"\s*([-+]?[\d.]+(?:[Ee][-+]?\d+)?)"
_IN_HISTORY = re.compile(rf"AIPS\s+CLEAN\s+BMAJ={_NUMBER}\s+BMIN={_NUMBER}\s+BPA={_NUMBER}")


class Beam(NamedTuple):
    """A Gaussian's FWHM along its axes, and its position angle east of north, all in degrees."""

    major: float
    minor: float
    angle: float

    @classmethod
    def from_pixels(cls, fwhm: tuple[float, ...], angle: float, matrix: np.ndarray) -> "Beam":
        """The inverse of ``in_pixels``."""
        sin, cos = math.sin(math.radians(angle)), math.cos(math.radians(angle))
        directions, (major, minor), _ = np.linalg.svd(matrix @ (np.array([[cos, -sin], [sin, cos]]) * fwhm))
        if major - minor < ROUND * major:
            return cls(math.sqrt(major * minor), math.sqrt(major * minor), 0.0)
        return cls(float(major), float(minor), (math.degrees(math.atan2(*directions[:, 0])) + 90) % 180 - 90)

    @property
    def is_valid(self) -> bool:
        """Whether it fits on the sky. CASA marks a plane without a beam by widths of 1e-38, the smallest float32."""
        return all(1e-30 < width <= 360 for width in (self.major, self.minor)) and math.isfinite(self.angle)

    def area(self, matrix: np.ndarray) -> float:
        """The solid angle in pixels."""
        return float(math.pi * self.major * self.minor / (4 * math.log(2)) / abs(np.linalg.det(matrix)))

    def in_pixels(self, matrix: np.ndarray) -> tuple[tuple[float, float], float]:
        """``fwhm`` and ``angle`` for ``gaussian_psf``. A nearly round or upright beam is made so, to suit the DCT."""
        sin = math.sin(math.radians(self.angle))
        cos = math.cos(math.radians(self.angle))
        axes = np.array([[sin, cos], [cos, -sin]]) * (self.major, self.minor)
        directions, (major, minor), _ = np.linalg.svd(np.linalg.solve(matrix, axes))
        if major - minor < ROUND * major:
            return (math.sqrt(major * minor),) * 2, 0.0
        angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
        upright = 90.0 * round(angle / 90)
        return (float(major), float(minor)), upright if abs(angle - upright) < _MOST_TILT else angle


def _single(header: Any) -> Beam | None:
    if "BMAJ" in header:
        values = header["BMAJ"], header.get("BMIN", header["BMAJ"]), header.get("BPA", 0.0)
        beam = Beam(*map(float, values)) if all(isinstance(value, int | float) for value in values) else None
    else:
        found = _IN_HISTORY.findall("\n".join(header.get("HISTORY", ())))
        beam = Beam(*map(float, found[-1])) if found else None
    return beam if beam and beam.is_valid else None


def _from_table(image: ImageFile, index: int) -> list[Beam]:
    """CASA's table. Its rows name their channel and polarisation, or else are in the order of the planes."""
    usual, keys = {"BMAJ": "arcsec", "BMIN": "arcsec", "BPA": "deg"}, {"CHAN": "FQ", "POL": "P"}
    with registry.reading():
        table = hdus.table(image.path, index)
        given = {n.upper(): np.array(table.data[n], float) for n in table.columns.names if n.upper() in usual | keys}
        if lacking := [name for name in usual if name not in given]:
            raise ValueError(f"its BEAMS table has no column {lacking[0]}; mend it, or remove it")
        rows = np.transpose([given[n] * units.Unit(table.columns[n].unit or u).to("deg") for n, u in usual.items()])
    outer = [axis for axis, name in enumerate(image.axes) if name not in "YX"]
    shape = [image.shape[axis] for axis in outer]
    places = {
        c: next((i for i, a in enumerate(outer) if image.axes[a] in n and shape[i] > 1), None) for c, n in keys.items()
    }
    if "CHAN" in given and all(
        c in given and given[c].max() + 1 == shape[i] for c, i in places.items() if i is not None
    ):
        beams = np.full((*shape, 3), np.nan)
        for row, beam in enumerate(rows):
            named = {i: int(given[column][row]) for column, i in places.items() if i is not None}
            beams[tuple(named.get(i, slice(None)) for i in range(len(shape)))] = beam
        if any(i is not None for i in places.values()) or len(rows) == 1:
            rows = beams.reshape(-1, 3)
    if len(rows) != math.prod(shape):
        raise ValueError(f"its BEAMS table has {len(rows)} rows for {math.prod(shape)} planes; mend it, or remove it")
    return [Beam(*row) for row in rows.tolist()]


def _inherited(image: ImageFile) -> Any:
    """The primary header if its cards apply to this HDU too: if it has no image of its own, or INHERIT says so."""
    primary = image.native["hdus"][0]
    return primary.header if not primary.is_image or image.header.get("INHERIT") is True else {}


def unit_of(image: ImageFile) -> str:
    """BUNIT, which is inherited as the beam is."""
    return "" if image.header is None else str(image.header.get("BUNIT") or _inherited(image).get("BUNIT", ""))


def of_planes(image: ImageFile) -> list[Beam]:
    """A beam for each plane, or one for all, or none. An earlier output without BMAJ has none, whatever it kept."""
    header = image.header
    if header is None or ("FDBMAJ" in header and "BMAJ" not in header):
        return []
    if image.beam_table is not None:
        return _from_table(image, image.beam_table)
    beam = _single(header) or (None if "FDVERS" in header else _single(_inherited(image)))
    return [beam] if beam else []


def without_history_beam(header: Any) -> Any:
    """A copy in which AIPS's lines no longer state a beam, since other programs would believe them."""
    header = header.copy()
    for card in header.cards:
        if card.keyword == "HISTORY" and _IN_HISTORY.search(card.value):
            card.value = _IN_HISTORY.sub(r"Beam before deblurring: \1 x \2 deg, at \3", card.value)
    return header


def is_per_beam(unit: str) -> bool:
    """Whether a BUNIT is a flux per beam. A temperature of the main beam is not."""
    return beams_divided(unit) > 0
