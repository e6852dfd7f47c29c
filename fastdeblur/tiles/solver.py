"""The solve that all tiles of one image share. It pickles, and each process plans it once."""

import dataclasses
import functools
import hashlib
import itertools
import pickle
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.options import Options
from ..common.result import Result
from ..pipeline.plan import Plan
from ..psf.grid import Field
from ..psf.kernel import PSF
from ..runtime import memory_cache
from ..runtime.forking import cached_property
from ..transforms.fftw import fast_length
from .large_image import Box, Cutout, LargeImage
from .layout import Layout, Tile

_THIN = 0.8  # of its window; a thicker strip saves nothing
_MOST_WARNINGS = 5


def _within(model: PSF | Field, window: Box) -> PSF | Field:
    """A grid's nodes that reach a window, in its coordinates."""
    if isinstance(model, PSF):
        return model
    used = []
    for nodes, run, side in zip(model.positions, window, model.psfs.shape[2:], strict=True):
        first, last = np.searchsorted(nodes, (run.start - side, run.stop + side))
        used.append(slice(max(first - 1, 0), last + 1))
    positions = tuple(nodes[some] - run.start for nodes, some, run in zip(model.positions, used, window, strict=True))
    return dataclasses.replace(model, psfs=model.psfs[tuple(used)], positions=positions)


def _both_ends(thickness: int) -> np.ndarray:
    """The indices of so many pixels at the two ends of an axis."""
    return np.r_[: thickness // 2, thickness // 2 - thickness : 0]


@dataclass(frozen=True, eq=False)
class TileSolver:
    """``options`` have the boundary of the image, and the λ that tiles are given."""

    model: PSF | Field
    dtype: np.dtype
    options: Options
    layout: Layout
    inner_boundary: str
    summary: Result  #: what is known before any tile is restored

    @cached_property
    def token(self) -> str:
        """Equal for equal solvers."""
        parts = self.model, self.dtype, self.options, vars(self.layout), self.inner_boundary
        return hashlib.sha256(pickle.dumps(parts)).hexdigest()

    def _plan(self, window: Box, shape: tuple[int, ...], boundary: str, pads: tuple[int, ...]) -> Plan:
        options = dataclasses.replace(self.options, boundary=boundary)
        model = _within(self.model, window)
        if isinstance(model, Field):
            return Plan(shape, model, self.dtype, options)
        make = functools.partial(Plan, shape, dataclasses.replace(model, pads=pads), self.dtype, options)
        return memory_cache.shared((TileSolver, self.token, boundary, shape, pads), make, lambda plan: plan.nbytes // 4)

    def _solve(self, window: Box, boundary: str, pixels: Cutout, pads: tuple[int, ...]) -> Result:
        plan = self._plan(window, pixels.image.shape, boundary, pads)
        options = plan.options
        if not isinstance(pixels.background, str):
            options = dataclasses.replace(options, background=pixels.background)
        return plan.solve(pixels.image, options, pixels.mask, pixels.weights)

    def _solve_across(self, window: Box, axes: Collection[int], pixels: Cutout) -> Result:
        """With an unknown boundary across these axes alone. Without a corner between two of them, that is one step."""
        shape = pixels.image.shape
        margins = [(0, 0 if axis in axes else fast_length(length) - length) for axis, length in enumerate(shape)]
        pads = tuple(pad if axis in axes else 0 for axis, pad in enumerate(self.layout.seams.pads))
        longer = pixels.changed(lambda part: np.pad(part, margins, "symmetric"))
        result = self._solve(window, "unknown" if axes else self.inner_boundary, longer, pads)
        image = result.image[tuple(map(slice, shape))]
        return dataclasses.replace(result, image=image, dof=result.dof * image.size / result.image.size)

    def _solve_at_edge(self, tile: Tile, pixels: Cutout) -> Result:
        """An unknown boundary matters only within the overlap of an edge.

        So it is solved for in a thin strip along each edge, and then where the strips cross.
        """
        layout, seams, shape = self.layout, self.layout.seams, pixels.image.shape
        if not seams.pads or self.options.nonlinear or self.inner_boundary == "unknown":
            return self._solve(tile.window, self.options.boundary, pixels, seams.pads)
        thin = [axis for axis in tile.edges if layout.strip(axis, seams.overlap[axis]) <= _THIN * shape[axis]]
        thick = set(tile.edges) - set(thin)
        first = self._solve_across(tile.window, thick, pixels)
        strips = list[Result]()
        for axes in (some for count in range(len(thin)) for some in itertools.combinations(thin, count + 1)):
            strip, rims = pixels, list(map(np.arange, shape))
            for axis in axes:
                reach = (seams.edge_overlap if thick or len(axes) > 1 else seams.overlap)[axis]
                if (thickness := layout.strip(axis, reach)) < shape[axis]:
                    strip = strip.changed(functools.partial(np.take, indices=_both_ends(thickness), axis=axis))
                rims[axis] = _both_ends(min(2 * reach, shape[axis]))
            if not strip.is_blank():
                strips.append(self._solve_across(tile.window, {*thick, *axes}, strip))
                first.image[np.ix_(*rims)] = strips[-1].image[np.ix_(*rims)]
        return dataclasses.replace(
            first,
            method=(strips or [first])[-1].method,
            iterations=max(each.iterations for each in (first, *strips)),
            converged=all(each.converged for each in (first, *strips)),
            warnings=first.warnings + tuple(text for each in strips if not each.converged for text in each.warnings),
        )

    def restore(self, tile: Tile, pixels: Cutout) -> Result:
        """The result for one core, from the pixels of its window. It is NaN if they hold no data."""
        if pixels.is_blank():
            blank = np.full(pixels.image[tile.inner].shape, np.nan, self.dtype)
            return dataclasses.replace(self.summary, image=blank, dof=0.0, method="", warnings=())
        if any(tile.rolls):
            pixels = pixels.changed(lambda part: np.roll(part, tile.rolls, range(part.ndim)))
        if tile.edges:
            result = self._solve_at_edge(tile, pixels)
        else:
            result = self._solve(tile.window, self.inner_boundary, pixels, self.layout.seams.pads)
        corner = tuple(run.start for run in tile.window)
        core = result.image[tile.inner]
        warnings = tuple(f"in the window from {corner}: {text}" for text in result.warnings)
        return dataclasses.replace(
            result, image=core, dof=result.dof * core.size / result.image.size, warnings=warnings, _response=None
        )

    def restore_into(self, large: LargeImage, out: Any, tile: Tile) -> Result:
        """Read, restore and write one tile. Doing so twice does no harm."""
        result = self.restore(tile, *large.read([tile.source]))
        out[tile.core] = result.image
        return dataclasses.replace(result, image=None, curve=None)

    def total(self, results: Iterable[Result], image: Any) -> Result:
        """The result for the whole image, from those of all its tiles."""
        each = list(results)
        warnings = [text for result in each for text in result.warnings]
        if len(warnings) > _MOST_WARNINGS:
            warnings[_MOST_WARNINGS:] = [f"and {len(warnings) - _MOST_WARNINGS} more warnings from other windows"]
        return dataclasses.replace(
            self.summary,
            image=image,
            dof=sum(result.dof for result in each),
            method="+".join(sorted({result.method for result in each} - {""})),
            iterations=max(result.iterations for result in each),
            converged=all(result.converged for result in each),
            warnings=self.summary.warnings + tuple(warnings),
        )
