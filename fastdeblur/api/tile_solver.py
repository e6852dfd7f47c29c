"""The solve that all tiles of one image share. It pickles, and each process plans it once."""

import dataclasses
import functools
import hashlib
import math
import pickle
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks
from ..common.options import Options
from ..common.result import Result
from ..operators.torus import torus_shape, with_pad
from ..psf.grid import Field
from ..psf.invariant import PSF
from ..psf.model import central_psf, local_psfs
from ..psf.separable import SeparableBlur
from ..regularization.response import PointResponse
from ..runtime import memory_cache
from ..runtime.forking import cached_property
from ..solvers.methods import METHODS
from ..transforms.fftw import fast_length
from .large_image import Box, LargeImage, Pixels, is_lazy
from .plan import Plan, with_target
from .planning import model_for, notes_for
from .sampling import Findings, survey
from .tile_layout import MOST_OVERLAP, Layout, Tile, overlaps

_UNSEEN, _LEAST_CONTRAST, _MOST_CONTRAST = 0.03, 1e3, 1e6  # of the noise; and a bright source that no sample held
_WIDE_PAD = {1: 1024, 2: 160, 3: 48}  # across a wider one, the edges hardly feel each other
_TOO_LONG = (
    "the restoring filter is longer than the widest overlap, as when the PSF's spectrum has zeros at low noise. "
    "The tiles differ from a solve of the whole by about the restored noise; a larger lam shortens the filter"
)
_THIN = 0.8  # of its window; a thicker strip saves nothing
_MOST_WARNINGS, _MOST_NODES = 5, 9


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


def _checked(psf: Any, shape: tuple[int, ...], options: Options) -> PSF | Field:
    method, model = METHODS[options.method], model_for(psf, shape, options)
    if isinstance(model, SeparableBlur):
        raise ValueError("a SeparableBlur's matrices span the whole image, so it cannot be tiled; use a PSFGrid")
    if not method.linear and not method.constrained:
        raise ValueError(
            f"method={options.method!r} would stop at another step in each tile; use nonnegative or poisson"
        )
    if options.lam == "cv":
        raise ValueError("lam='cv' needs the whole image at once; use lam='gcv'")
    if options.boundary == "periodic" and isinstance(model, Field):
        raise ValueError("a PSFGrid cannot be tiled with boundary='periodic'; use another boundary")
    return model


