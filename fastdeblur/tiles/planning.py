"""From a large image and the options to the solver of its tiles: one decision, and the overlap that it needs."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..blurs.base import Blur
from ..common import checks
from ..common.decision import Decision, Noise, Route
from ..common.options import Options, Rule
from ..common.result import Result
from ..common.warnings import Advice, Notice
from ..operators.torus import torus_shape
from ..pipeline import diagnose, pooling
from ..pipeline.choose import choose
from ..pipeline.plan import Plan
from ..pipeline.plan_cache import blur_for, notes_for
from ..pipeline.prepare import Units
from ..solvers.methods import METHODS
from ..solvers.splitting.terms import has_local_lam
from .large_image import LargeImage
from .layout import MOST_OVERLAP, Layout, Seams, along_pads, overlaps
from .sampling import SAMPLE_SIDE, SampleEvidence
from .solver import Levels, TileSolver

_MAX_SEAM_NOISE = 0.03  # of the noise: what the part of the filter beyond the overlap may add to a pixel
_MIN_CONTRAST = 1e3  # allows for a bright source that no sample held
_MAX_CONTRAST = 1e6
_LIGHT_WEIGHT_QUANTILE = 0.02  # sets the overlap, since the filter is longest at light pixels
_MAX_PAD = {1: 1024, 2: 160, 3: 48}  # across a wider pad, opposite edges hardly affect each other
_MAX_MEASURED_NODES = 9  # of a grid
_TOO_LONG = Notice(
    "overlap-too-short",
    "the restoring filter is longer than the widest overlap, as when the PSF's spectrum has zeros at low noise. "
    "The tiles differ from a solve of the whole by about the restored noise",
    Advice("a larger {lam} shortens the filter"),
)


class _Sampled(NamedTuple):
    """What the sample gives, in the caller's units."""

    decision: Decision
    levels: Levels = Levels()
    lam: float = math.nan  #: to report; the decision's may only be where a solve starts
    sigma: float = math.nan  #: to report; the decision's is always the survey's, and sets the tiles' tolerance
    lightest: float = 1.0  #: a low weight, over the typical one
    contrast: float = 1e5  #: the range of the data, over their noise


def _whole_plan(large: LargeImage, psf: Any, options: Options) -> Plan:
    """It checks the problem and describes it. Its solvers are never planned."""
    blur = blur_for(psf, large.shape, options)
    if not blur.has_psfs:
        raise ValueError("a SeparableBlur's matrices span the whole image, so it cannot be tiled; use a PSFGrid")
    if METHODS[options.method].stops_early and not options.nonlinear:
        raise ValueError(
            f"`method={options.method!r}` would stop at another step in each tile; use `nonnegative` or `poisson`"
        )
    if options.rule is Rule.CV:
        raise ValueError("`lam='cv'` needs the whole image at once; use `lam='gcv'`")
    if options.boundary == "periodic" and blur.psf is None:
        raise ValueError("a PSFGrid cannot be tiled with `boundary='periodic'`; use another boundary")
    return Plan(blur, checks.float_type(large.image.dtype), options, notes=notes_for(psf, blur, options))


def pool_of(large: LargeImage, psf: Any, options: Options) -> pooling.Pool:
    """What a large image says about a pooled λ."""
    with SampleEvidence(large, _whole_plan(large, psf, options)) as evidence:
        return pooling.of_evidence(evidence, evidence.prepared.units)


def _sampled(large: LargeImage, whole: Plan) -> _Sampled:
    """A Dask array is not touched if the options leave nothing to decide."""
    options = whole.options
    is_decided = options.rule is Rule.GIVEN and options.boundary and not options.nonlinear and large.weights is None
    if is_decided and not (options.auto_mask or options.fill) and checks.is_lazy(large.image):
        return _Sampled(Decision(Route(options.method, str(options.boundary)), options.lam))
    with SampleEvidence(large, whole) as evidence:
        decision = choose(evidence, evidence.options)
        noise = decision.noise or Noise(evidence.estimate(1.0).sigma)
    plan, frame, units = evidence.plan, evidence.frame, evidence.prepared.units
    counts = diagnose.about_counts(evidence.surveyed.frame, options) if diagnose.gives_advice(options) else ()
    lam, sigma, warnings = decision.lam, noise.sigma, decision.warnings
    if decision.noise is None or decision.rule is not Rule.GIVEN:
        solved = evidence.solved(decision)
        sigma = sigma if decision.noise else solved.sigma  # from the residual, as in a solve of the whole
    if decision.rule is not Rule.GIVEN:  # the solver finds λ as it iterates, so it does that once, on the sample
        lam, warnings = solved.lam, warnings + tuple(text for text in solved.warnings if text.code != "not-converged")
        if not has_local_lam(options):
            decision = decision._replace(lam=lam, rule=Rule.GIVEN)
        if not decision.criterion:
            decision = decision._replace(curve=solved.curve, criterion=solved.criterion)
    curve, weights, typical = units.curve(decision.curve, options), frame.weights, evidence.prepared.median_weight
    decision = Units().decision(decision._replace(noise=noise, warnings=warnings + counts), units)
    levels = Levels(
        low=frame.low * units.image,
        high=frame.high * units.image,
        roughness=float(plan.defect_finder.roughness(frame.image[None], weights)[0, 1]) * units.sigma,
        root_weight=math.sqrt(typical) * units.root_weight,
        seeks_defects=diagnose.reports_defects(options) and (evidence.target is None or evidence.target.amplifies),
        seeks_rings=diagnose.gives_advice(options) and not counts,
        extremes=large.extremes(SAMPLE_SIDE[len(large.shape)]) if options.auto_mask else None,
    )
    if options.fill and options.fill != "small":
        usable = frame.image if weights is None else frame.image[weights > 0]
        levels = levels._replace(filling=float(np.median(usable)) * units.restored)
    return _Sampled(
        decision._replace(curve=curve),
        levels,
        float(lam * units.lam),
        float(sigma * units.sigma),
        1.0
        if weights is None or evidence.target
        else np.quantile(weights[weights > 0], _LIGHT_WEIGHT_QUANTILE) / typical,
        (frame.high - frame.low) / (noise.sigma or math.inf),
    )


