"""Restoring a map of the whole sky."""

import dataclasses
import math
from typing import Any, cast

import numpy as np

from ...automatic.flags import to_repeat
from ...common import checks
from ...common.result import Result
from ...common.warnings import Notice, Notices
from ...sphere import diagnose, windows
from ...sphere.whole_sky import Sky, missing
from .. import provenance
from ..formats import atomic, registry
from ..formats.fits import beams, sky_maps, stokes, writer
from ..formats.fits.sky_maps import SkyFile
from ..formats.image_file import ImageFile, Source
from ..job import Job, Record
from ..settings import OPTICS, Settings
from .inputs import PixelOrder, bad_and_weights, beam_of, target_of

_STAYS_LINEAR = "A map of the whole sky gets the linear filter of least expected error, so its statistics stay known."
_FLAT_ONLY = (
    *("psf", "measure_psf", "moffat", "angle", "target_angle", "pixel_scale", "boundary", "penalty", "method", "sigma"),
    *("gcv_factor", "max_iterations", "nonnegative", "background", "poisson", "tile", "normalize"),
    *(
        "bad_bits",
        "estimate_psf",
        "motion",
        "disk",
        "psf_shape",
        "voxel",
        "auto_mask",
        "fill",
        "check",
        "channels",
        "strength",
        *OPTICS,
    ),
)


def _beam_cards(header: Any, solver: Sky) -> dict[str, Any]:
    cards: dict[str, Any] = {}
    for name, kept in {"FWHM": "FDBEAM", "BMAJ": "FDBMAJ", "BMIN": "FDBMIN", "BPA": "FDBPA"}.items():
        if name in header:
            cards |= {name: None, kept: (header[name], f"{name} before deblurring")}
    if solver.aim is not None and solver.aim.fwhm:
        cards["FWHM"] = solver.aim.fwhm / 60, "[deg] FWHM of the Gaussian beam"
    return cards


def _check(job: Job, sky: SkyFile, settings: Settings) -> None:
    refused = [f"`{name}`" for name in _FLAT_ONLY if settings.is_set(name)]
    refused += ["`pooled`"] * (settings.pooled and not settings.automatic)  # restore has one choice for all skies
    if refused := refused + ["`light`"] * (settings.light == "linear"):
        raise ValueError(f"it is a map of the whole sky, which cannot take {', '.join(refused)}")
    if registry.format_of(job.target) is not registry.FITS:
        raise ValueError("it is a map of the whole sky, which can only be written as FITS")
    for unit in [*(column.unit for column in sky.columns), *sky.words("BUNIT")[:1]]:
        if beams.is_per_beam(unit):
            raise ValueError(
                f"its unit {unit} is per beam, which a new beam would falsify; convert it to a surface brightness"
            )


def _stokes_numbers(image: ImageFile) -> list[Any]:
    """FITS's codes for the planes of an image: 1, 2 and 3 are I, Q and U. Without a STOKES axis they count from 1."""
    planes = np.arange(1, math.prod(image.shape[:-2]) + 1)
    if "P" not in image.axes or image.shape[axis := image.axes.index("P")] != len(planes):
        return planes.tolist()
    cards = {"CRVAL": 1, "CRPIX": 1, "CDELT": 1}
    value, pixel, step = (image.header.get(f"{card}{len(image.shape) - axis}", usual) for card, usual in cards.items())
    if not all(isinstance(number, int | float) and abs(number) < 100 for number in (value, pixel, step)):
        raise ValueError(
            f"its STOKES axis has CRVAL, CRPIX and CDELT of {value!r}, {pixel!r} and {step!r}; correct them"
        )
    return (value + (planes - pixel) * step).tolist()


def _read(sky: SkyFile) -> tuple[np.ndarray, dict[int, Any]]:
    """The maps in the file's order, and the tables that hold them, if any."""
    if (image := sky.image) is None:
        maps = sky_maps.maps_of(sky, tables := sky_maps.table_of(sky), sky.columns)
    else:
        numbers = _stokes_numbers(image)
        is_series = any(name in "FT" and length > 1 for name, length in zip(image.axes, image.shape, strict=True))
        if numbers not in ([1], [2, 3], [1, 2, 3]) or is_series:
            raise ValueError(
                f"it is a whole sky with {len(numbers)} planes, but must have I, or I, Q and U, "
                "or Q and U on a STOKES axis; split it"
            )
        data, tables = registry.loaded(image).data, {}
        maps = data.astype(checks.float_type(data.dtype), copy=False).reshape(len(numbers), -1)
    name = sky.columns[0].name if sky.columns else sky.stored[sky.hdu].name
    if len(maps) == 1 and stokes.parsed(name)[0] in ("Q", "U"):
        raise ValueError(
            f"its map {name} is one of Q and U, which can only be restored together; if it is a scalar, rename it"
        )
    return maps, tables


def _kept(sky: SkyFile) -> Notices:
    """A warning that names every column and HDU that is copied."""
    beside = [c for hdu in sky.headers if sky.columns for c in sky_maps.columns_of(sky.stored, hdu)]
    columns = ", ".join(column.name for column in beside if column not in sky.columns)
    others = [f"HDU {hdu.label(i)}" for i, hdu in enumerate(sky.stored) if hdu.size and i not in sky.headers]
    parts = [f"columns {columns}"] * bool(columns) + others
    text = f"these parts are kept as they were, and still describe the input: {'; '.join(parts)}"
    return (Notice("kept-unchanged", text),) if parts else ()


def restore(job: Job, sky: SkyFile, settings: Settings, workers: int, policy: atomic.Policy) -> tuple[Record, Result]:
    """Write the output and its plot. The result's image has the file's order of pixels."""
    _check(job, sky, settings)
    given, tables = _read(sky)
    pixels = PixelOrder(sky, given.shape[1], workers)
    fwhm, beam, origin = beam_of(sky, settings)
    solver = Sky(pixels.rings, fwhm, beam, target_of(settings), settings.lmax, workers)
    maps = pixels.turned(given, True)
    signs = np.array([[1], [1], [-1 if sky.is_iau and len(given) > 1 else 1]], given.dtype)[-len(given) :]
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
        total = dataclasses.replace(total, reasons=(f"The beam: {origin}.", _STAYS_LINEAR, to_repeat(settings.given)))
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
    with registry.reading():
        written: dict[int, Any] = {sky.hdu: restored} if sky.image else sky_maps.with_maps(sky, tables, restored)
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
