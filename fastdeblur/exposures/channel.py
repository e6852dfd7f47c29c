"""Restore one channel of the frames: reject outliers, choose λ on the reduced frame, and solve."""

import dataclasses
import functools
import math

import numpy as np

from ..blurs.invariant import InvariantBlur
from ..common.options import Options, Rule
from ..common.result import Result
from ..diagnostics.findings import findings
from ..operators.hole_fill import smooth_fill
from ..pipeline import diagnose
from ..pipeline.choose import choose
from ..pipeline.frame_evidence import FrameEvidence
from ..pipeline.plan import Plan
from ..pipeline.prepare import SAFE_PEAKS
from ..pipeline.variance import restored_variance
from ..solvers.methods import is_linear
from ..solvers.precision import step_dtype
from ..solvers.stopping import Monitor, Tolerance
from . import method
from .clipped_mean import clipped_mean
from .counts import Counts
from .exposure import Layer, RestoredChannel, noise_at_weight_1
from .plain_mean import plain_sums
from .reduction import Reduced, Reduction, blurred
from .rejection import Judge
from .rim import with_the_means_rim
from .scene import Grid, Scene
from .workplace import Workplace

_MAX_REJECTION_PASSES = 3
_OF_DEFECTS = "hot-pixels", "saturated", "zero-patch", "clipped-patch"  # the codes whose advice is to search for them
#: Of the noise: the change in the data that a rule's solve may ignore. It is larger than for one frame, because each
#: step reads every frame, and the result is a step ahead of the estimate that is tested.
_MAX_UNFITTED = 0.2


def _start(
    layer: Layer, image: np.ndarray, holes: np.ndarray, grid: Grid, options: Options
) -> tuple[np.ndarray, float]:
    """The scene restored from the first frame alone, with its pad; and its automatic λ."""
    own = Options(boundary=grid.boundary, penalty=options.quadratic_penalty, workers=options.workers)
    psf = dataclasses.replace(layer.psf, pads=tuple(np.subtract(grid.shape, layer.shape).tolist()))
    plan = Plan(InvariantBlur(layer.shape, psf), image.dtype, own)
    prepared = plan.prepare(image, own, holes)
    with FrameEvidence(plan, prepared.frame, own) as evidence:
        decision = choose(evidence, own)
    scene = plan.solvers.on(decision.route).scene(prepared.frame, decision, own).image
    return scene * prepared.units.restored, float(decision.lam) * math.sqrt(layer.weight)


def _first_frame(layer: Layer, trimmed: np.ndarray, judge: Judge) -> np.ndarray:
    """With the trimmed mean in place of its holes and outliers."""
    values, weights = placed = layer.placed(trimmed.dtype)
    outliers = judge.outliers(layer, placed, values)
    values.flat[outliers] = trimmed.flat[outliers]
    return values if weights is None else np.where(weights > 0, values, trimmed)


def _tolerance(layer: Layer, sigma: float, peak: float = 0.0) -> Tolerance:
    """That of a solve whose λ a rule chose, for frames of this noise and this greatest value."""
    misfit = _MAX_UNFITTED * sigma
    return Tolerance(excess=layer.size * misfit**2, of_data=misfit / (peak or misfit), of_residual=_MAX_UNFITTED)


def _shown(scene: Scene, plan: Plan, values: np.ndarray) -> np.ndarray:
    """The caller's image for these values of the scene."""
    target = plan.options.target
    return (blurred(scene, values, target.psf) if target else values[scene.grid.frame]).astype(plan.dtype, order="C")


def _linear(scene: Scene, frame: Reduced, plan: Plan, options: Options, pilot: float, sigma: float) -> Result:
    """The pipeline chooses λ on the reduced frame. The solve is that of all frames."""
    prepared = plan.prepare(frame.image, options, *frame.pixels)
    scaled, units = prepared.options(options), prepared.units
    with FrameEvidence(plan, prepared.frame, scaled) as evidence:
        decision = choose(evidence, scaled)
    lam = float(decision.lam * units.lam) if options.lam is None else options.lam
    # The λ that holds a target is too small to complete the frames with, and is applied only to the last solve.
    filling = max(lam, pilot) if options.target and options.rule is Rule.AUTO else lam
    tolerance = _tolerance(scene.layers[0], sigma) if options.lam is None else Tolerance()
    monitor = Monitor(tolerance, options.max_iterations, options.callback)
    scene.solve(filling, monitor, functools.partial(_shown, scene, plan))
    image = _shown(scene, plan, scene.completed(lam) / units.restored)

    warnings = decision.warnings
    if diagnose.reports_defects(options):
        warnings += findings(evidence.defects.flagged)
    warnings += monitor.warnings
    if diagnose.gives_advice(options) and decision.noise:
        warnings += diagnose.about_rings(plan, prepared.frame, image, decision.noise.restored)
    # For a target, the survey does not set hot pixels aside.
    found = decision.noise.sigma if decision.noise and not options.target else sigma / units.sigma
    dof = scene.fitted_share(lam) * prepared.frame.pixels
    result = Result(image, lam / units.lam, found, dof, scene.grid.boundary, "cg", monitor.steps, monitor.converged)
    return plan.for_caller(prepared, decision, result, options, warnings)