def _pads(blur: Blur, boundary: str) -> tuple[int, ...]:
    """Those of the whole image's torus, unless narrower ones pose the same problem."""
    if boundary != "unknown" or blur.psf is None:
        return ()
    wide = np.maximum(_MAX_PAD[len(blur.shape)], blur.psf.values.shape)
    return tuple(np.minimum(np.subtract(torus_shape(blur.shape, blur.psf), blur.shape), wide).tolist())


def _seams(blur: Blur, options: Options, sampled: _Sampled) -> tuple[str, Seams]:
    """The boundary that a window has within the image, and the overlaps that hide it."""
    decision, boundary = sampled.decision, sampled.decision.route.boundary
    lam = (decision.lam if math.isnan(decision.linear_lam) else decision.linear_lam) / sampled.levels.root_weight
    psfs = sorted(blur.local_psfs, key=lambda psf: np.sum(psf.values**2))
    some, target = psfs[:: math.ceil(len(psfs) / _MAX_MEASURED_NODES)], options.target and options.target.psf
    filters = some, blur.shape, options.quadratic_penalty, lam / math.sqrt(sampled.lightest), target
    tail = _MAX_SEAM_NOISE / min(max(sampled.contrast, _MIN_CONTRAST), _MAX_CONTRAST)
    overlap = edge_overlap = overlaps(*filters, tail)
    inner = "periodic" if blur.psf is not None and not blur.psf.symmetric else "reflexive"
    if boundary == "periodic" or options.method not in ("auto", "cg", "admm"):
        inner = boundary
    elif MOST_OVERLAP[len(blur.shape)] in overlap and boundary == "unknown":
        # The filter is too long to hide a wrong edge. One that is solved for is wrong only by the noise.
        inner = "unknown"
        overlap = edge_overlap = overlaps(*filters, _MAX_SEAM_NOISE / 4, power=2)
    if target and options.nonlinear:  # its solve needs the whole filter, which a target would shorten
        overlap = edge_overlap = tuple(map(max, overlap, overlaps(*filters[:-1], None, tail)))
    if (pads := _pads(blur, boundary)) and not options.nonlinear:
        edge_overlap = tuple(map(max, overlap, along_pads(pads, tail)))
    return inner, Seams(overlap, pads, edge_overlap)


def _summary(whole: Plan, layout: Layout, sampled: _Sampled) -> Result:
    options, decision, most = whole.options, sampled.decision, MOST_OVERLAP[len(whole.shape)]
    warnings = whole.warnings(options) + decision.warnings
    if any(overlap == most and count > 1 for overlap, count in zip(layout.seams.overlap, layout.counts, strict=True)):
        warnings += (_TOO_LONG,)
    return Result(
        image=None,
        lam=sampled.lam if options.lam is None else options.lam,
        sigma=sampled.sigma,
        dof=math.nan,
        boundary=whole.blur.name_of(decision.route.boundary),
        method=decision.route.method,
        curve=decision.curve,
        criterion=decision.criterion,
        warnings=warnings,
        _response=whole.response(decision.lam / sampled.levels.root_weight / whole.gain),
    )


def plan_tiles(
    large: LargeImage, psf: Any, options: Options, core: Sequence[int] | None, grain: Sequence[int] | None = None
) -> TileSolver:
    """Decide from a sample, and lay out the tiles. ``core`` and ``grain`` are as ``Layout`` takes them.

    It raises ``NoUsablePixel`` only if the whole image has none.
    """
    whole = _whole_plan(large, psf, options)
    blur, options, sampled = whole.blur, whole.options, _sampled(large, whole)
    decision, boundary = sampled.decision, sampled.decision.route.boundary
    inner_boundary, seams = _seams(blur, options, sampled)
    layout = Layout(large.shape, seams, core, boundary == "periodic", grain)
    if not (options.nonlinear or layout.is_one_tile):  # tiles that stopped early would differ at their seams
        decision = decision._replace(exact=True)
    return TileSolver(
        blur=blur,
        dtype=whole.dtype,
        options=dataclasses.replace(options, boundary=boundary, workers=1),
        decision=decision._replace(
            curve=None, background=None if np.ndim(decision.background) else decision.background
        ),
        levels=sampled.levels,
        layout=layout,
        inner_boundary=inner_boundary,
        summary=_summary(whole, layout, sampled),
    )
