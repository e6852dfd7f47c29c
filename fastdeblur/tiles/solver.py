"""The solve that all tiles of one image share. It pickles, and each process plans it once."""

import dataclasses
import functools
import hashlib
import itertools
import math
import pickle
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..blurs.base import Blur
from ..blurs.invariant import InvariantBlur
from ..common.decision import Decision
from ..common.options import Options, Rule
from ..common.result import Checks, Result
from ..common.warnings import Notices
from ..diagnostics.findings import findings, merged
from ..pipeline import diagnose
from ..pipeline.plan import Plan
from ..pipeline.prepare import Prepared, Preparer, Units
from ..runtime import memory_cache
from ..runtime.forking import cached_property
from ..solvers.cg.beam_step import BeamStep
from ..solvers.methods import holds_target
from ..transforms.fftw import fast_length
from .large_image import Box, Cutout, LargeImage
from .layout import Layout, Tile

_THIN = 0.8  # of its window; a thicker strip saves nothing


class Levels(NamedTuple):
    """What the sample says of the whole image, in the caller's units, so that each tile is judged as the whole is."""

    low: float = 0.0
    high: float = 0.0
    roughness: float = 0.0  #: of the busy pixels, which a hot pixel must stand out from
    root_weight: float = 1.0  #: the square root of the typical weight
    seeks_defects: bool = False
    seeks_rings: bool = False
    extremes: tuple[float, float] | None = None  #: of the whole image before any repair, for ``mask="auto"``
    filling: float = math.nan  #: the result where a window holds no data


class _PartPreparer(Preparer):
    """Gives a window the range of the whole image, so that only what is clipped in that is taken to be."""

    def __init__(self, extremes: tuple[float, float], gain: float, options: Options) -> None:
        super().__init__(None, None, gain, options)
        self._extremes = extremes

    def prepare(self, *arguments: Any, **keywords: Any) -> Prepared:
        prepared = super().prepare(*arguments, **keywords)
        low, high = (each / prepared.units.image for each in self._extremes)
        frame = dataclasses.replace(
            prepared.frame, low=min(low, prepared.frame.low), high=max(high, prepared.frame.high)
        )
        return dataclasses.replace(prepared, frame=frame)