@dataclass(frozen=True, eq=False)
class TileSolver:
    """``options`` have the boundary of the image, and the λ that tiles are given."""

    model: PSF | Field
    dtype: np.dtype
    options: Options
    layout: Layout
    inner_boundary: str
    summary: Result  #: what is known before any tile is restored
    linear_lam: float | None = None  #: where a non-linear solve starts

    @classmethod
    def of(
        cls,
        large: LargeImage,
        psf: Any,
        options: Options,
        core: Sequence[int] | None,
        grain: Sequence[int] | None = None,
    ) -> "TileSolver":
        """Survey the image, and lay out its tiles."""
        shape, dtype = large.shape, checks.float_type(large.parts[0].dtype)
        model = _checked(psf, shape, options)
        options = with_target(options, [model], shape)
        needs_no_data = not isinstance(options.lam, str) and options.boundary != "auto" and not options.nonlinear
        if needs_no_data and is_lazy(large.parts[0]) and large.parts[2] is None:
            found = Findings(lam := float(options.lam), lam, lam)
        else:
            found = survey(large, model, dtype, options)
        boundary = options.boundary
        if boundary == "auto":
            boundary = "reflexive" if found.mirror else METHODS[options.method].boundaries[0]

        psfs, target = local_psfs(model, shape), options.target and options.target.psf
        tail = _UNSEEN / min(max(found.contrast, _LEAST_CONTRAST), _MOST_CONTRAST)
        widest = sorted(psfs, key=lambda each: np.sum(each.values**2))[:: math.ceil(len(psfs) / _MOST_NODES)]
        filters = widest, shape, options.quadratic_penalty, found.longest_lam, target
        overlap = overlaps(*filters, tail)
        inner = "periodic" if isinstance(model, PSF) and not model.symmetric else "reflexive"
        if boundary == "periodic" or options.method not in ("auto", "cg", "admm"):
            inner = boundary
        elif MOST_OVERLAP[len(shape)] in overlap and boundary == "unknown":
            # The filter is too long to hide a wrong edge. One that is solved for is wrong only by the noise.
            inner, overlap = boundary, overlaps(*filters, _UNSEEN / 4, 2)
        pads = []
        if boundary == "unknown" and isinstance(model, PSF):
            pads = np.minimum(
                np.subtract(torus_shape(shape, model), shape), np.maximum(_WIDE_PAD[len(shape)], model.values.shape)
            ).tolist()
        layout = Layout(shape, overlap, core, boundary == "periodic", pads, grain)

        response = (
            None
            if options.nonlinear
            else PointResponse(central_psf(model, shape), shape, options.penalty, found.typical_lam, 1, target)
        )
        is_cut = any(
            o == MOST_OVERLAP[len(shape)] and count > 1 for o, count in zip(overlap, layout.counts, strict=True)
        )
        warnings = notes_for(psf, model, options) + found.warnings + (_TOO_LONG,) * is_cut
        summary = Result(
            None,
            found.lam,
            found.sigma,
            math.nan,
            boundary,
            "tiled",
            0,
            True,
            found.curve,
            found.criterion,
            warnings,
            _response=response,
        )
        stays_automatic = options.lam == "auto" and (options.nonlinear or (target and large.parts[2] is not None))
        given = options.lam if options.nonlinear or stays_automatic else found.lam
        background = 0.0 if found.background is None else found.background
        each = dataclasses.replace(options, lam=given, boundary=boundary, background=background, workers=1, pooled=True)
        solver = cls(model, dtype, each, layout, inner, summary, found.lam if options.nonlinear else None)
        return solver._with_strength(large, found.busy_place, options.workers) if options.nonlinear else solver

    def _with_strength(self, large: LargeImage, place: tuple[int, ...], workers: int) -> "TileSolver":
        """A non-linear problem takes its λ from one window with a good share of the detail."""
        if not isinstance(self.options.lam, str):
            summary = dataclasses.replace(self.summary, lam=self.options.lam)
            return dataclasses.replace(self, summary=summary)
        tile = self.layout.around(tuple(slice(at, at + 1) for at in place))
        alone = dataclasses.replace(self, options=dataclasses.replace(self.options, pooled=False, workers=workers))
        lam = alone.restore(tile, *large.read([tile.source])).lam
        is_local = self.options.poisson and self.options.penalty != "tv"
        options = self.options if is_local else dataclasses.replace(self.options, lam=lam)
        return dataclasses.replace(self, summary=dataclasses.replace(self.summary, lam=lam), options=options)

    @cached_property
    def token(self) -> str:
        """Equal for equal solvers."""
        return hashlib.sha256(
            pickle.dumps(
                (self.model, self.dtype, self.options, vars(self.layout), self.inner_boundary, self.linear_lam)
            )
        ).hexdigest()

    def _solve(self, window: Box, boundary: str, pixels: Pixels) -> Result:
        options, model = dataclasses.replace(self.options, boundary=boundary), _within(self.model, window)
        if isinstance(model, Field):
            plan = Plan(pixels.image.shape, model, self.dtype, options)
        else:
            model = with_pad(model, self.layout.pads) if boundary == "unknown" and self.layout.pads else model
            make = functools.partial(Plan, pixels.image.shape, model, self.dtype, options)
            plan = memory_cache.shared(
                (TileSolver, self.token, boundary, pixels.image.shape), make, lambda p: p.nbytes // 4
            )
        options = (
            plan.options
            if isinstance(pixels.background, str)
            else dataclasses.replace(plan.options, background=pixels.background)
        )
        return plan.solve(pixels.image, options, pixels.mask, pixels.weights, pooled_lam=self.linear_lam)

    def _solve_at_edge(self, tile: Tile, pixels: Pixels) -> Result:
        """An unknown boundary matters only within the overlap of an edge. So it is solved for in thin strips there."""
        layout, shape = self.layout, pixels.image.shape
        thin = {axis: layout.strip(axis) for axis in tile.edges} if layout.pads else {}
        if (
            not thin
            or self.options.nonlinear
            or self.inner_boundary == "unknown"
            or any(n > _THIN * shape[a] for a, n in thin.items())
        ):
            return self._solve(tile.window, self.options.boundary, pixels)
        margins = [(0, fast_length(length) - length) for length in shape]
        result = self._solve(
            tile.window, self.inner_boundary, pixels.changed(lambda part: np.pad(part, margins, "symmetric"))
        )
        image, strips = result.image[tuple(map(slice, shape))], [result]
        for axis, length in thin.items():
            kept, rim = (np.r_[: n // 2, n // 2 - n : 0] for n in (length, 2 * layout.overlap[axis]))
            if (strip := pixels.changed(functools.partial(np.take, indices=kept, axis=axis))).usable().any():
                strips.append(self._solve(tile.window, "unknown", strip))
                np.moveaxis(image, axis, 0)[rim] = np.moveaxis(strips[-1].image, axis, 0)[rim]
        dof, converged = result.dof * image.size / result.image.size, all(each.converged for each in strips)
        warnings = result.warnings + tuple(text for each in strips[1:] if not each.converged for text in each.warnings)
        return dataclasses.replace(strips[-1], image=image, dof=dof, converged=converged, warnings=warnings)

    def restore(self, tile: Tile, pixels: Pixels) -> Result:
        """The result for one core, from the pixels of its window. It is NaN if they hold no data."""
        first = (0,) * pixels.image.ndim
        if (
            pixels.mask is not None or pixels.weights is not None or np.isnan(pixels.image[first])
        ) and not pixels.usable().any():
            blank = np.full(pixels.image[tile.inner].shape, np.nan, self.dtype)
            return dataclasses.replace(self.summary, image=blank, dof=0.0, method="", warnings=())
        if any(tile.rolls):
            pixels = pixels.changed(lambda part: np.roll(part, tile.rolls, range(part.ndim)))
        result = (
            self._solve_at_edge(tile, pixels) if tile.edges else self._solve(tile.window, self.inner_boundary, pixels)
        )
        corner, core = tuple(run.start for run in tile.window), result.image[tile.inner]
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
