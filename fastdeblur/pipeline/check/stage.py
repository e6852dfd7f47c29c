"""What every method's estimate passes through."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame, typical_weight
from ...common.options import QUADRATIC_PENALTIES, Options
from ...common.result import Result
from ...common.robust import scatter, thinned
from ...psf.width import full_width
from ...solvers.methods import is_linear
from .. import showing
from ..frame_evidence import FrameEvidence
from ..planned import Planned
from ..prepare import either
from .levels import smooth_light
from .measures import measured
from .ripples import ripple_free
from .sources import supported
from .specks import without_specks

_MAX_RESIDUAL = 3.0  # times its scatter; more is the photon noise of a bright source, or the PSF's error
_MAX_NOISE_GAIN = 0.5  # of the residual's linear solution
_MAX_ADDED_SCATTER = 0.75  # of that solution, over the noise
_TRIED_LAMS = np.geomspace(1e-3, 30, 31)  # in units of the survey's conservative λ


def _without_data(frame: Frame) -> np.ndarray | None:
    return either(frame.level, None if frame.weights is None else frame.weights == 0)


def _floor(plan: Planned, frame: Frame) -> np.ndarray:
    psf = plan.solvers.problem.blur.central_psf.values
    unknown = _without_data(frame)
    values = frame.image if unknown is None or unknown.all() else np.where(unknown, np.nan, frame.image)
    return smooth_light(values, full_width(np.abs(psf))) / float(psf.sum())


def _residual(plan: Planned, frame: Frame, result: Result, workers: int) -> np.ndarray:
    """Unless the solver gives it, the scene beyond the frame is unknown, and so it is 0 near the edges."""
    if (residual := result._residual) is None:
        blur = plan.solvers.problem.blur
        blurred = blur.operator("reflexive", plan.dtype, workers).apply(result.image.astype(plan.dtype), workers)
        reaches = np.minimum(np.max(blur.central_psf.margins, 1), np.floor_divide(plan.shape, 4))
        inner = tuple(slice(reach, length - reach) for reach, length in zip(reaches, plan.shape, strict=True))
        residual = np.pad((frame.image - blurred)[inner], np.transpose([reaches, reaches]))
    return residual if frame.weights is None else np.where(frame.weights > 0, residual, 0)


def _linear_solution(
    plan: Planned, frame: Frame, residual: np.ndarray, decision: Decision, options: Options
) -> np.ndarray:
    """Of a residual, which holds what a bound has pinned at the floor. The usual λ would take that for noise."""
    limit = _MAX_RESIDUAL * scatter(thinned(residual))
    values = residual.clip(-limit, limit).astype(plan.dtype, copy=False)
    left = Frame(values, float(values.min()), float(values.max()), frame.weights)
    with FrameEvidence(plan, left, dataclasses.replace(options, auto_mask=True)) as evidence:
        estimate = evidence.estimate(1.0)
        quiet = (
            lam
            for lam in estimate.safe * _TRIED_LAMS
            if estimate.noise(lam).restored <= _MAX_NOISE_GAIN * estimate.sigma
        )
        lam = float(next(quiet, estimate.safe * _TRIED_LAMS[-1]))
        solution = evidence.linear_image(Decision(decision.route, lam, noise=estimate.noise(lam), linear_lam=lam))
    # A residual that is more than noise comes from a wrong PSF, and its solution would be ghosts and dark rings.
    sigma = float(estimate.sigma) / math.sqrt(typical_weight(frame.weights))
    solution *= min(_MAX_ADDED_SCATTER * sigma / (scatter(thinned(solution)) or 1), 1)
    return np.maximum(solution, -_MAX_RESIDUAL * sigma)


def described(plan: Planned, frame: Frame, result: Result, workers: int, floor: Any = None) -> Result:
    """A finished result with its ``checks``. Without a ``support`` of its own, it has 1 wherever there are data."""
    blur, residual = plan.solvers.problem.blur, _residual(plan, frame, result, workers)
    support = (
        np.full(plan.shape, blur.central_psf.values.size > 1, np.float32) if result.support is None else result.support
    )
    if (unknown := _without_data(frame)) is not None:
        support[unknown] = 0
    checks = measured(
        frame, result.image, support, residual, frame.low if floor is None else floor, blur, float(result.sigma)
    )
    if is_linear(plan.options) and plan.options.target is not None:  # the result is no estimate of the scene
        checks = checks._replace(misfit=math.nan)
    return dataclasses.replace(result, support=support, checks=checks, _residual=None)


def without_ripples(plan: Planned, frame: Frame, result: Result, workers: int) -> Result:
    """A 2-D result, which falls back to the data where it has ripples."""
    blur = plan.solvers.problem.blur
    support = ripple_free(frame, result.image, blur, workers)
    support = support if frame.weights is None else np.where(frame.weights > 0, support, 1)
    data = frame.image / float(blur.central_psf.values.sum())
    return dataclasses.replace(result, image=result.image + (1 - support) * (data - result.image), support=support)


def checked(
    plan: Planned, frame: Frame, decision: Decision, options: Options, estimate: Callable[[Decision], Result]
) -> Result:
    """The result of ``estimate`` as far as the data support it, with its ``support`` and its ``checks``."""
    blur, workers = plan.solvers.problem.blur, options.workers
    is_gated = options.is_gated and len(plan.shape) < 3
    if is_gated and options.background is None:
        decision = decision._replace(background=_floor(plan, frame))
    result, floor = estimate(decision), decision.background
    if blur.central_psf.values.size == 1 and blur.psf is not None:  # there is nothing to sharpen
        result = dataclasses.replace(result, image=frame.image / float(blur.psf.values.sum()), _residual=None)
        return described(plan, frame, result, workers)
    residual = _residual(plan, frame, result, workers)
    is_cut_short = len(plan.shape) == 2 and result.iterations == options.max_iterations < decision.steps
    if is_cut_short and not is_gated:  # the limit on its steps regularises it, so to reach that is no failure
        warnings = tuple(each for each in result.warnings if each.code != "not-converged")
        result = dataclasses.replace(result, converged=True, warnings=warnings)
    if is_gated:
        scene, rest, support = supported(frame, result.image, floor, blur, options.poisson, workers)
    elif options.bounded and len(plan.shape) > 1 and options.penalty in QUADRATIC_PENALTIES and not is_cut_short:
        scene, rest, support = without_specks(frame, result.image, blur.central_psf.values)
    elif len(plan.shape) == 2 and (is_cut_short or options.penalty not in QUADRATIC_PENALTIES):
        result = without_ripples(plan, frame, result, workers)
        scene, rest, support = result.image, np.zeros(()), result.support
    else:
        scene, rest, support = result.image, np.zeros(()), None
    image = showing.seen(scene, result, -np.inf, plan.options, workers).astype(plan.dtype, copy=False)
    image += rest
    if options.bounded and not (is_gated or is_cut_short):
        image += (added := _linear_solution(plan, frame, residual, decision, options))
        residual -= blur.operator("zero", plan.dtype, workers).apply(added.astype(plan.dtype, copy=False), workers)
    if options.poisson:
        np.maximum(image, 0, out=image)
    result = dataclasses.replace(result, image=image, support=support, _residual=residual)
    return described(plan, frame, result, workers, floor)