def _both_ends(thickness: int) -> np.ndarray:
    """The indices of so many pixels at the two ends of an axis."""
    return np.r_[: thickness // 2, thickness // 2 - thickness : 0]


@dataclass(frozen=True, eq=False)
class TileSolver:
    """``options`` have the boundary of the image. The ``decision`` is the whole image's, in the caller's units."""

    blur: Blur
    dtype: np.dtype
    options: Options
    decision: Decision
    levels: Levels
    layout: Layout
    inner_boundary: str
    summary: Result  #: what is known before any tile is restored

    @cached_property
    def token(self) -> str:
        """Equal for equal solvers."""
        parts = self.blur, self.dtype, self.options, self.decision, self.levels, vars(self.layout), self.inner_boundary
        return hashlib.sha256(pickle.dumps(parts)).hexdigest()

    def _plan(self, window: Box, shape: tuple[int, ...], boundary: str, pads: tuple[int, ...]) -> Plan:
        options = dataclasses.replace(self.options, boundary=boundary)

        def planned(blur: Blur) -> Plan:
            plan = Plan(blur, self.dtype, options)
            if self.levels.extremes:
                plan.preparer = _PartPreparer(self.levels.extremes, plan.gain, options)
            return plan

        if self.blur.psf is None:
            return planned(self.blur.cropped(window))
        blur = InvariantBlur(shape, dataclasses.replace(self.blur.psf, pads=pads))
        make = functools.partial(planned, blur)
        return memory_cache.shared((TileSolver, self.token, boundary, shape, pads), make, lambda plan: plan.nbytes // 4)

    def _decision(self, plan: Plan, prepared: Prepared, options: Options) -> Decision:
        """The whole image's decision for one window, in its solvers' units."""
        decision = prepared.units.decision(self.decision, Units())
        decision = decision._replace(route=plan.solvers.routes(prepared.frame.weights).first)
        if np.ndim(options.background) and options.bounded:
            return decision._replace(background=options.background)
        if options.rule is Rule.AUTO and holds_target(options):  # the same beam needs a λ that follows the weights
            root_weight = math.sqrt(prepared.median_weight) * prepared.units.root_weight
            return decision._replace(lam=decision.lam * root_weight / self.levels.root_weight)
        return decision

    def _solve(self, window: Box, boundary: str, pixels: Cutout, pads: tuple[int, ...], core: Any = ...) -> Result:
        plan = self._plan(window, pixels.image.shape, boundary, pads)
        prepared = plan.prepare(pixels.image, plan.options, pixels.mask, pixels.weights)
        options = prepared.options(pixels.options(plan.options))
        decision = self._decision(plan, prepared, options)
        result = plan.carry_out(prepared.frame, decision, options)
        is_faster_than_whole = decision.route.direct and not self.decision.route.direct
        if is_faster_than_whole and (step := BeamStep.of(plan.solvers.problem, None, decision.lam)):
            result = dataclasses.replace(result, dof=plan.solvers.direct.dof(step.solve_lam))  # as the whole is fitted
        result = plan.for_caller(prepared, decision, result, self.options, result.warnings)
        return dataclasses.replace(result, mask=None, checks=prepared.with_repairs(result.checks, core))

    def _diagnose(self, tile: Tile, pixels: Cutout, restored: np.ndarray) -> Notices:
        """The warnings about defects and rings in the core."""
        levels, warnings = self.levels, Notices()
        if not (levels.seeks_defects or levels.seeks_rings):
            return warnings
        plan = self._plan(tile.window, pixels.image.shape, self.inner_boundary, self.layout.seams.pads)
        prepared = plan.prepare(pixels.image, plan.options, pixels.mask, pixels.weights)
        frame, units = prepared.frame, prepared.units
        low, high = min(frame.low, levels.low / units.image), max(frame.high, levels.high / units.image)
        frame = dataclasses.replace(frame, low=low, high=high)
        if levels.seeks_defects:
            warnings += findings(plan.defect_finder.find(frame, levels.roughness / units.sigma).flagged, tile.part)
        if levels.seeks_rings and self.decision.noise:
            restored = np.ascontiguousarray(restored if units.restored == 1 else restored / units.restored)
            noise = self.decision.noise.restored / units.restored
            warnings += diagnose.about_rings(plan, frame, restored, noise, tile.part)
        return warnings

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
        is_plain = not (self.options.nonlinear or self.options.check)
        if not (seams.pads and self.decision.exact and is_plain) or self.inner_boundary == "unknown":
            return self._solve(tile.window, self.decision.route.boundary, pixels, seams.pads, tile.inner)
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
        """The result for one core, from the pixels of its window."""
        if any(tile.rolls):
            pixels = pixels.changed(lambda part: np.roll(part, tile.rolls, range(part.ndim)))
        filled = pixels.fill_values(max(self.levels.high, -self.levels.low))
        pixels, warnings = pixels.without(filled), findings([filled] if filled else [], tile.part)
        if pixels.is_blank():
            blank = np.full(pixels.image[tile.inner].shape, self.levels.filling, self.dtype)
            return dataclasses.replace(self.summary, image=blank, dof=0.0, method="", warnings=warnings)
        if tile.edges:
            result = self._solve_at_edge(tile, pixels)
        else:
            result = self._solve(tile.window, self.inner_boundary, pixels, self.layout.seams.pads, tile.inner)
        core = result.image[tile.inner]
        warnings += self._diagnose(tile, pixels, result.image) + result.warnings
        result = dataclasses.replace(result, support=None if result.support is None else result.support[tile.inner])
        return dataclasses.replace(
            result, image=core, dof=result.dof * core.size / result.image.size, warnings=warnings, _response=None
        )

    def restore_into(self, large: LargeImage, out: Any, tile: Tile, support: Any = None) -> Result:
        """Read, restore and write one tile. Doing so twice does no harm."""
        result = self.restore(tile, *large.read([tile.source]))
        out[tile.core] = result.image
        if support is not None:
            support[tile.core] = np.zeros_like(result.image) if result.support is None else result.support
        return dataclasses.replace(result, image=None, curve=None, support=None)

    def total(self, results: Iterable[Result], image: Any) -> Result:
        """The result for the whole image, from those of all its tiles. Its checks are their medians."""
        each = list(results)
        checks = [result.checks for result in each if result.checks is not None]
        return dataclasses.replace(
            self.summary,
            image=image,
            dof=sum(result.dof for result in each),
            method="+".join(sorted({result.method for result in each} - {""})),
            iterations=max(result.iterations for result in each),
            converged=all(result.converged for result in each),
            checks=Checks.of_all(np.transpose(checks)) if checks else None,
            warnings=merged(text for result in (self.summary, *each) for text in result.warnings),
        )