def _nonlinear(frame: Reduced, plan: Plan, options: Options) -> Result:
    """The check leaves a saturated star as it is."""
    prepared = plan.prepare(frame.image, options, *frame.pixels)
    if frame.saturated is not None:
        prepared = dataclasses.replace(prepared, frame=dataclasses.replace(prepared.frame, mended=frame.saturated))
    return plan.solve_prepared(prepared, options)


def _reject(scene: Scene, reduction: Reduction, pilot: float) -> None:
    """Improve the estimate, and test the frames against it. Each repeat finds fainter wings of a trail."""
    before, working = np.zeros(len(scene.layers)), scene.dtype
    for _ in range(_MAX_REJECTION_PASSES):
        image, scene.values = reduction.frame().image, scene.completed(pilot)
        model = reduction.model()
        judge = Judge.strict(model.astype(working), (image - model).astype(working), reduction.psf)
        scene.compare(judge if len(scene.layers) > 1 else None)
        counts = np.array([layer.rejected.size for layer in scene.layers])
        if np.max(counts - before) < max(model.shape):
            return
        before = counts


def _started(layers: list[Layer], options: Options, place: Workplace) -> tuple[Scene, float, np.ndarray, np.ndarray]:
    """A first scene, compared with all frames; a λ that suits it; the trimmed mean; and the coverage."""
    first = layers[0]
    grid = Grid(first.shape, [layer.psf for layer in layers], options.boundary or "unknown")
    peak = float(np.abs(first.placed(first.exposure.dtype).values).max())
    is_rough = options.lam is None and SAFE_PEAKS[0] < peak < SAFE_PEAKS[1]
    working = step_dtype(np.dtype(float), _tolerance(first, first.sigma, peak) if is_rough else Tolerance(), lam=1.0)

    sums = place.total(plain_sums(layers, working), layers)
    coverage, holes = sums.coverage, sums.count == 0
    trimmed = smooth_fill(sums.trimmed(first.sigma), ~holes, tuple(range(holes.ndim)))
    del sums
    judge = Judge.cautious(layers, trimmed) if len(layers) > 1 else None
    start, pilot = _start(first, _first_frame(first, trimmed, judge) if judge else trimmed, holes, grid, options)
    scene = Scene(layers, grid, start, options.quadratic_penalty, working, place)
    scene.compare(judge)
    return scene, pilot, trimmed, coverage


def restore(
    layers: list[Layer], options: Options, place: Workplace, with_errors: bool
) -> tuple[RestoredChannel, Options]:
    """The first layer is the reference's. The options come back with the method and the target that were chosen."""
    scene, pilot, mean, coverage = _started(layers, options, place)
    sigma = noise_at_weight_1(layers)
    options = dataclasses.replace(options, sigma=sigma if options.rule is Rule.DISCREPANCY else None)
    reduction = Reduction(scene, coverage)
    _reject(scene, reduction, pilot)
    reasons: tuple[str, ...] = ()
    plain = clipped_mean(scene.layers, place) if options.check or method.is_automatic(options) else None

    def reduced() -> Reduced:
        return with_the_means_rim(reduction.frame(), plain, layers) if plain else reduction.frame()

    if method.is_automatic(options):
        options, reasons = method.chosen(reduced(), layers[0].exposure, options)

    is_exact = is_linear(options) and options.method in ("auto", "cg")
    own = dataclasses.replace(options, center=None, normalize=True, auto_mask=False)
    if is_exact:
        own = dataclasses.replace(own, boundary=scene.grid.boundary)
    else:
        scene.solve(pilot, Monitor(_tolerance(layers[0], sigma), options.max_iterations), np.asarray)
    frame = reduction.frame() if is_exact else reduced()
    counts = Counts.of(scene, frame) if options.poisson else None
    frame, own = (counts.frame, counts.options(own)) if counts else (frame, own)
    plan = frame.plan(np.result_type(*{layer.exposure.dtype for layer in layers}), own)
    own = plan.check(plan.options)
    result = _linear(scene, frame, plan, own, pilot, sigma) if is_exact else _nonlinear(frame, plan, own)
    result = counts.result(result, scene.weight) if counts else result
    result = dataclasses.replace(result, sigma=sigma) if frame.saturated is not None else result
    is_searched = options.auto_mask or options.rule is Rule.AUTO
    warnings = plan.warnings(own) + tuple(
        each for each in result.warnings if not is_searched or each.code not in _OF_DEFECTS
    )
    result = dataclasses.replace(result, psf=frame.psf, warnings=warnings, reasons=reasons + result.reasons)

    variance = sigma**2 / np.where(coverage > 0, scene.weight * coverage, np.nan)
    if with_errors and is_linear(options):
        weights = np.where(coverage == 0, 0, frame.pixels[1])
        variance = restored_variance(plan, result.lam, result.boundary, variance, weights, options.workers)
    errors = np.sqrt(variance) if with_errors and (is_linear(options) or options.check) else None
    return RestoredChannel(result, scene.layers, plain.mean if plain else mean, errors), dataclasses.replace(
        options, target=plan.options.target
    )
