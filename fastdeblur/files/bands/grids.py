"""Where a flat band's pixels lie, and how values get from one grid to another."""

import dataclasses
import re
from typing import Any

import numpy as np
from astropy.io import fits

from ...operators.hole_fill import smooth_fill
from ...psf.target import Target
from ..formats.fits.beams import Beam
from ..inputs.scale import PixelSize

_SPLINE_ORDER = 5  # it keeps a beam of four pixels to 1%; a cubic would lose 3%
_MAX_OFFSET = 0.01  # pixels, between two grids that count as one
_OF_THE_WCS = re.compile(
    r"(C(TYPE|UNIT|RPIX|RVAL|DELT|ROTA)[12]|(CD|PC|PV)([12]_\d+|\d_[12])|PC00\d00\d|RADE(C)?SYS|EQUINOX|L(ON|AT)POLE)[A-Z]?"
    r"|[AB]P?_(\d+_\d+|ORDER|DMAX)|EPOCH"
)
#: Other statements of the pixels' size, and distortions whose tables are in other HDUs.
_NOT_KEPT = re.compile(
    r"LT[VM][12].*|PI?XSCAL.|PIXELSCL|SECPIX|PIXAR_..|WCSAXES|(C[PQ](DIS|ERR)|D[PQ]\d|D2IM|AXISCORR).*"
)
_OF_FURTHER_AXES = re.compile(r"C(TYPE|UNIT|RPIX|RVAL|DELT|ROTA)[3-9]|(CD|PC|PV)[3-9]_\d+")


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """The pixels of one file's planes."""

    name: str
    pixels: PixelSize
    shape: tuple[int, ...]

    @property
    def size(self) -> float:
        """A pixel's side in degrees, or 1 if that is not known."""
        return 1.0 if self.pixels.scale.matrix is None else self.pixels.scale.size

    @property
    def longest_step(self) -> float:
        """In degrees: that of one pixel, in the direction in which it is longest."""
        return float(np.linalg.norm(self.pixels.matrix("the target"), 2))

    def is_same_as(self, other: "Grid") -> bool:
        """It raises if they differ, and no WCS says how."""
        ours, theirs = self.pixels.scale, other.pixels.scale
        if ours.world is None or theirs.world is None:
            is_scaled = ours.matrix is not None and theirs.matrix is not None
            if self.shape != other.shape or (is_scaled and abs(ours.size / theirs.size - 1) > 1e-3):
                lacking = (self if ours.world is None else other).name
                raise ValueError(
                    f"its pixels are not those of {other.name}, and {lacking} has no WCS to say where they lie"
                )
            return True
        from astropy.wcs.utils import pixel_to_pixel

        places = np.meshgrid(*(np.linspace(0, length - 1, 4)[:3] for length in self.shape[::-1]))
        offsets = np.subtract(pixel_to_pixel(ours.world, theirs.world, *places), places)
        return self.shape == other.shape and bool(np.abs(offsets).max() < _MAX_OFFSET)

    def target_from(self, target: Target, other: "Grid") -> Target:
        """A Gaussian on the other's pixels, as it looks on these."""
        if target.widths is None:
            raise ValueError(f"a `target` from a file needs the bands on one grid, and {other.name} has another")
        beam = Beam.from_pixels(target.widths, target.angle, other.pixels.matrix("the target"))
        return Target.gaussian(*beam.in_pixels(self.pixels.matrix("the target")))

    def resampled(self, values: np.ndarray, other: "Grid", order: int = _SPLINE_ORDER) -> np.ndarray:
        """Smooth values at the other's pixels, with NaN beyond this grid and in its holes."""
        import reproject

        def moved(each: np.ndarray, degree: int) -> np.ndarray:
            source, onto = (each, self.pixels.scale.world), other.pixels.scale.world
            return reproject.reproject_interp(source, onto, other.shape, order=degree, return_footprint=False)

        is_known = np.isfinite(values)
        is_covered = moved(is_known.astype(np.float32), 1) > 0.5
        if not is_covered.any():
            raise ValueError(f"it does not overlap {other.name}; check their WCS")
        return np.where(is_covered, moved(smooth_fill(values, is_known, (0, 1)), order), np.nan).astype(values.dtype)

    def placed(self, header: Any, axes: int) -> Any:
        """A header for so many axes on this grid. Its matrix is written as PC cards, since any of those hides CD."""
        unwanted = [_OF_FURTHER_AXES] * (axes == 2)
        if (world := self.pixels.scale.world) is not None:
            unwanted += _OF_THE_WCS, _NOT_KEPT
        placed = fits.Header(
            [card for card in header.cards if not any(each.fullmatch(card.keyword) for each in unwanted)], copy=True
        )
        if world is not None:
            placed.extend(card for card in world.to_header(relax=True).cards if _OF_THE_WCS.fullmatch(card.keyword))
            for axis in range(3, axes + 1):
                if (step := placed.pop(f"CD{axis}_{axis}", None)) is not None:
                    placed[f"CDELT{axis}"] = step
        return placed
