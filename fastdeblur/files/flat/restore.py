"""The one flow of a flat image. Whole and tiled runs differ only in their ``Solver``."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...common import light
from ...common.result import Result, blended
from ...common.warnings import Notice
from ...observation.planes import Index
from ..formats import atomic, registry
from ..formats.file_array import converted, transposed
from ..formats.image_file import ImageFile
from ..inputs.pixel_maps import POWERS, why_blank
from ..job import Job, Record, Resources
from ..settings import Settings
from .capacity import check_tiles, wants_tiles
from .clipping import about_clipping
from .problem import Shared, problem_of
from .products import OutputContents
from .uncertainties import ErrorPlane
from .whole import WholePlanes

if TYPE_CHECKING:
    from .tiled import TiledPlanes

Solver: TypeAlias = "WholePlanes | TiledPlanes"


@dataclass(frozen=True)
class _OutputPlane:
    """Takes restored values, and stores them in ``out`` with the output's unit, encoding and type."""

    out: Any
    path: Path
    is_picture: bool
    divisor: float = 1
    white: float | None = None  #: if the values are linear light, and the file is sRGB
    original: Any = None  #: the input's values, which bad pixels keep if the output's type has no NaN
    strength: float = 1.0
    left_out: Any = None  #: the mask of the pixels whose values must not be blended in
    notes: list[Notice] = field(default_factory=list)

    def __setitem__(self, box: Any, values: np.ndarray) -> None:
        values = values if self.white is None else light.to_encoded(values.clip(0), self.white)
        if self.strength != 1:
            is_left_out = self.left_out is not None and self.left_out[box]
            values = blended(np.where(is_left_out, np.nan, self.original[box]), values, self.strength)
        values = values if self.divisor == 1 else values / self.divisor
        if self.out.dtype.kind != "f":
            original = self.original[box]
            values = np.where(np.isnan(values), original, values)
            self.notes.extend(about_clipping(values, original, self.out.dtype, self.path, self.is_picture))
        self.out[box] = converted(values, self.out.dtype)


def solver_for(job: Job, image: ImageFile, settings: Settings, resources: Resources, shared: Shared) -> Solver:
    """Read what the input needs, and decide whether it is solved whole or in tiles."""

    if not wants_tiles(job, image, settings):
        return WholePlanes(problem_of(registry.loaded(image), settings, resources.threads, shared))
    from .tiled import TiledPlanes  # most runs need no tiles, and start sooner without them

    check_tiles(job, image)
    image = image if image.sliceable else registry.loaded(image)
    return TiledPlanes(problem_of(image, settings, resources.threads, shared), resources)


def _plot(job: Job, solver: Solver, result: Result, out: Any, divisor: float) -> bytes:
    """The middle plane, or the middle of that if it is tiled."""
    from ...plotting import canvas
    from ...plotting.flat import diagnosis

    problem, box, title = solver.problem, solver.shown_box(solver.problem.middle), job.source.path.name
    planes, kernel, psf = problem.planes, problem.kernels[problem.middle], problem.central_psf
    image = np.asarray(problem.frame(problem.middle).image[box], float)
    restored, white = planes.frame(out, problem.middle)[box] * divisor, problem.model.white
    shown = dataclasses.replace(result, image=restored if white is None else light.to_linear(restored, white))
    blurring = {"psf": kernel.argument, "center": kernel.center}
    if len(planes.indices) > 1:
        title += f", {planes.noun} {planes.indices.index(problem.middle)} of {len(planes.indices)}"
    if is_part := image.shape != planes.shape_of(problem.middle):
        title, blurring = f"{title}, its middle", {"psf": psf.values, "center": psf.center}
    blurring["normalize"] = problem.settings.normalize
    stars = None if is_part or kernel.stars is None else kernel.stars.positions
    return canvas.png(
        lambda: diagnosis(title, image, shown, blurring, psf.values, stars, problem.model.linear.is_picture)
    )


def fill(
    job: Job, solver: Solver, products: OutputContents, arrays: dict[int, Any], policy: atomic.Policy
) -> tuple[Record, Result]:
    """Restore one image and its errors into these arrays, and write the job's plot. The result has no image."""
    problem, planes, out = solver.problem, solver.problem.planes, arrays[products.own]
    white, strength = problem.model.white, problem.settings.strength
    support = None if products.support is None else arrays[products.support]

    def output_of(index: Index) -> _OutputPlane:
        original = planes.frame(problem.image.data, index)
        frame, is_picture = planes.frame(out, index), problem.model.linear.is_picture
        mask = planes.frame(problem.model.linear.mask, index)
        return _OutputPlane(frame, job.target, is_picture, products.divisor(index), white, original, strength, mask)

    def errors_of(index: Index) -> list[ErrorPlane]:
        return [
            ErrorPlane(
                planes.frame(stored.data, index),
                planes.frame(arrays[hdu], index),
                POWERS[stored.role],
                products.divisor(index),
            )
            for hdu, stored in products.errors.items()
        ]

    def restore_plane(index: Index) -> Result:
        plane = output_of(index)
        result = solver.restore_into(index, plane, planes.frame(support, index))._weakened(strength)
        result = dataclasses.replace(result, warnings=(*result.warnings, *plane.notes[:1]))
        for errors in errors_of(index):
            solver.propagate(index, result, errors.variance_in, errors)
        pooled = problem.pooled
        return dataclasses.replace(result, curve=pooled.curve, criterion=pooled.criterion) if pooled else result

    results = problem.each(restore_plane, solver.in_turn)
    for index in {*planes.indices, *planes.alpha} - set(results):
        is_copied = index in planes.alpha or index in problem.model.linear.copied
        for box in planes.blocks(index):
            blank = np.full([run.stop - run.start for run in box], np.nan, problem.dtype)
            if is_copied:
                planes.frame(out, index)[box] = planes.frame(problem.image.data, index)[box]
            else:
                output_of(index)[box] = blank
            for errors in errors_of(index):
                errors[box] = errors.variance_in(box) if is_copied else blank
            if support is not None:
                planes.frame(support, index)[box] = np.zeros_like(blank)

    if job.plot is not None:  # before the output, whose presence then means that the job is complete
        picture = _plot(job, solver, results[problem.middle], out, products.divisor(problem.middle))
        atomic.publish(job.plot, picture, policy)
    return products.findings(results)


def restore(job: Job, solver: Solver, policy: atomic.Policy) -> tuple[Record, Result]:
    """Write the output and its plot. After tiles, the result's image has only a shape and a dtype."""
    if (cause := why_blank(solver.problem.settings)) and solver.problem.is_blank:
        raise ValueError(f"it has no usable pixel{cause}")
    products, order = (
        OutputContents(solver.problem, job.target),
        registry.stored_order(job.target, solver.problem.image),
    )
    with solver.writing(products, policy) as (arrays, finish):
        record, total = fill(job, solver, products, arrays, policy)
        return record, dataclasses.replace(total, image=transposed(finish(record), order))
