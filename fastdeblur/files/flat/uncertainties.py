"""The other HDUs of a FITS output: error maps, which are propagated or renamed; outdated beams; and the support."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from ...common.warnings import Notice, Notices
from ...tiles.large_image import Box
from ..formats import registry
from ..formats.fits import beams, extensions, units
from ..formats.fits.writer import Amendment
from ..formats.image_file import ImageFile
from ..inputs.pixel_maps import POWERS
from .calibration import Calibration
from .problem import ImageProblem

_COORDINATES = re.compile(
    r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA)|(PC|CD|PV)\d+_|[AB]P?_\d+_)\d+|[AB]P?_ORDER|L..POLE|RADESYS|EQUINOX"
)


@dataclass(frozen=True)
class ErrorPlane:
    """One plane of an error map, seen as variances: read from the input's HDU, and assigned to the output's."""

    given: Any
    out: Any
    power: float  #: of the variance, that the HDU holds
    divisor: float  #: of the image's values

    def variance_in(self, box: Box) -> np.ndarray:
        with registry.reading(), np.errstate(all="ignore"):
            values = np.asarray(self.given[box], float)
            return np.where(values >= 0, values ** (1 / self.power), np.nan)

    def __setitem__(self, box: Box, variance: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            values = (variance / self.divisor**2) ** self.power
        self.out[box] = np.where(np.isfinite(values), values, 0) if self.power < 0 else values


def _of_propagated(stored: ImageFile, scale: Calibration) -> Amendment:
    cards = {name: card for name, card in scale.cards.items() if name in stored.header and name != "BUNIT"}
    if "BUNIT" in scale.cards and beams.is_per_beam(unit := beams.unit_of(stored)):
        cards["BUNIT"] = units.per_pixel(unit), scale.cards["BUNIT"][1]
    return Amendment(cards, ["fastdeblur: propagated to the restored image, for independent noise"], stored.header)


def outdated(name: str) -> Amendment:
    """For an HDU that no longer describes the image."""
    return Amendment({"EXTNAME": (extensions.OUTDATED + name, "describes the input, not the restored image")})


def _version(image: ImageFile) -> int:
    images = extensions.science_images(image.native_to("fits").get("hdus", []))
    return images.index(image.hdu) + 1 if image.hdu in images else (image.hdu or 0) + 1


def support_index(image: ImageFile) -> tuple[int, bool]:
    """The HDU for an image's support, and whether the input has it already. A new one follows all others."""
    every = image.native_to("fits").get("hdus", [])
    for index, hdu in enumerate(every):
        if (hdu.name, hdu.header.get("EXTVER"), hdu.shape) == (extensions.SUPPORT, _version(image), image.shape):
            return index, True
    return max(len(every), 1) + (image.hdu or 0), False


def support_hdu(image: ImageFile) -> Amendment:
    """It has its image's coordinates, and a version that tells the images of one file apart."""
    cards = [card for card in (image.header.cards if image.header else ()) if _COORDINATES.fullmatch(card.keyword)]
    named: Any = {"EXTNAME": (extensions.SUPPORT, "from 0 to 1: the data supported sharpening")}
    named["EXTVER"] = _version(image), "its image's place among those of the file"
    return Amendment(named, header=fits.Header(cards, copy=True))


def other_hdus(problem: ImageProblem, scale: Calibration) -> tuple[dict[int, ImageFile], dict[int, Amendment], Notices]:
    """The error maps to propagate, the changes to the HDUs' headers, and a warning for each map that is renamed."""
    image = problem.image
    changes = {image.beam_table: outdated("BEAMS")} if image.beam_table is not None and scale.drops_beam else {}
    errors = [extension for extension in image.extensions if extension.role in POWERS]
    if problem.is_linear:
        maps = {each.hdu: registry.describe(image.path, problem.settings.max_pixels, each.hdu) for each in errors}
        if isinstance(image.data, np.ndarray):
            maps = {hdu: registry.loaded(stored) for hdu, stored in maps.items()}
        return maps, changes | {hdu: _of_propagated(stored, scale) for hdu, stored in maps.items()}, ()
    cause = "cannot be propagated, because the method is not linear or is blended with the input"
    notes = (Notice("errors-renamed", f"{e.name} {cause}; it is kept as {extensions.OUTDATED}{e.name}") for e in errors)
    return {}, changes | {each.hdu: outdated(each.name) for each in errors}, tuple(notes)
