"""A file of several images: the chips of a camera, the series of a TIFF, or the fields of a plate.

The images are restored in turn into a scratch file, so that one is in memory at a time, and the output is then written
in one pass.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.result import Result
from ...common.warnings import Notice, Notices
from ...runtime import progress
from .. import provenance
from ..formats import atomic, registry
from ..formats.file_array import Blank, FileArray, write_pixels
from ..formats.image_file import ImageFile, Output
from ..inputs.pixel_maps import why_blank
from ..job import Job, Record
from ..settings import Settings
from .products import OutputContents
from .restore import Solver, fill
from .whole import WholePlanes


def _appended(scratch: Path, data: np.ndarray | Blank) -> FileArray:
    with scratch.open("r+b") as stream:
        stream.seek(0, 2)
        return FileArray(scratch, write_pixels(stream, data, data.dtype), data.shape, data.dtype)


def _restored(job: Job, solver: Solver, scratch: Path, policy: atomic.Policy) -> tuple[Output, Result]:
    products, shape = OutputContents(solver.problem, job.target), solver.problem.image.shape
    if isinstance(solver, WholePlanes):
        held = {hdu: np.empty(shape, dtype) for hdu, dtype in products.types.items()}
        record, result = fill(job, solver, products, held, policy)
        arrays = {hdu: _appended(scratch, array) for hdu, array in held.items()}
    else:
        arrays = {hdu: _appended(scratch, Blank(shape, dtype, shape)) for hdu, dtype in products.types.items()}
        record, result = fill(job, solver, products, arrays, policy)
    return products.output(record, arrays), result


def _warnings(results: dict[str, Result]) -> Notices:
    """The first warning of each kind, with the names of its images unless all have that same warning."""
    found: dict[str, dict[str, Notice]] = {}
    for name, result in results.items():
        for notice in result.warnings:
            found.setdefault(provenance.kind_of(notice), {}).setdefault(name, notice)
    notices = []
    for by_image in found.values():
        (name, first), *others = by_image.items()
        is_common = list(by_image.values()) == [first] * len(results)
        notices.append(first if is_common else first.about(name + f" and {len(others)} more" * bool(others)))
    return tuple(notices)


def _reasons(results: dict[str, Result]) -> tuple[str, ...]:
    """The first image's, and the last reason of each image for which other flags were chosen."""
    first = next(iter(results.values())).reasons
    return *first, *(f"{name}: {each.reasons[-1]}" for name, each in results.items() if each.reasons[-1:] != first[-1:])


def _about_blank(name: str, image: ImageFile) -> Notice:
    """A dead chip or an empty well does not stop the others."""
    if image.header is None:
        return Notice("part-left-out", f"the output lacks {name}, which has no usable pixel")
    return Notice("kept-unchanged", f"{name} has no usable pixel, and was copied")


def restore(
    job: Job,
    images: dict[str, ImageFile],
    solver_for: Callable[[ImageFile], Solver],
    settings: Settings,
    policy: atomic.Policy,
) -> tuple[Record, Result]:
    """Write the output, and a plot of the first image. ``images`` are keyed by the names that messages give them.

    The result's image is a list with a ``Blank`` for each.
    """
    outputs: list[Output] = []
    results: dict[str, Result] = {}
    notes = Notices()
    with atomic.drafting(job.target, policy) as draft, atomic.scratch(job.target) as scratch:
        for number, (name, image) in enumerate(images.items(), 1):
            own = job._replace(plot=None) if outputs else job
            try:
                with progress.within(f"image {number} of {len(images)}"):
                    progress.stage("reading")
                    if (solver := solver_for(image)).problem.is_blank:
                        notes += (_about_blank(name, image),)
                        continue
                    output, results[name] = _restored(own, solver, scratch, policy)
                del solver
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from error
            on_disk = dataclasses.replace(image, optics=output.source.optics)
            outputs.append(output._replace(source=on_disk))
        if not outputs:
            raise ValueError(f"none of its images has a usable pixel{why_blank(settings)}")
        total = provenance.joined(list(results.values()))
        total = dataclasses.replace(total, warnings=_warnings(results) + notes, reasons=_reasons(results))
        record = _record(total, [output.record for output in outputs], settings)
        record["images"] = [output.source.part for output in outputs]
        registry.write_all(draft, outputs, provenance.without_folders(record, settings.files.values()))
    blanks = [Blank(output.data.shape, output.data.dtype, output.data.shape) for output in outputs]
    orders = [registry.stored_order(job.target, output.source) for output in outputs]
    return record, dataclasses.replace(total, image=list(map(Blank.transpose, blanks, orders)))


def _record(total: Result, records: Sequence[Mapping[str, Any]], settings: Settings) -> Record:
    """The PSF and the target are those of the first image, as a cube's are those of its middle plane."""
    first = records[0]
    record = provenance.record_of(total, settings, first["psf"], provenance.median(first["psf_fwhm"]), first["target"])
    return record | {"penalty": first["penalty"]}
