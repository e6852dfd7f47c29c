"""Solving planes in tiles, straight from the input's file into the output's draft."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ...common.options import Options
from ...common.result import Result
from ...observation.planes import Index
from ...pipeline.arguments import checked_options
from ...pipeline.plan import Plan
from ...pipeline.pooling import Pool
from ...pipeline.variance import restored_variance
from ...runtime import memory_cache, threads
from ...runtime.forking import cached_property
from ...tiles.large_image import Box, middle
from ...tiles.planning import plan_tiles, pool_of
from ...tiles.solver import TileSolver
from ..formats import atomic, registry
from ..formats.file_array import Blank
from ..job import Record, Resources
from .problem import ImageProblem
from .products import OutputContents

_PLOTTED_SIDE = {1: 4096, 2: 1024, 3: 96}  # by the number of axes; at most 2²⁰ pixels, as a plot blurs them again
# ``restored_variance`` measures its correction for the edges in a frame of up to 80 pixels, and applies it to the outer
# quarter of that. So a window is at least as long as that frame, and its inner edges stay this far from the tile.
_MIN_WINDOW = 80
_EDGE_ZONE = 20


def _plan_of(solver: TileSolver, window: Box) -> Plan:
    """With one PSF, all windows of one shape share a plan, and so the edge correction that is cached with it."""
    blur = solver.blur.cropped(window)
    key = _plan_of, solver.token, repr(window) if blur.psf is None else blur.shape
    return memory_cache.shared(key, lambda: Plan(blur, solver.dtype, solver.options), lambda plan: plan.nbytes // 4)


class TiledPlanes:
    """The planes are solved in turn, and their tiles share the threads or the cluster. See ``WholePlanes``."""

    in_turn = True

    def __init__(self, problem: ImageProblem, resources: Resources) -> None:
        self.problem, self._on_tile = problem, resources.on_tile
        self._spread = resources.spread or functools.partial(threads.ordered_map, workers=problem.workers)
        self._finished = itertools.count(1)

    def _options(self, index: Index) -> Options:
        problem = self.problem
        background, center = problem.frame(index).background_option, problem.kernels[index].center
        return checked_options(problem.options, background=background, center=center, workers=problem.workers)

    @cached_property
    def _solvers(self) -> dict[Index, TileSolver]:
        """All planes have the tiles of the first, which the output's chunks follow."""
        problem, solvers = self.problem, dict[Index, TileSolver]()
        asked = (problem.settings.tile,) * len(problem.planes.shape) if problem.settings.tile else None

        def plan(index: Index) -> None:
            core = next((solver.layout.core for solver in solvers.values()), asked)
            psf = problem.kernels[index].argument
            solvers[index] = plan_tiles(problem.frame(index), psf, self._options(index), core)

        problem.each(plan, in_turn=True)
        return solvers

    def pool(self, index: Index) -> Pool:
        psf = self.problem.kernels[index].argument
        return pool_of(self.problem.frame(index), psf, self._options(index))

    @contextlib.contextmanager
    def writing(
        self, products: OutputContents, policy: atomic.Policy
    ) -> Iterator[tuple[dict[int, Any], Callable[..., Any]]]:
        """The draft is written first with what is known before the solves, and its record is updated after them."""
        planes, core = self.problem.planes, next(iter(self._solvers.values())).layout.core
        sides = dict(zip(planes.axes, np.multiply(core, planes.steps).tolist(), strict=True))
        shape = self.problem.image.shape
        chunks = tuple(sides.get(axis, 1) for axis in range(len(shape)))
        blanks = {hdu: Blank(shape, dtype, chunks) for hdu, dtype in products.types.items()}
        planned, _ = products.findings({index: solver.summary for index, solver in self._solvers.items()})
        first = products.output(planned, blanks)
        with atomic.drafting(first.path, policy) as draft:
            arrays = registry.write(draft, first)
            atomic.check_room(draft)

            def finish(record: Record) -> Any:
                registry.update(draft, products.output(record, blanks))
                return blanks[products.own]

            yield arrays, finish

    def _counted(self, results: Iterable[Result]) -> Iterator[Result]:
        total = sum(math.prod(solver.layout.counts) for solver in self._solvers.values())
        for result in results:
            if self._on_tile:
                self._on_tile(next(self._finished), total)
            yield result

    def restore_into(self, index: Index, out: Any, support: Any) -> Result:
        solver = self._solvers[index]
        task = functools.partial(solver.restore_into, self.problem.frame(index), out, support=support)
        result = solver.total(self._counted(self._spread(task, solver.layout.tiles())), None)
        new = tuple(notice for notice in result.warnings if notice not in self.problem.input_notes)
        return dataclasses.replace(result, warnings=new)

    def propagate(self, index: Index, result: Result, variance_in: Callable[[Box], np.ndarray], out: Any) -> None:
        """Tile by tile, on this machine's threads. The squared filter is shorter than the overlap of the solve."""
        solver, shape = self._solvers[index], self.problem.planes.shape_of(index)
        margins = [max(overlap, _EDGE_ZONE) for overlap in solver.layout.seams.overlap]

        def one(core: Box) -> None:
            window = tuple(
                slice(max(min(c.start - m, n - _MIN_WINDOW), 0), min(max(c.stop + m, _MIN_WINDOW), n))
                for c, m, n in zip(core, margins, shape, strict=True)
            )
            inner = tuple(slice(c.start - w.start, c.stop - w.start) for c, w in zip(core, window, strict=True))
            variance, weights = variance_in(window), self.problem.fit_weights(index, window)
            plan = _plan_of(solver, window)
            out[core] = restored_variance(plan, result.lam, result.boundary, variance, weights, 1)[inner]

        for _ in threads.ordered_map(one, self.problem.planes.blocks(index, solver.layout.core), self.problem.workers):
            pass

    def shown_box(self, index: Index) -> Box:
        return middle(self.problem.planes.shape_of(index), _PLOTTED_SIDE[len(self.problem.planes.shape)])
