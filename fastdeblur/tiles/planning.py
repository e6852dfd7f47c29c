"""From a large image and the options to the solver of its tiles: λ, the boundary and the overlap."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common import checks
from ..common.options import Options, Whole
from ..common.result import Result
from ..diagnostics.response import PointResponse
from ..operators.torus import torus_shape
from ..pipeline.plan import with_target
from ..pipeline.plan_cache import model_for, notes_for
from ..psf.grid import Field
from ..psf.kernel import PSF
from ..psf.model import central_psf, local_psfs
from ..psf.separable import SeparableBlur
from ..solvers.methods import METHODS
from .large_image import LargeImage, is_lazy
from .layout import MOST_OVERLAP, Layout, Seams, along_pads, overlaps
from .sampling import Findings, survey
from .solver import TileSolver

_UNSEEN = 0.03  # of the noise
_LEAST_CONTRAST, _MOST_CONTRAST = 1e3, 1e6  # the least allows for a bright source that no sample held
_WIDE_PAD = {1: 1024, 2: 160, 3: 48}  # across a wider one, the edges hardly feel each other
_MOST_NODES = 9  # of a grid, whose filters are measured
_TOO_LONG = (
    "the restoring filter is longer than the widest overlap, as when the PSF's spectrum has zeros at low noise. "
    "The tiles differ from a solve of the whole by about the restored noise; a larger lam shortens the filter"
)


def _checked_model(psf: Any, shape: tuple[int, ...], options: Options) -> PSF | Field:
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


def _findings(large: LargeImage, model: PSF | Field, dtype: np.dtype, options: Options) -> Findings:
    """The survey's. A Dask array is not touched if the options leave nothing to find."""
    needs_data = options.boundary == "auto" or options.nonlinear or large.weights is not None
    if isinstance(options.lam, str) or needs_data or not is_lazy(large.image):
        return survey(large, model, dtype, options)
    return Findings(lam=options.lam, typical_lam=options.lam, longest_lam=options.lam)


def _pads(model: PSF | Field, shape: tuple[int, ...], boundary: str) -> tuple[int, ...]:
    """Those of the whole image's torus, unless narrower ones pose the same problem."""
    if boundary != "unknown" or not isinstance(model, PSF):
        return ()
    wide = np.maximum(_WIDE_PAD[len(shape)], model.values.shape)
    return tuple(np.minimum(np.subtract(torus_shape(shape, model), shape), wide).tolist())


def _seams(model: PSF | Field, shape: tuple[int, ...], options: Options, found: Findings) -> tuple[str, Seams]:
    """The boundary that a window has within the image, and the overlaps that hide it."""
    psfs = sorted(local_psfs(model, shape), key=lambda psf: np.sum(psf.values**2))
    some = psfs[:: math.ceil(len(psfs) / _MOST_NODES)]
    filters = some, shape, options.quadratic_penalty, found.longest_lam, options.target and options.target.psf
    tail = _UNSEEN / min(max(found.contrast, _LEAST_CONTRAST), _MOST_CONTRAST)
    overlap = edge_overlap = overlaps(*filters, tail)
    inner = "periodic" if isinstance(model, PSF) and not model.symmetric else "reflexive"
    if options.boundary == "periodic" or options.method not in ("auto", "cg", "admm"):
        inner = options.boundary
    elif MOST_OVERLAP[len(shape)] in overlap and options.boundary == "unknown":
        # The filter is too long to hide a wrong edge. One that is solved for is wrong only by the noise.
        inner = "unknown"
        overlap = edge_overlap = overlaps(*filters, _UNSEEN / 4, power=2)
    if (pads := _pads(model, shape, options.boundary)) and not options.nonlinear:
        edge_overlap = tuple(map(max, overlap, along_pads(pads, tail)))
    return inner, Seams(overlap, pads, edge_overlap)


def _summary(psf: Any, model: PSF | Field, layout: Layout, options: Options, found: Findings) -> Result:
    warnings, shape = notes_for(psf, model, options) + found.warnings, layout.shape
    if any(o == MOST_OVERLAP[len(shape)] and n > 1 for o, n in zip(layout.seams.overlap, layout.counts, strict=True)):
        warnings += (_TOO_LONG,)
    target = options.target and options.target.psf
    response = PointResponse(central_psf(model, shape), shape, options.penalty, found.typical_lam, target=target)
    return Result(
        image=None,
        lam=found.lam if isinstance(options.lam, str) else options.lam,
        sigma=found.sigma,
        dof=math.nan,
        boundary=options.boundary,
        method="tiled",
        curve=found.curve,
        criterion=found.criterion,
        warnings=warnings,
        _response=None if options.nonlinear else response,
    )


def _options_of_tiles(large: LargeImage, options: Options, found: Findings) -> Options:
    """A target's λ follows the local weights, and the survey's is only the start of a non-linear solve."""
    is_automatic = options.lam == "auto"
    follows_weights = is_automatic and options.target is not None and large.weights is not None
    return dataclasses.replace(
        options,
        lam=options.lam if options.nonlinear or follows_weights else found.lam,
        background=0.0 if found.background is None else found.background,
        workers=1,
        whole=Whole(linear_lam=found.lam, chose_lam=is_automatic),
    )


def _with_strength(solver: TileSolver, large: LargeImage, place: tuple[int, ...], workers: int) -> TileSolver:
    """A non-linear problem takes its λ from one window with a good share of the detail."""
    options = solver.options
    tile = solver.layout.around(tuple(slice(at, at + 1) for at in place))
    on_all_cores = dataclasses.replace(solver, options=dataclasses.replace(options, workers=workers))
    lam = on_all_cores.restore(tile, *large.read([tile.source])).lam
    if not options.poisson or options.penalty == "tv":  # otherwise each pixel has a λ of its own
        options = dataclasses.replace(options, lam=lam)
    return dataclasses.replace(solver, summary=dataclasses.replace(solver.summary, lam=lam), options=options)


def plan_tiles(
    large: LargeImage, psf: Any, options: Options, core: Sequence[int] | None, grain: Sequence[int] | None = None
) -> TileSolver:
    """Survey the image, and lay out its tiles. ``core`` and ``grain`` are as ``Layout`` takes them."""
    shape, dtype = large.shape, checks.float_type(large.image.dtype)
    model = _checked_model(psf, shape, options)
    options = with_target(options, [model], shape)
    found = _findings(large, model, dtype, options)
    if options.boundary == "auto":
        boundary = "reflexive" if found.mirror else METHODS[options.method].boundaries[0]
        options = dataclasses.replace(options, boundary=boundary)
    inner_boundary, seams = _seams(model, shape, options, found)
    layout = Layout(shape, seams, core, options.boundary == "periodic", grain)
    solver = TileSolver(
        model=model,
        dtype=dtype,
        options=_options_of_tiles(large, options, found),
        layout=layout,
        inner_boundary=inner_boundary,
        summary=_summary(psf, model, layout, options, found),
    )
    if options.nonlinear and options.lam == "auto":
        return _with_strength(solver, large, found.busy_place, options.workers)
    return solver
