"""From the names of the bands to the outputs."""

import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from ...bands.call import checked_response
from ...common import checks
from ...common.result import Result
from ...common.warnings import Notices
from ...runtime import threads
from .. import FOR_BANDS, PER_BAND
from ..exposures.inputs import with_its_psf
from ..formats import atomic, registry
from ..formats.fits.sky_maps import SkyFile
from ..formats.image_file import Source
from ..inputs.companions import naming
from ..job import Job
from ..runs import opening, outputs
from ..settings import Settings, parse
from . import brightness
from .flat import FlatBands, FlatFile
from .sky import HealpixBands, HealpixFile

_FITS_NAME = re.compile(r"(?i).*\.(fits|fit|fts)")
_ENDINGS = re.compile(r"(?i)(\.ome)?\.\w+(\.(gz|bz2|fz))?$")


class Written(NamedTuple):
    """The results, a line about each, and the warnings."""

    results: list[Any]
    lines: list[str]
    warnings: Notices


def _width(result: Result, factor: float, unit: str) -> str:
    width = factor * np.mean(result.fwhm)
    return f"FWHM {width / 60:.4g} arcmin" if unit == "arcsec" and width > 60 else f"FWHM {width:.4g} {unit}"


def _settings_of_each(given: Mapping[str, Any], count: int) -> list[Settings]:
    if refused := given.keys() - {*PER_BAND, *FOR_BANDS}:
        raise TypeError(f"bands cannot take `{min(refused)}`; their settings are {', '.join((*PER_BAND, *FOR_BANDS))}")
    lists = {name: value for name in PER_BAND if isinstance(value := given.get(name), list)}
    for name, values in lists.items():
        if len(values) not in (1, count):
            raise ValueError(f"`{name}` has {len(values)} values for {count} files; pass one for all, or one for each")
    rows = [{**given, **{name: each[index % len(each)] for name, each in lists.items()}} for index in range(count)]
    # These go with a width or a PSF file, which only some of the bands may have.
    needs = {"moffat": "fwhm", "angle": "fwhm", "center": "psf", "psf_pixel_scale": "psf"}
    idle = [{name for name, needed in needs.items() if needed in lists and row[needed] is None} for row in rows]
    return [parse(row | dict.fromkeys(names)) for row, names in zip(rows, idle, strict=True)]


class Inputs:
    """Making one checks the settings, and reads no pixels."""

    def __init__(self, names: Sequence[str], out: str, flags: Mapping[str, Any]) -> None:
        named = [Source.of(Path(name)) for name in names]
        files = [each for given in named for each in outputs.files_in(given)]
        self.notes: Notices = outputs.about_skipped(named, Path(out))
        #: Each science image of each file, with the number and the settings of that file.
        self._images = [
            (job.source, index, settings)
            for index, (file, settings) in enumerate(zip(files, _settings_of_each(flags, len(files)), strict=True))
            for job in opening.image_jobs(Job(file, file.path, None), settings)
        ]
        self._files, self.settings = files, self._images[0][2]
        self.sources = [source for source, _, _ in self._images]
        if len({(each.path.resolve(), each.part) for each in self.sources}) < len(self.sources):
            raise ValueError("a band is given twice")

    def refuse_clashes(self, written: list[tuple[Path, str]]) -> None:
        read = [*self.sources, *(file for _, _, each in self._images for file in each.files.values())]
        outputs.refuse_clashes([Job(each, Path(), None) for each in read], written, self.settings, resumes=False)

    def read(self) -> FlatBands | HealpixBands:
        names = [each.path.name for each in self._files]
        workers, files = checks.worker_count(self.settings.workers), list[Any]()
        for source, index, settings in self._images:
            with naming(name := source.path.name + (f"[{source.part}]" if source.part else "")):
                found = opening.opened(Job(source, Path(), None), settings)
                if files and isinstance(found, SkyFile) != isinstance(files[0], HealpixFile):
                    raise ValueError(
                        f"of it and {names[0]}, only one is a map of the whole sky; cut a patch out of that"
                    )
                if isinstance(found, SkyFile):
                    files.append(HealpixFile(name, found, settings, workers))
                else:
                    files.append(
                        FlatFile(name, registry.loaded(found), with_its_psf(found, settings, index, names), workers)
                    )
            self.notes += tuple(notice.about(name).advising((*PER_BAND, *FOR_BANDS)) for notice in files[-1].notes)
        return HealpixBands(files, workers) if isinstance(files[0], HealpixFile) else FlatBands(files, workers)

    def write(self, path: Path, hdus: list[Any]) -> None:
        first = hdus[0]
        start = (
            [fits.PrimaryHDU(), first]
            if isinstance(first, fits.BinTableHDU)
            else [fits.PrimaryHDU(first.data, first.header)]
        )
        with atomic.drafting(path, self.policy) as draft, draft.open("wb") as stream:
            fits.HDUList(start + hdus[1:]).writeto(stream, output_verify="silentfix+ignore")

    @property
    def policy(self) -> atomic.Policy:
        return "replace" if self.settings.overwrite else "refuse"


