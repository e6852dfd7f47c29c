"""What a restoration does to a FITS image's beam and unit."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..formats.fits import beams
from ..formats.fits.beams import Beam
from ...psf.target import Target
from ...psf.width import core_axes, full_width
from ..inputs.planes import Index
from .problem import Restoration

_BEAM_CARDS = ("BMAJ", "BMIN", "BPA")


class Calibration(NamedTuple):
    """Changes to the cards, and what each plane's values are divided by."""

    cards: dict[str, Any]
    divisors: dict[Index, float]
    drops_beam: bool = False  #: whether the file's own beam no longer holds
    notes: tuple[str, ...] = ()


def _as_gaussian(target: Target) -> tuple[tuple[float, ...], float]:
    if target.widths is not None:
        return target.widths, target.angle
    lengths, angle = core_axes(target.psf.values)
    return tuple(lengths * full_width(target.psf.values) / math.sqrt(lengths.prod())), angle


def _area_of(psf: np.ndarray) -> float:
    return float(np.mean(psf.sum((-2, -1)) / psf.max((-2, -1))))


def calibration(work: Restoration, target: Target | None) -> Calibration:
    """A flux per beam becomes one per target beam, or else per pixel. The old beam's cards are set aside."""
    image, indices = work.image, work.planes.indices
    stated = beams.of_planes(image)
    if not stated and (target is None or len(work.planes.shape) != 2):
        return Calibration({}, {})
    unit = str((image.header or {}).get("BUNIT", ""))
    matrix = work.pixels.scale.matrix
    if (per_beam := beams.is_per_beam(unit)) and (matrix is None or not work.options.normalize):
        cause = "it has no pixel scale" if matrix is None else "of --no-normalize"
        return Calibration({}, {}, notes=(f"BUNIT and the beam's cards are still the input's, because {cause}",))
    own = {i: stated[indices.index(i) % len(stated)] for i in work.kernels} if stated else {}
    if not all(beam.is_valid for beam in own.values()):
        raise ValueError("its BEAMS table has no beam for some planes that hold data; mend it, or remove it")
    cards: dict[str, Any] = {}
    if own:
        for name, value in zip(_BEAM_CARDS, np.median(list(own.values()), 0).tolist(), strict=True):
            cards |= {name: None, f"FD{name}": (value, f"[deg] {name} before deblurring")}
        cards["CASAMBM"] = None
    area = 1.0
    if has_beam := target is not None and matrix is not None and len(work.planes.shape) == 2:
        assert target is not None and matrix is not None
        beam = Beam.from_pixels(*_as_gaussian(target), matrix)
        cards |= {name: (value, "[deg] after deblurring") for name, value in zip(_BEAM_CARDS, beam, strict=True)}
        area = beam.area(matrix)
    if not per_beam:
        return Calibration(cards, {}, bool(own))
    assert matrix is not None
    divisors = {i: (own[i].area(matrix) if own else _area_of(k.values)) / area for i, k in work.kernels.items()}
    if not has_beam:
        cards["BUNIT"] = beams.per_pixel(unit), "per pixel, not per beam"
    comment = (
        "old beam's area over new; values were divided" if has_beam else "pixels in the beam; values were divided by it"
    )
    cards["FDBAREA"] = float(np.median(list(divisors.values()))), comment
    return Calibration(cards, divisors, bool(own))
