"""Restoring a map of the whole sky."""

import dataclasses
from typing import Any, cast

from ...automatic.flags import to_repeat
from ...common.result import Result
from ...common.warnings import Notice, Notices
from ...sphere import diagnose, windows
from ...sphere.whole_sky import Sky, missing
from .. import provenance
from ..formats import atomic, registry
from ..formats.fits import sky_maps, writer
from ..formats.fits.beams import Beam
from ..formats.fits.sky_maps import SkyFile
from ..formats.image_file import Source
from ..job import Job, Record
from ..psfs.target import AutomaticBeam
from ..settings import Settings
from . import variances
from .inputs import PixelOrder, bad_and_weights, beam_of, check_for_a_sky, maps_in, other_parts, signs_of, target_of

_STAYS_LINEAR = "A map of the whole sky gets the linear filter of least expected error, so its statistics stay known."


def _beam_cards(header: Any, solver: Sky) -> dict[str, Any]:
    cards: dict[str, Any] = {}
    for name, kept in {"FWHM": "FDBEAM", "BMAJ": "FDBMAJ", "BMIN": "FDBMIN", "BPA": "FDBPA"}.items():
        if name in header:
            cards |= {name: None, kept: (header[name], f"{name} before deblurring")}
    if solver.aim is not None and solver.aim.fwhm:
        cards["FWHM"] = solver.aim.fwhm / 60, "[deg] FWHM of the Gaussian beam"
    return cards


def _kept(sky: SkyFile) -> Notices:
    """A warning that names every column and HDU that is copied."""
    rest = other_parts(sky, variances.columns_of(sky).values())
    text = f"these parts are kept as they were, and still describe the input: {rest}"
    return (Notice("kept-unchanged", text),) if rest else ()


def automatic_beam(sky: SkyFile, settings: Settings) -> AutomaticBeam:
    """The target that this map would get by itself."""
    rings = PixelOrder(sky, maps_in(sky)[0].shape[1], 1).rings
    aim = Sky(rings, *beam_of(sky, settings)[:2], "auto", settings.lmax, 1).aim
    assert aim is not None and aim.fwhm is not None
    return AutomaticBeam((1.0, 1.0), 0.0, Beam(aim.fwhm / 60, aim.fwhm / 60, 0.0), {})


def restore(
    job: Job, sky: SkyFile, settings: Settings, workers: int, policy: atomic.Policy, pooled: AutomaticBeam | None
) -> tuple[Record, Result]:
    """Write the output and its plot. The result's image has the file's order of pixels."""
    check_for_a_sky(sky, settings)
    if registry.format_of(job.target) is not registry.FITS:
        raise ValueError("it is a map of the whole sky, which can only be written as FITS")
    given, tables = maps_in(sky)
    pixels = PixelOrder(sky, given.shape[1], workers)
    fwhm, beam, origin = beam_of(sky, settings)
    target = 60 * pooled.on_sky.major if pooled and pooled.on_sky else target_of(settings)
    solver = Sky(pixels.rings, fwhm, beam, target, settings.lmax, workers)
    maps = pixels.turned(given, True)
    signs = signs_of(sky, given)
    bad, weights, doubts = bad_and_weights(sky, pixels, maps, settings)
    if sky.image is None:
        doubts += diagnose.wrong_order(given[0], sky.nest, "correct its ORDERING card")
    if (unseen := missing(maps)) is not None:
        bad = unseen | (False if bad is None else bad)
    maps *= signs
    before = maps.copy() if job.plot else maps
    result = solver.restore(maps, settings.lam, bad, weights)

    aim = None
    if solver.aim is not None:
        aim = f"Gaussian {solver.aim.fwhm:.5g} arcmin" if solver.aim.fwhm else cast(Source, settings.target).path.name
    total = provenance.with_warnings(result, sky.notes + doubts, _kept(sky), settings)
    if settings.automatic:
        flags = {name: value for name, value in settings.given.items() if name != "pooled"}
        total = dataclasses.replace(total, reasons=(f"The beam: {origin}.", _STAYS_LINEAR, to_repeat(flags)))
    record = provenance.record_of(
        total, settings, origin, fwhm or windows.width_of(solver.beam[int(len(maps) == 2)]), aim
    )
    if job.plot is not None:
        from ...plotting import canvas
        from ...plotting.sky import diagnosis

        picture = canvas.png(lambda: diagnosis(job.source.path.name, solver, before, maps, bad, result))
        atomic.publish(job.plot, picture, policy)
    restored = pixels.turned(maps * signs, False)
    restored = restored.reshape(sky.image.shape) if sky.image else restored
    changes = {}
    columns = dict(zip(sky.columns, restored, strict=False))
    columns |= variances.propagated(
        sky, tables, pixels, cast(windows.SkyResponse, result._response).filters, bad, workers
    )
    with registry.reading():
        written: dict[int, Any] = {sky.hdu: restored} if sky.image else sky_maps.with_maps(sky, tables, columns)
    for hdu, new in written.items():
        header = sky.header if sky.image else new.header
        change = provenance.amendment(record, _beam_cards(header, solver), header, settings)
        changes[hdu] = dataclasses.replace(change, data=new)
    with atomic.drafting(job.target, policy) as draft, draft.open("wb") as stream:
        writer.write_hdus(stream, job.target.name.lower(), sky.path, sky.stored, changes)
    image = restored if sky.image or len(restored) > 1 else restored[0]
    return record, dataclasses.replace(
        total, image=image, _response=provenance.Resolution(total.fwhm, total.noise_gain)
    )
