"""A planned problem, and the stages that one frame goes through."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..blurs.base import Blur
from ..common import checks
from ..common.decision import Decision
from ..common.frame import Frame
from ..common.options import Options, Rule
from ..common.result import Result
from ..common.warnings import Notices
from ..diagnostics.bad_pixels import bad_pixels
from ..diagnostics.findings import findings
from ..diagnostics.response import BeamResponse, PointResponse
from ..psf.target import Target, checked_target
from ..regularization import known_beam
from ..runtime import threads
from ..solvers.adaptive.solver import AdaptiveSolver, Linear
from ..solvers.methods import is_linear
from ..solvers.splitting.solver import AdmmSolver
from ..solvers.truncated.momentum import MomentumSolver
from . import arguments, diagnose, repair, showing
from .check.stage import checked
from .choose import choose
from .frame_evidence import FrameEvidence
from .planned import Planned
from .prepare import Prepared, Preparer, either


def with_target(options: Options, blurs: Iterable[Blur], shape: tuple[int, ...]) -> Options:
    """The options with a checked target. For ``"auto"`` it is one that suits all these blurs."""
    target = checked_target(options.target, shape, options.normalize)
    if target is not None and not isinstance(target, Target):
        if is_linear(options):
            psfs = [psf for blur in blurs for psf in blur.local_psfs]
            target = known_beam.automatic_target(psfs, shape, options.penalty)
        else:
            target = known_beam.shown_at([blur.central_psf for blur in blurs])
    return options if target is options.target else dataclasses.replace(options, target=target)


def _mean(first: Result, second: Result) -> Result:
    """The mean of two results, with the λ of the first."""
    return dataclasses.replace(
        first,
        image=(first.image + second.image) / 2,
        method=f"{first.method}+{second.method}",
        iterations=first.iterations + second.iterations,
        converged=first.converged and second.converged,
        warnings=first.warnings or second.warnings,
    )


class Plan(Planned):
    """A blur, its solvers, and the mask and weights that all its frames share. It pickles without its solvers."""

    def __init__(
        self,
        blur: Blur,
        dtype: np.dtype,
        options: Options,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        notes: Notices = (),
    ) -> None:
        """``notes`` are the warnings about the PSF."""
        super().__init__(blur, dtype, with_target(options, [blur], blur.shape))
        self._given, self._notes = (mask, weights, notes), notes
        self.preparer = Preparer(mask, weights, self.gain, self.options)

    @property
    def nbytes(self) -> int:
        """A rough upper bound on its memory once its solvers are planned."""
        return 80 * math.prod(self.shape) + (1 << 20)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, self.arguments(self.options.workers)

    def arguments(self, workers: int) -> tuple[Any, ...]:
        """The constructor's arguments that rebuild this plan with ``workers`` threads."""
        return self.blur, self.dtype, dataclasses.replace(self.options, workers=workers), *self._given

    def check(self, options: Options) -> Options:
        """Return the options of a call, unless this problem cannot take them."""
        if options.rule is Rule.CV and options.boundary and not self.solvers.routes(None, Rule.CV).direct:
            raise ValueError(arguments.NO_CROSS_VALIDATION)
        return options

    def warnings(self, options: Options) -> Notices:
        """The warnings that hold for every frame of a call."""
        small = diagnose.about_the_field(self.blur.central_psf, self.shape) if options.nonlinear else ()
        return self._notes + small + (self.solvers.beam_warnings if options.rule is Rule.AUTO else ())

    def response(self, lam: Any) -> PointResponse | BeamResponse | None:
        """The response at a λ in the solvers' units, for pixels of weight 1. A non-linear method has only its beam."""
        if not is_linear(self.options):
            return self.options.target and BeamResponse(self.options.target.psf, lam)
        problem = self.solvers.problem
        return PointResponse(problem.blur.central_psf, self.shape, problem.penalty, lam, self.gain, problem.target)

    def prepare(
        self,
        image: Any,
        options: Options,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        out: np.ndarray | None = None,
    ) -> Prepared:
        """A frame as the solvers take it. ``mask`` adds to the plan's, and ``weights`` replace the plan's."""
        data, own_mask = checks.array_and_mask(image, "image")
        if data.shape != self.shape:
            raise ValueError(f"image has shape {data.shape}, but this Deblurrer was planned for {self.shape}")
        data = np.require(data, self.dtype, ["C", "A"])
        mask, blur = either(mask, own_mask), self.solvers.problem.blur
        prepared = first = self.preparer.prepare(data, mask, weights, options.workers, out)
        if options.auto_mask or options.check:
            lost, clipped, level = bad_pixels(prepared.frame, self.defect_finder, blur.central_psf.centered)
        if options.auto_mask and lost is not None:
            prepared = self.preparer.prepare(data, either(mask, lost), weights, options.workers, out)
        if options.is_gated:  # a saturated source is left as it is
            prepared = dataclasses.replace(prepared, frame=dataclasses.replace(prepared.frame, mended=clipped))
        elif options.auto_mask and clipped is not None:
            frame, kept = repair.unclipped(prepared.frame, clipped, blur, options)
            prepared = dataclasses.replace(prepared, frame=frame, clipped=kept)
        if options.check:
            prepared = prepared.checked(first, None if level is None else repair.wide_holes(level, blur.central_psf))
        if options.fill == "small" and prepared.bad is not None:
            return dataclasses.replace(prepared, blank=repair.wide_holes(prepared.bad, blur.central_psf))
        return dataclasses.replace(prepared, blank=None if options.fill else prepared.mask)

    def _refined(self, frame: Frame, decision: Decision, options: Options, linear: Linear | None) -> Result:
        """The adaptive estimate. ``linear`` is the solve that it refines, if that is known."""
        solver = self.solvers.nonlinear(AdaptiveSolver, decision.route.boundary)
        if linear is None:
            defects = None if options.auto_mask else self.defect_finder.find(frame).mask
            linear = solver.linear(self.solvers.on(decision.route), frame, decision, options, defects)
        return solver.solve(frame, linear, decision, options.workers)

    def carry_out(self, frame: Frame, decision: Decision, options: Options, start: Any = None) -> Result:
        """Solve as decided. Everything is in the solvers' units. ``start`` is the linear solve, if that is known."""
        if options.check:
            return checked(self, frame, decision, options, lambda own: self._estimate(frame, own, options, start))
        result = self._estimate(frame, decision, options, start)
        image = showing.seen(result.image, result, decision.background, self.options, options.workers)
        return dataclasses.replace(result, image=image)

    def _estimate(self, frame: Frame, decision: Decision, options: Options, start: Any) -> Result:
        solvers, boundary = self.solvers, decision.route.boundary
        if options.adaptive:
            return self._refined(frame, decision, options, start)
        if not options.nonlinear and not decision.steps:
            return solvers.on(decision.route).solve(frame, decision, options)
        sharp = solvers.nonlinear(MomentumSolver, boundary).solve(frame, decision, options) if decision.steps else None
        if sharp and not (decision.with_admm and sharp.converged):
            return sharp
        start = solvers.on(decision.route).rough_scene(frame, decision, options.workers) if start is None else start
        smooth = solvers.nonlinear(AdmmSolver, boundary).solve(frame, decision, options, start)
        return _mean(smooth, sharp) if sharp else smooth

    def solve(
        self,
        image: Any,
        options: Options,
        mask: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        out: np.ndarray | None = None,
    ) -> Result:
        """Prepare a frame, gather its evidence, choose, solve and diagnose. The result's image may be ``out``."""
        with threads.within(options.workers):
            return self.solve_prepared(self.prepare(image, options, mask, weights, out), options)

    def solve_prepared(self, prepared: Prepared, options: Options) -> Result:
        """``solve``, from its second stage."""
        frame, scaled, result = prepared.frame, prepared.options(options), None
        with FrameEvidence(self, frame, scaled) as evidence:
            decision = choose(evidence, scaled)
            if decision.route.direct and not (options.nonlinear or options.check):  # with the evidence's transform
                result = self.solvers.direct.finish(frame, evidence.transformed, decision, options.workers)
        result = result or self.carry_out(frame, decision, scaled, evidence.linear_solve or evidence.linear_scene)
        warnings = findings(prepared.flagged) + decision.warnings
        if diagnose.reports_defects(options):
            warnings += findings(evidence.defects.flagged)
        warnings += result.warnings
        if diagnose.gives_advice(options) and decision.noise:
            noise = decision.noise.restored
            counts = diagnose.about_counts(frame, options)
            warnings += counts or diagnose.about_rings(self, frame, result.image, noise)
        return self.for_caller(prepared, decision, result, options, warnings)

    def for_caller(
        self, prepared: Prepared, decision: Decision, result: Result, options: Options, warnings: Notices
    ) -> Result:
        """A solver's result in the caller's units, with the decision's criterion."""
        units, mask, chosen = prepared.units, prepared.mask, decision if decision.criterion else result
        mask = mask.copy() if mask is not None and mask is self.preparer.mask else mask  # the plan keeps its own
        return dataclasses.replace(
            result,
            image=prepared.for_caller(result.image),
            lam=float(result.lam * units.lam) if options.lam is None else options.lam,
            sigma=float(result.sigma * units.sigma),
            boundary=self.blur.name_of(result.boundary),
            method=options.method if self.solvers.method.approximation else result.method,
            curve=units.curve(chosen.curve, options, bool(result.lam)),
            criterion=chosen.criterion,
            warnings=warnings,
            mask=np.zeros(self.shape, bool) if mask is None and options.auto_mask else mask,
            checks=prepared.with_repairs(result.checks),
            _response=self.response(result.lam / math.sqrt(prepared.median_weight)),
        )
