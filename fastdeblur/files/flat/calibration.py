"""What a restoration does to a FITS image's beam and unit."""

from typing import Any, NamedTuple

import numpy as np

from ...common.warnings import Notice, Notices
from ...observation.planes import Index
from ..formats.fits import beams, units
from ..formats.fits.beams import Beam
from ..psfs.target import as_gaussian
from .problem import ImageProblem

_BEAM_CARDS = ("BMAJ", "BMIN", "BPA")


class Calibration(NamedTuple):
    """Changes to the cards, and what each plane's values are divided by."""

    cards: dict[str, Any]
    divisors: dict[Index, float]
    drops_beam: bool = False  #: whether the file's own beam no longer describes the image
    notes: Notices = ()


def _area_of(psf: np.ndarray) -> float:
    return float(np.mean(psf.sum((-2, -1)) / psf.max((-2, -1))))


def calibration(problem: ImageProblem, to_fits: bool) -> Calibration:
    """A flux per beam becomes one per target beam, or else per pixel. The old beam's cards are renamed."""
    image, indices = problem.image, problem.planes.indices
    target = problem.target if problem.settings.strength == 1 else None  # a blend has no one beam
    per_beam = units.beams_divided(unit := beams.unit_of(image))

    def unchanged(cause: str) -> Calibration:
        text = f"the values are still in {unit}, for the input's beam, because {cause}"
        return Calibration({}, {}, notes=(Notice("unit-unchanged", text),) if per_beam else ())

    if not to_fits:
        return unchanged("only a FITS output is converted")
    if problem.model.linear.copied:
        return unchanged("some of its channels are copied")
    stated = beams.of_planes(image)
    if not stated and (target is None or len(problem.planes.shape) != 2):
        return unchanged("its header states no beam")
    matrix = problem.pixels.scale.matrix
    if per_beam and units.SIZED_BEAM.search(unit):
        return unchanged("BUNIT names a beam of its own")
    if per_beam and (matrix is None or not problem.settings.normalize):
        return unchanged("it has no pixel scale" if matrix is None else "of `normalize=False`")
    own = {i: stated[indices.index(i) % len(stated)] for i in problem.kernels} if stated else {}
    if not all(beam.is_valid for beam in own.values()):
        raise ValueError("its BEAMS table has no beam for some planes that hold data; mend it, or remove it")
    cards: dict[str, Any] = {}
    if own:
        for name, value in zip(_BEAM_CARDS, np.median(list(own.values()), 0).tolist(), strict=True):
            cards |= {name: None, f"FD{name}": (value, f"[deg] {name} before deblurring")}
        cards["CASAMBM"] = None
    beam = None
    if target is not None and matrix is not None and len(problem.planes.shape) == 2:
        beam = Beam.from_pixels(*as_gaussian(target), matrix)
        cards |= {name: (value, "[deg] after deblurring") for name, value in zip(_BEAM_CARDS, beam, strict=True)}
    if not per_beam:
        return Calibration(cards, {}, bool(own))
    assert matrix is not None
    area = beam.area(matrix) if beam else 1.0
    ratios = {i: (own[i].area(matrix) if own else _area_of(k.values)) / area for i, k in problem.kernels.items()}
    divisors = {index: ratio**per_beam for index, ratio in ratios.items()}
    if not beam:
        cards["BUNIT"] = units.per_pixel(unit), "per pixel, not per beam"
    comment = (
        "old beam's area over new; values were divided" if beam else "pixels in the beam; values were divided by it"
    )
    cards["FDBAREA"] = float(np.median(list(divisors.values()))), comment
    return Calibration(cards, divisors, bool(own))
