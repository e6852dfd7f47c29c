"""Restoring a map of the whole sky."""

import dataclasses
import math
from argparse import Namespace
from typing import Any

import numpy as np

from ..common import checks
from ..common.result import Result
from ..io import atomic, beam_windows, beams, fits_writer, formats, sky_maps
from ..io.image_file import Source
from ..io.sky_maps import SkyFile
from ..sphere import windows
from ..sphere.pixelisation import Rings, nside_of, reordered
from ..sphere.whole_sky import Sky, missing
from . import provenance
from .arguments import Widths, parser
from .input_files import blaming
from .outputs import Job
from .pixel_files import to_weights
from .settings import flag

_FLAT_ONLY = (
    *("psf", "measure_psf", "moffat", "angle", "target_angle", "pixel_scale", "boundary", "penalty", "method", "sigma"),
    *("gcv_factor", "max_iterations", "nonnegative", "background", "poisson", "pooled", "tile", "normalize"),
)
_NOISE = {"weights": "weights", "noise_map": "sigma", "variance": "variance"}


class _Pixels:
    """Between a file's order of pixels and the solver's."""

    def __init__(self, sky: SkyFile, size: int, workers: int) -> None:
        self._sky, self._workers = sky, workers
        if sky.image is None or sky.colatitudes is None:
            self.rings = Rings.healpix(nside_of(size, sky.nest))
        else:
            self.rings = Rings.plate_carree(sky.colatitudes, sky.image.shape[-1])

    def turned(self, maps: np.ndarray, to_solver: bool) -> np.ndarray:
        """A new array of maps along the last axis."""
        if self._sky.image is None:
            return reordered(maps, to_solver, self._workers) if self._sky.nest else maps.copy()
        rows = maps.reshape(-1, self._sky.image.shape[-1])
        return np.array(rows[:, ::-1] if self._sky.runs_west else rows, order="C").reshape(maps.shape)


def _arcminutes(widths: Widths, name: str) -> float:
    if not widths.angular or widths.major != widths.minor:
        raise ValueError(f"on the sphere {name} must be one angle with its unit, such as 13arcmin")
    return 60 * widths.major


def _beam(sky: SkyFile, options: Namespace) -> tuple[float | None, np.ndarray | None, str]:
    """A FWHM in arcminutes or a window, and where it came from."""
    if options.beam:
        with blaming("beam", options.beam):
            return None, beam_windows.read(options.beam), options.beam.path.name
    if options.fwhm:
        fwhm = _arcminutes(options.fwhm, "--fwhm")
    else:
        card = next(
            (
                name
                for name in ("FWHM", "BMAJ")
                if isinstance(sky.header.get(name), int | float) and sky.header[name] > 0
            ),
            None,
        )
        if card is None:
            raise ValueError("it has no beam (FWHM) in its header; pass --fwhm or --beam")
        comment = sky.header.comments[card].lower()  # HEALPix writes degrees, and Planck says that it writes arcminutes
        fwhm = sky.header[card] * (1 if "arcmin" in comment else 1 / 60 if "arcsec" in comment else 60)
    return fwhm, None, f"Gaussian {fwhm:.5g} arcmin"


def _target(options: Namespace) -> Any:
    if isinstance(options.target, Source):
        with blaming("target", options.target):
            return beam_windows.read(options.target)
    return _arcminutes(options.target, "--target") if isinstance(options.target, Widths) else options.target


def _pixel_values(name: str, sky: SkyFile, pixels: _Pixels, count: int, options: Namespace) -> np.ndarray | None:
    """An option's map in the solver's order: one row, or one for each of ``count``. Brackets may name a column."""
    if (source := getattr(options, name)) is None:
        return None
    with blaming(name, source):
        path = sky.path if source.is_own else source.path
        other = sky_maps.read_healpix(path, options.max_pixels, None) if formats.known_format(path) == "fits" else None
        if other is None:
            values = formats.loaded(formats.describe(path, options.max_pixels, source.part)).data
            if values.size not in (pixels.rings.size, count * pixels.rings.size):
                raise ValueError(f"it has shape {values.shape}, but the map has {pixels.rings.size} pixels")
            return pixels.turned(values.reshape(-1, pixels.rings.size), True)
        table, columns = sky_maps.table_of(other), other.columns[:count]
        if source.part and not source.part.isdigit():
            columns = tuple(each for each in table.columns.names if each.upper() == source.part.upper())
        if not columns:
            raise ValueError(f"it has no column {source.part}; it has {', '.join(table.columns.names)}")
        if path.samefile(sky.path) and set(columns) & set(sky.columns):
            raise ValueError("that is the map itself; name a column, as in name.fits[N_OBS], or another file")
        values = sky_maps.maps_of(other, table, columns)
        if values.shape[1] != pixels.rings.size or sky.image is not None:
            raise ValueError(f"it has {values.shape[1]} HEALPix pixels, but the map has {pixels.rings.size}")
        return _Pixels(other, values.shape[1], 1).turned(values, True)


