"""Finding a PSF in the image itself: from its stars, or else from its edges. A doubtful one is not used."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..common.warnings import Notice, Notices
from ..psf.stars.measurement import Measured
from .subject import Subject

Held = TypeVar("Held")
#: A way to the PSF, as keywords of ``deblur_file``.
Way = dict[str, Any]
MEASURE: Way = {"measure_psf": True}
ESTIMATE: Way = {"estimate_psf": True}

#: The warnings under which a PSF may be too wide or plain wrong, so that deconvolving with it would make rings.
_DOUBTS = {
    "stars-doubtful": "its few sources may be galaxies",
    "stars-flat-topped": "its sources are clipped or resolved",
    "stars-undersampled": "its sources are already as narrow as the pixels",
    "psf-doubtful": "the blur that its edges suggest is too doubtful to use",
}
_ADVICE = {
    Subject.UNKNOWN: "Pass the PSF, if you know it",
    **dict.fromkeys((Subject.SKY, Subject.TELESCOPE), "Pass `psf` or `fwhm`, or `measure_psf` with a field of stars"),
    Subject.SPECIMEN: "Pass the microscope's `na`, `wavelength` and `voxel`, or `measure_psf` with a file of beads",
    Subject.PICTURE: "If it is blurred, try `estimate_psf`, `motion` or `disk`, or crop it to a part with one blur",
}
_GRID, _FEWEST_FOR_A_GRID = (3, 3), 30  # five stars for each term of a quadratic
_LEAST_VARIATION = 0.1  # rms of the nodes' PSFs about their mean; a grid takes about four times as long to solve with


class Found(NamedTuple, Generic[Held]):
    """A PSF in the caller's form, the way that found it, and the warnings about it."""

    held: Held
    way: Way
    warnings: Notices
    is_point: bool = False
    stars: Measured | None = None

    def has(self, *codes: str) -> bool:
        """Whether it got one of these warnings."""
        return any(notice.code in codes for notice in self.warnings)


def left_alone(cause: str, advice: str) -> Notice:
    """The warning of an image that is not restored."""
    return Notice("not-restored", f"the image was left as it is, because {cause}. {advice}")


def search(find: Callable[[Way], Found[Held]], subject: Subject, estimates: Sequence[Way]) -> Found[Held] | Notice:
    """The first PSF that can be trusted, or else a warning that says why there is none.

    ``find`` raises ``ValueError`` if a way finds nothing. The stars are tried first, and then the ``estimates``.
    """
    cause = f"it has no {subject.sources} to measure the {subject.blur} on"
    for way in MEASURE, *estimates:
        try:
            found = find(way)
        except ValueError:
            continue
        doubts = [_DOUBTS[notice.code] for notice in found.warnings if notice.code in _DOUBTS]
        if not doubts and not found.is_point:
            return _varying(find, found)
        cause = doubts[0] if doubts else "it looks sharp already"
        if not doubts or found.has("stars-undersampled"):
            break
    return left_alone(cause, _ADVICE[subject])


def _varying(find: Callable[[Way], Found[Held]], uniform: Found[Held]) -> Found[Held]:
    """A grid, if the stars are enough for one and show that the PSF changes across the field."""
    if uniform.stars is None or len(uniform.stars.positions) < _FEWEST_FOR_A_GRID:
        return uniform
    try:
        grid = find(uniform.way | {"psf_grid": _GRID})
    except ValueError:
        return uniform
    assert grid.stars is not None
    mean = (psfs := grid.stars.psf).mean((0, 1))
    varies = np.sqrt(np.mean((psfs - mean) ** 2) / np.mean(mean**2)) > _LEAST_VARIATION
    return grid if varies and not grid.has(*_DOUBTS) else uniform
