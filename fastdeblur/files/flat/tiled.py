"""Restoring an image in tiles, straight from its file into the output's draft."""

import dataclasses
import functools
import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ...common.options import Options
from ...common.result import Result
from ..formats import atomic, registry
from ..formats.file_array import Blank, FileArray
from ..formats.image_file import ImageFile
from ..formats.pictures import rounded
from ...pipeline.arguments import checked_options
from ...runtime import threads
from ...tiles.large_image import LargeImage, middle
from ...tiles.layout import Tile
from ...tiles.planning import plan_tiles
from ...tiles.solver import TileSolver
from .restore import Description, described, middle_of
from ..runs.outputs import Job
from ..inputs.planes import Index
from .problem import Restoration
from .capacity import check_tiles

#: Runs ``task(tile)`` for each tile, and yields the results in order.
Spread = Callable[[Callable[[Tile], Result], list[Tile]], Iterable[Result]]

_PLOTTED_SIDE = {1: 4096, 2: 1024, 3: 96}


@dataclass(frozen=True)
class _Finite:
    """An image in which infinity is NaN."""

    stored: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def dtype(self) -> np.dtype:
        return self.stored.dtype

    def __getitem__(self, box: Any) -> np.ndarray:
        with registry.reading():
            values = self.stored[box]
        return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values


@dataclass(frozen=True)
class _Scaled:
    """Divides what is written, and rounds it for a file of integers."""

    out: Any
    divisor: float

    def __setitem__(self, box: Any, values: np.ndarray) -> None:
        values = values if self.divisor == 1 else values / self.divisor
        self.out[box] = values if self.out.dtype.kind == "f" else rounded(values, self.out.dtype)


def _blank_output(draft: Path, job: Job, work: Restoration, description: Description, core: tuple[int, ...]) -> Any:
    image, (record, changes, _) = work.image, description
    if registry.format_of(job.target) == "zarr":
        from ..formats import zarr_store

        sides = dict(zip(work.planes.axes, core, strict=True))  # so that no two tiles share a chunk
        return zarr_store.create(
            draft, image, work.dtype, record, [sides.get(axis, 1) for axis in range(len(image.shape))]
        )
    with draft.open("wb") as stream:
        offset, dtype = registry.write(stream, job.target, image, Blank(image.shape, work.dtype), changes, record)
    atomic.check_room(draft)
    return FileArray(draft, offset, image.shape, dtype)


def _solvers(work: Restoration, images: dict[Index, LargeImage], workers: int) -> dict[Index, TileSolver]:
    """All planes have the cores of the first, which the output's chunks follow."""
    tile = work.arguments.tile

    def planned(options: Options) -> dict[Index, TileSolver]:
        solvers, core = {}, tile and (tile,) * len(work.planes.shape)
        for index, kernel in work.kernels.items():
            large = images[index]
            own = checked_options(options, background=large.background_option, center=kernel.center, workers=workers)
            solvers[index] = plan_tiles(large, kernel.argument(work.arguments), own, core)
            core = solvers[index].layout.core
        return solvers

    solvers, options = planned(work.options), work.options
    if options.pooled and isinstance(options.lam, str) and options.target is None and len(solvers) > 1:
        lam = math.exp(np.mean([math.log(solver.summary.lam) for solver in solvers.values()]))
        return planned(dataclasses.replace(options, lam=lam))  # another λ has other overlaps
    return solvers


def _plot(
    job: Job, work: Restoration, index: Index, result: Result, out: Any, divisor: float, policy: atomic.Policy
) -> None:
    from ...plotting import flat

    box = middle(work.planes.shape, _PLOTTED_SIDE[len(work.planes.shape)])
    shown = dataclasses.replace(result, image=work.planes.frame(out, index)[box] * divisor)
    flat.save(job, work, index, work.frame(index).image[box], shown, policy)


def restore(
    job: Job, image: ImageFile, options: Namespace, workers: int, policy: atomic.Policy, spread: Spread | None
) -> dict[str, Any]:
    """Write the output and its plot, and return the record. By default the tiles go to threads."""
    check_tiles(job, image)
    if not image.sliceable:
        image = registry.loaded(image)
    work = Restoration(image, options, workers)
    frames = {index: work.frame(index) for index in work.kernels}
    images = {index: frame._replace(image=_Finite(frame.image)) for index, frame in frames.items()}
    solvers = _solvers(work, images, workers)
    first = next(iter(solvers.values()))
    known = {index: solver.summary for index, solver in solvers.items()}
    description, results = described(job, work, known, first.options.target), {}
    spread = spread or functools.partial(threads.ordered_map, workers=workers)
    total = sum(math.prod(solver.layout.counts) for solver in solvers.values())
    with atomic.drafting(job.target, policy) as draft, tqdm(total=total, unit="tile", leave=False, disable=None) as bar:
        out = _blank_output(draft, job, work, description, first.layout.core)

        def counted(done: Iterable[Result]) -> Iterator[Result]:
            for result in done:
                bar.update()
                yield result

        for index, solver in solvers.items():
            target = _Scaled(work.planes.frame(out, index), description.divisors.get(index, 1.0))
            task = functools.partial(solver.restore_into, images[index], target)
            results[index] = solver.total(counted(spread(task, solver.layout.tiles())), None)
        for index in set(work.planes.indices + work.planes.alpha) - set(solvers):  # opacity, and blank planes
            for tile in first.layout.tiles():
                work.planes.frame(out, index)[tile.core] = work.planes.frame(image.data, index)[tile.core]
        if job.plot is not None:
            index = middle_of(results)
            _plot(job, work, index, results[index], out, description.divisors.get(index, 1.0), policy)
    return described(job, work, results, first.options.target).record
