"""Restoring a map of the whole sky."""

import dataclasses
import math
from typing import Any, cast

import numpy as np

from ...common import checks
from ...common.result import Result
from ...common.warnings import Notice, Notices
from ...sphere import windows
from ...sphere.whole_sky import Sky, missing
from .. import provenance
from ..formats import atomic, registry
from ..formats.fits import beams, sky_maps, writer
from ..formats.fits.sky_maps import SkyFile
from ..formats.image_file import Source
from ..job import Job, Record
from ..settings import Settings
from .inputs import PixelOrder, bad_and_weights, beam_of, target_of

_FLAT_ONLY = (
    *("psf", "measure_psf", "moffat", "angle", "target_angle", "pixel_scale", "boundary", "penalty", "method", "sigma"),
    *("gcv_factor", "max_iterations", "nonnegative", "background", "poisson", "pooled", "tile", "normalize"),
    "light",
)


def _beam_cards(sky: SkyFile, solver: Sky) -> dict[str, Any]:
    cards: dict[str, Any] = {}
    for name in ("FWHM", "BMAJ", "BMIN", "BPA"):
        if name in sky.header:
            cards |= {
                name: None,
                "FDBEAM" if name == "FWHM" else f"FD{name}": (sky.header[name], f"{name} before deblurring"),
            }
    if solver.aim is not None and solver.aim.fwhm:
        cards["FWHM"] = solver.aim.fwhm / 60, "[deg] FWHM of the Gaussian beam"
    return cards


def _check(job: Job, sky: SkyFile, settings: Settings) -> None:
    if refused := [f"`{name}`" for name in _FLAT_ONLY if settings.is_set(name)]:
        raise ValueError(f"it is a map of the whole sky, which cannot take {', '.join(refused)}")
    if registry.format_of(job.target) is not registry.FITS:
        raise ValueError("it is a map of the whole sky, which can only be written as FITS")
    if beams.is_per_beam(str(sky.header.get("BUNIT", sky.header.get("TUNIT1", "")))):
        raise ValueError("its unit is per beam, which a new beam would falsify; convert it to a surface brightness")


def _read(sky: SkyFile) -> tuple[np.ndarray, Any, Notices]:
    """The maps in the file's order, the table that holds them if any, and notes on what is left as it was."""
    if sky.image is None:
        table = sky_maps.table_of(sky)
        others = ", ".join(name for name in table.columns.names if name not in sky.columns and name.upper() != "PIXEL")
        notes = [Notice("kept-unchanged", f"its columns {others} are kept as they were, and still describe the input")]
        return sky_maps.maps_of(sky, table, sky.columns), table, tuple(notes if others else ())
    data = registry.loaded(sky.image).data
    maps = data.astype(checks.float_type(data.dtype), copy=False).reshape(-1, math.prod(data.shape[-2:]))
    if len(maps) not in (1, 3) or (len(maps) == 3 and set(sky.image.axes) & set("FT")):
        raise ValueError(f"it is a whole sky with {len(maps)} planes, but must have one, or I, Q and U; split it")
    notes = [
        Notice("kept-unchanged", f"its {each.name} is kept as it was, and still describes the input")
        for each in sky.image.extensions
    ]
    return maps, None, tuple(notes)


def restore(job: Job, sky: SkyFile, settings: Settings, workers: int, policy: atomic.Policy) -> tuple[Record, Result]:
    """Write the output and its plot. The result's image has the file's order of pixels."""
    _check(job, sky, settings)
    given, table, notes = _read(sky)
    pixels = PixelOrder(sky, given.shape[1], workers)
    fwhm, beam, origin = beam_of(sky, settings)
    solver = Sky(pixels.rings, fwhm, beam, target_of(settings), settings.lmax, workers)
    maps = pixels.turned(given, True)
    signs = np.array([[1], [1], [-1 if sky.is_iau else 1]], given.dtype)[: len(given)]
    bad, weights, doubts = bad_and_weights(sky, pixels, maps, settings)
    if (unseen := missing(maps)) is not None:
        bad = unseen | (False if bad is None else bad)
    maps *= signs
    before = maps.copy() if job.plot else maps
    result = solver.restore(maps, settings.lam, bad, weights)

    aim = None
    if solver.aim is not None:
        aim = f"Gaussian {solver.aim.fwhm:.5g} arcmin" if solver.aim.fwhm else cast(Source, settings.target).path.name
    total = provenance.with_warnings(result, doubts, notes)
    record = provenance.record_of(total, settings, origin, fwhm or windows.width_of(solver.beam[0]), aim)
    if job.plot is not None:
        from ...plotting import canvas
        from ...plotting.sky import diagnosis

        picture = canvas.png(lambda: diagnosis(job.source.path.name, solver, before, maps, bad, result))
        atomic.publish(job.plot, picture, policy)
    restored = pixels.turned(maps * signs, False)
    restored = restored.reshape(sky.image.shape) if sky.image else restored
    new: Any = restored if sky.image else sky_maps.with_maps(sky, table, restored)
    change = provenance.amendment(record, _beam_cards(sky, solver), sky.header if sky.image else new.header, settings)
    changes = {sky.hdu: dataclasses.replace(change, data=new)}
    with atomic.drafting(job.target, policy) as draft, draft.open("wb") as stream:
        writer.write_hdus(stream, job.target.name.lower(), sky.path, sky.stored, changes)
    image = restored if sky.image or len(restored) > 1 else restored[0]
    return record, dataclasses.replace(
        total, image=image, _response=provenance.Resolution(total.fwhm, total.noise_gain)
    )
