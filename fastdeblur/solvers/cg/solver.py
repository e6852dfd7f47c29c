"""Conjugate gradients on the exact problem, with the rules for λ applied by quadrature (Appendix B.4)."""

import dataclasses
import functools
import math

import numpy as np

from ...common.frame import Frame
from ...common.options import Options
from ...common.result import Result
from ...diagnostics.faces import face_misfits
from ...kernels.vectors import dot
from ...psf.kernel import PSF
from ...psf.model import flux_gain
from ...regularization.rules import criteria, quadrature
from ...regularization.rules.criteria import Choice
from ...regularization.rules.spectrum import noise_level
from ...regularization.survey.expected_error import UNSEEN_NOISE, Estimate
from ..protocol import Problem
from .beam_step import BeamStep
from .completion import Completion
from .iteration import NOISE_DRAWS, Control, System, noise_by_draws, stopped_short
from .normal_equations import NormalEquations

TOLERANCE = 1e-5
_FOR_NODES, _FOR_NOISE, _FOR_EDGES, _FOR_TRACE = 3e-3, 1e-3, 1e-2, 3e-2  # the tolerances of the rough solves
_LARGEST_LAM = 1e9  # the penalty has long since won by here, and beyond it λ² would swamp the data in rounding
_MOST_TRIALS, _MOST_ROUGH_STEPS = 6, 20
_FEWEST_TO_STOP_EARLY = 2048  # a smaller frame is all edge, and is solved in no time anyway
_LEAST_NOISE_IN_SINGLE = 3e-5  # of the largest pixel


def _whitened_residual(system: System, frame: Frame, control: Control, whitened: np.ndarray) -> np.ndarray:
    return system.fit(quadrature.unwhitened(whitened, frame.weights), control).residual()


def is_diagonal(problem: Problem) -> bool:
    """Whether a transform diagonalises the blur, on the frame or on a torus around it."""
    model, boundary = problem.model, problem.boundary
    return isinstance(model, PSF) and (
        boundary in ("unknown", "periodic") or (boundary == "reflexive" and model.symmetric)
    )


class ConjugateGradientSolver:
    """Completes the data where a transform diagonalises the blur, and otherwise solves the normal equations."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._plan = Completion(problem) if is_diagonal(problem) else NormalEquations(problem)
        self._last: tuple[np.ndarray | None, tuple[float, int, BeamStep | None], System] | None = None

    def _system(self, weights: np.ndarray | None, lam: float, workers: int, final: bool = False) -> System:
        """The system at this λ. The last one is kept, for frames that share their λ and weights."""
        last = self._last
        step = BeamStep.of(self.problem, weights, lam) if final else None
        if last is None or last[0] is not weights or last[1] != (lam, workers, step):
            self._last = last = None  # frees its memory first
            solved = step.solve_lam if step else min(lam, _LARGEST_LAM * flux_gain(self.problem.model))
            self._last = last = weights, (lam, workers, step), self._plan.system(weights, solved, workers, step)
        return last[2]

    def _search(self, frame: Frame, options: Options, lam: float) -> Choice:
        """Apply a rule to the exact problem, moving a local spectrum until the rule's λ lies well inside it."""
        for _ in range(_MOST_TRIALS):
            system = self._system(frame.weights, lam, options.workers)
            residual = system.fit(frame.image, Control(TOLERANCE, options.max_iterations)).residual()
            operator = functools.partial(_whitened_residual, system, frame, Control(_FOR_NODES, options.max_iterations))
            choice = criteria.choose(quadrature.local_spectrum(operator, residual, frame, lam), options)
            previous, lam = lam, choice.lam
            if abs(2 * math.log(lam / previous)) < 0.6 * quadrature.REACH:
                break
        return choice

    def _choose(self, frame: Frame, options: Options, estimate: Estimate | None) -> Choice:
        if not isinstance(options.lam, str):
            return Choice(options.lam)
        assert estimate is not None
        if options.lam == "auto" or estimate.sigma == 0:  # every λ gives a constant image the same answer
            return Choice(estimate.lam)
        return self._search(frame, options, max(estimate.lam, estimate.safe / 100))

    def _control(self, frame: Frame, options: Options, estimate: Estimate | None) -> Control:
        control = Control(TOLERANCE, options.max_iterations, options.callback)
        must_match = options.pooled or options.whole is not None  # other frames or tiles
        if estimate is None or options.lam != "auto" or must_match or frame.pixels < _FEWEST_TO_STOP_EARLY:
            return dataclasses.replace(control, pointwise=True)
        noise = min(estimate.sigma, 2 * math.sqrt(estimate.misfit))  # σ̂ may include more than the residual shows
        is_loud = noise > _LEAST_NOISE_IN_SINGLE * max(frame.high, -frame.low)
        return dataclasses.replace(
            control,
            enough=frame.pixels * estimate.slack,
            noise=noise if is_loud else 0.0,
            # Settling a grid's edges as well takes four times as long, and brings them hardly closer to the truth.
            unseen=UNSEEN_NOISE * estimate.restored_noise if is_diagonal(self.problem) else math.inf,
        )

    def solve(self, frame: Frame, options: Options, estimate: Estimate | None) -> Result:
        choice = self._choose(frame, options, estimate)
        system = self._system(frame.weights, choice.lam, options.workers, final=True)
        fit = system.fit(frame.image, self._control(frame, options, estimate))
        surveyed = estimate is not None and options.lam == "auto"
        if (free := system.free_dimensions(roughly=surveyed)) is None:
            probe = functools.partial(_whitened_residual, system, frame, Control(_FOR_TRACE, options.max_iterations))
            free = quadrature.free_dimensions(probe, system.nearby_residual, frame)
        sigma = estimate.sigma if estimate and surveyed else float(noise_level(dot(*[fit.residual()] * 2), free))
        return Result(
            image=fit.image(),
            lam=choice.lam,
            sigma=sigma,
            dof=frame.pixels - free,
            boundary=self.problem.boundary,
            method="cg",
            iterations=fit.iterations,
            converged=fit.converged,
            curve=choice.curve,
            criterion=choice.criterion,
            warnings=choice.warnings + (() if fit.converged else (stopped_short(fit.iterations),)),
        )

    def rough_scene(self, frame: Frame, lam: float, enough: float, workers: int) -> np.ndarray:
        """The scene at ``lam``, as a start for another solver."""
        control = Control(_FOR_EDGES, _MOST_ROUGH_STEPS, enough=enough)
        return self._system(frame.weights, lam, workers).fit(frame.image, control).scene()

    def face_misfits(self, frame: Frame, lam: float, options: Options) -> np.ndarray:
        system = self._system(frame.weights, lam, options.workers)
        residual = system.fit(frame.image, Control(_FOR_EDGES, options.max_iterations)).residual()
        return face_misfits(residual, None if frame.weights is None else frame.weights > 0)

    def noise_map(
        self, lam: float, weights: np.ndarray | None, options: Options, draws: int = NOISE_DRAWS
    ) -> np.ndarray:
        system = self._system(weights, lam, options.workers, final=True)
        control = Control(_FOR_NOISE, options.max_iterations)
        return noise_by_draws(
            lambda draw: system.fit(quadrature.unwhitened(draw, weights), control).image(), self.problem.shape, draws
        )