def _name_in_folder(source: Source) -> str:
    return _ENDINGS.sub("", source.path.name) + ".fits"


@threads.serial_blas
def match(names: Sequence[str], out: str, flags: Mapping[str, Any]) -> Written:
    """``out`` is a folder for a file of each input, or one FITS file for all."""
    inputs, is_one = Inputs(names, out, flags), bool(_FITS_NAME.fullmatch(out))
    if not is_one and (registry.known_format(Path(out)) or Path(out).is_file()):
        raise ValueError(f"`out` {out} must be a folder, or end in .fits")
    paths = [Path(out) if is_one else Path(out, _name_in_folder(each)) for each in inputs.sources]
    owners = (out if is_one else str(each.path) for each in inputs.sources)
    inputs.refuse_clashes(list(dict.fromkeys(zip(paths, owners, strict=True))))
    bands = inputs.read()
    files: dict[Path, list[Any]] = {}
    results = []
    for number, (path, (hdus, found)) in enumerate(zip(paths, bands.matched(), strict=True), 1):
        for hdu in hdus if paths.count(path) > 1 else ():
            hdu.ver = paths[:number].count(path)
        files.setdefault(path, []).extend(hdus)
        results += [(each, path) for each in found]
    for path, hdus in files.items():
        inputs.write(path, hdus)
    lines = [
        f"{path}: {name}, {_width(each, *width)}, noise times {np.mean(each.noise_gain):.3g}"
        for (each, path), (name, _), width in zip(results, bands.units, bands.widths, strict=True)
    ]
    notes = (notice for each, _ in results for notice in each.warnings)
    return Written([each for each, _ in results], lines, (*inputs.notes, *notes))


@threads.serial_blas
def separate(
    names: Sequence[str], out: str, frequencies: Sequence[float] | None, response: Any, flags: Mapping[str, Any]
) -> Written:
    """``frequencies`` are in GHz. ``flags`` may also have ``plot``."""
    inputs = Inputs(names, out, {name: value for name, value in flags.items() if name != "plot"})
    if not _FITS_NAME.fullmatch(out):
        raise ValueError(f"`out` {out} must end in .fits")
    (job,), _ = outputs.jobs_of(inputs.sources[:1], out, False, parse({"plot": flags.get("plot")}))
    inputs.refuse_clashes(outputs.files_of([job], None))
    bands = inputs.read()
    sizes = checked_response(response, len(bands.units))
    factors, unit = brightness.in_one_unit(bands.units, bands.pixel_area, frequencies, response is None)
    titles = [name for name, _ in bands.units]
    history = [
        f"separated from band {number}, {name}, times {factor:.6g}, with a response of {size:.6g}"
        for number, (name, factor, size) in enumerate(zip(titles, factors, sizes, strict=True), 1)
    ]
    hdus, found = bands.separated(factors, unit, sizes, history)
    inputs.write(job.target, hdus)
    if job.plot:
        from ...plotting import canvas
        from ...plotting.bands import separation

        picture = canvas.png(
            functools.partial(separation, f"{job.target.name} {unit and f'({unit})'}", found, titles, bands.pixel_area)
        )
        atomic.publish(job.plot, picture, inputs.policy)
    line = f"{out}: from {len(titles)} bands, {_width(found, *bands.widths[0])}"
    return Written([found], [line], inputs.notes + found.warnings)
