"""The other HDUs of a FITS output: errors that describe the result, and no table of beams that it has lost."""

import numpy as np

from ...common.result import Result
from ..formats.fits import beams, extensions
from ..formats import registry
from ..formats.fits.writer import Amendment
from ..formats.image_file import Extension
from ...pipeline.variance import restored_variance
from .calibration import Calibration
from ..inputs.pixel_maps import POWERS
from ..inputs.planes import Index
from .problem import Restoration


def _propagated(work: Restoration, results: dict[Index, Result], scale: Calibration, extension: Extension) -> Amendment:
    stored = registry.loaded(registry.describe(work.image.path, work.arguments.max_pixels, extension.hdu))
    power = POWERS[extension.role]

    def plane(index: Index) -> np.ndarray:
        _, bad, weights = work.arrays(index)
        given = work.planes.frame(stored.data, index).astype(float)
        result = results[index]
        bad |= np.isnan(result.image)
        if bad.any():
            weights = np.where(bad, 0.0, 1.0 if weights is None else weights)
        with np.errstate(all="ignore"):
            variance = np.where(given >= 0, given ** (1 / power), np.nan)
            variance = restored_variance(
                work.plan(index), result.lam, result.boundary, variance, weights, work.options.workers
            )
            values = (variance / scale.divisors.get(index, 1.0) ** 2) ** power
        return (np.where(np.isfinite(values), values, 0) if power < 0 else values).astype(stored.data.dtype)

    data = work.assemble(work.each(plane), stored.data).astype(stored.data.dtype, copy=False)
    cards = {name: card for name, card in scale.cards.items() if name in stored.header and name != "BUNIT"}
    if "BUNIT" in scale.cards and beams.is_per_beam(unit := str(stored.header.get("BUNIT", ""))):
        cards["BUNIT"] = beams.per_pixel(unit), scale.cards["BUNIT"][1]
    return Amendment(
        cards, ["fastdeblur: propagated to the restored image, for independent noise"], stored.header, data
    )


def _outdated(name: str) -> Amendment:
    return Amendment({"EXTNAME": (extensions.OUTDATED + name, "describes the input, not the restored image")})


def other_hdus(
    work: Restoration, results: dict[Index, Result] | None, scale: Calibration
) -> tuple[dict[int, Amendment], tuple[str, ...]]:
    """The changes, and a warning. Errors are propagated through ``results`` that are linear, and otherwise renamed."""
    image = work.image
    changes = {image.beam_table: _outdated("BEAMS")} if image.beam_table is not None and scale.drops_beam else {}
    errors = [extension for extension in image.extensions if extension.role in POWERS]
    if results and all(result._response for result in results.values()):
        return changes | {each.hdu: _propagated(work, results, scale, each) for each in errors}, ()
    cause = "the method is not linear" if results else "the image is restored in tiles"
    notes = (
        f"{e.name} cannot be propagated, because {cause}; it is kept as {extensions.OUTDATED}{e.name}" for e in errors
    )
    return changes | {each.hdu: _outdated(each.name) for each in errors}, tuple(notes)