def _bad_and_weights(
    sky: SkyFile, pixels: _Pixels, maps: np.ndarray, options: Namespace
) -> tuple[Any, Any, tuple[str, ...]]:
    mask, weights, notes = _pixel_values("mask", sky, pixels, len(maps), options), None, tuple[str, ...]()
    bad = None if mask is None else mask != 0
    if bad is not None and bad.mean() > 0.5:
        notes = (f"--mask leaves out {bad.mean():.0%} of the sky; if 1 marks its good pixels, pass it as --weights",)
    for name, role in _NOISE.items():
        if (values := _pixel_values(name, sky, pixels, len(maps), options)) is not None:
            weights = to_weights(np.where(values > 0, values, 0), role)
            bad = (weights == 0) | (False if bad is None else bad)
            weights = weights[0] if len(weights) == 1 else weights
    return bad, weights, notes


def _each_field(result: Result) -> list[Result | None]:
    """T and polarisation, as the planes of a record."""
    if not np.ndim(result.lam):
        return [result]
    response: Any = result._response
    return [
        dataclasses.replace(
            result,
            **{name: getattr(result, name)[index] for name in ("lam", "sigma", "dof", "iterations", "converged")},
            warnings=(),
            _response=dataclasses.replace(response, beams=[response.beams[index]], filters=[response.filters[index]]),
        )
        for index in range(2)
    ]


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


def _check(job: Job, sky: SkyFile, options: Namespace) -> None:
    defaults = parser().parse_args(["run", "in", "-o", "out"])
    if refused := [flag(name) for name in _FLAT_ONLY if getattr(options, name) != getattr(defaults, name)]:
        raise ValueError(f"it is a map of the whole sky, which cannot take {', '.join(refused)}")
    if formats.format_of(job.target) != "fits":
        raise ValueError("it is a map of the whole sky, which can only be written as FITS")
    if beams.is_per_beam(str(sky.header.get("BUNIT", sky.header.get("TUNIT1", "")))):
        raise ValueError("its unit is per beam, which a new beam would falsify; convert it to a surface brightness")


def restore(job: Job, sky: SkyFile, options: Namespace, workers: int, policy: atomic.Policy) -> dict[str, Any]:
    """Write the output and its plot, and return the record."""
    _check(job, sky, options)
    notes: tuple[str, ...] = ()
    if sky.image is None:
        given = sky_maps.maps_of(sky, table := sky_maps.table_of(sky), sky.columns)
        if others := [name for name in table.columns.names if name not in sky.columns and name.upper() != "PIXEL"]:
            notes = (f"its columns {', '.join(others)} are kept as they were, and still describe the input",)
    else:
        data = formats.loaded(sky.image).data
        given = data.astype(checks.float_type(data.dtype), copy=False).reshape(-1, math.prod(data.shape[-2:]))
        if len(given) not in (1, 3) or (len(given) == 3 and set(sky.image.axes) & set("FT")):
            raise ValueError(f"it is a whole sky with {len(given)} planes, but must have one, or I, Q and U; split it")
        notes = tuple(
            f"its {each.name} is kept as it was, and still describes the input" for each in sky.image.extensions
        )
    pixels, (fwhm, beam, origin) = _Pixels(sky, given.shape[1], workers), _beam(sky, options)
    solver = Sky(pixels.rings, fwhm, beam, _target(options), options.lmax, workers)
    maps, signs = pixels.turned(given, True), np.array([[1], [1], [-1 if sky.is_iau else 1]], given.dtype)[: len(given)]
    bad, weights, doubts = _bad_and_weights(sky, pixels, maps, options)
    if (unseen := missing(maps)) is not None:
        bad = unseen | (False if bad is None else bad)
    maps *= signs
    before = maps.copy() if job.plot else maps
    result = solver.restore(maps, options.lam, bad, weights)

    aim = None
    if solver.aim is not None:
        aim = f"Gaussian {solver.aim.fwhm:.5g} arcmin" if solver.aim.fwhm else options.target.path.name
    fields = _each_field(result)
    around = doubts + (result.warnings if len(fields) > 1 else ()), notes
    record = provenance.describe(fields, options, origin, fwhm or windows.width_of(solver.beam[0]), aim, around)
    if job.plot is not None:
        from . import plots, sky_plot

        plots.save(
            job.plot, lambda: sky_plot.diagnosis(job.source.path.name, solver, before, maps, bad, result), policy
        )
    restored = pixels.turned(maps * signs, False)
    new: Any = restored.reshape(sky.image.shape) if sky.image else sky_maps.with_maps(sky, table, restored)
    change = provenance.amendment(record, _beam_cards(sky, solver), sky.header if sky.image else new.header, options)
    changes = {sky.hdu: dataclasses.replace(change, data=new)}
    atomic.publish(
        job.target,
        lambda stream: fits_writer.write(stream, job.target.name.lower(), sky.path, sky.stored, changes),
        policy,
    )
    return record
