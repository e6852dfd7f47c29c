"""Conjugate gradients on the exact problem, with the rules for λ applied by quadrature (Appendix B.4)."""

import dataclasses
import functools
import math

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options
from ...common.result import Result
from ...diagnostics.faces import face_misfits
from ...kernels.vectors import dot
from ...regularization.rules import quadrature
from ...regularization.rules.spectrum import Spectrum, noise_level
from ...regularization.survey.expected_error import UNSEEN_NOISE
from ..protocol import Problem
from .beam_step import BeamStep
from .completion import Completion
from .iteration import NOISE_DRAWS, Control, System, noise_by_draws, stopped_short
from .normal_equations import NormalEquations

TOLERANCE = 1e-5
_FOR_NODES, _FOR_NOISE, _FOR_EDGES, _FOR_TRACE = 3e-3, 1e-3, 1e-2, 3e-2  # the tolerances of the rough solves
_LARGEST_LAM = 1e9  # the penalty has long since won by here, and beyond it λ² would swamp the data in rounding
_MOST_ROUGH_STEPS = 20
_FEWEST_TO_STOP_EARLY = 2048  # a smaller frame is all edge, and is solved in no time anyway
_LEAST_NOISE_IN_SINGLE = 3e-5  # of the largest pixel


def _whitened_residual(system: System, frame: Frame, control: Control, whitened: np.ndarray) -> np.ndarray:
    return system.fit(quadrature.unwhitened(whitened, frame.weights), control).residual()


class ConjugateGradientSolver:
    """Completes the data where a transform diagonalises the blur, and otherwise solves the normal equations."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._plan = Completion(problem) if problem.is_diagonal else NormalEquations(problem)
        self._last: tuple[np.ndarray | None, tuple[float, int, BeamStep | None], System] | None = None

    def _system(self, weights: np.ndarray | None, lam: float, workers: int, final: bool = False) -> System:
        """The system at this λ. The last one is kept, for frames that share their λ and weights."""
        last = self._last
        step = BeamStep.of(self.problem, weights, lam) if final else None
        if last is None or last[0] is not weights or last[1] != (lam, workers, step):
            self._last = last = None  # frees its memory first
            solved = step.solve_lam if step else min(lam, _LARGEST_LAM * self.problem.blur.gain)
            self._last = last = weights, (lam, workers, step), self._plan.system(weights, solved, workers, step)
        return last[2]

    def spectrum_near(self, frame: Frame, lam: float, options: Options) -> Spectrum:
        """The spectrum of the exact problem, by quadrature. It holds within a factor 4 of ``lam``."""
        system = self._system(frame.weights, lam, options.workers)
        residual = system.fit(frame.image, Control(TOLERANCE, options.max_iterations)).residual()
        operator = functools.partial(_whitened_residual, system, frame, Control(_FOR_NODES, options.max_iterations))
        return quadrature.local_spectrum(operator, residual, frame, lam)

    def _control(self, frame: Frame, decision: Decision, options: Options) -> Control:
        control, noise = Control(TOLERANCE, options.max_iterations, options.callback), decision.noise
        if decision.exact or noise is None or frame.pixels < _FEWEST_TO_STOP_EARLY:
            return dataclasses.replace(control, pointwise=True)
        level = min(noise.sigma, 2 * noise.residual)  # σ̂ may include more than the residual shows
        is_loud = level > _LEAST_NOISE_IN_SINGLE * max(frame.high, -frame.low)
        return dataclasses.replace(
            control,
            enough=frame.pixels * noise.slack**2,
            noise=level if is_loud else 0.0,
            # Settling a grid's edges as well takes four times as long, and brings them hardly closer to the truth.
            unseen=UNSEEN_NOISE * noise.restored if self.problem.is_diagonal else math.inf,
        )

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        lam, noise = float(decision.lam), decision.noise
        system = self._system(frame.weights, lam, options.workers, final=True)
        fit = system.fit(frame.image, self._control(frame, decision, options))
        if (free := system.free_dimensions(roughly=noise is not None)) is None:
            probe = functools.partial(_whitened_residual, system, frame, Control(_FOR_TRACE, options.max_iterations))
            free = quadrature.free_dimensions(probe, system.nearby_residual, frame)
        return Result(
            image=fit.image(),
            lam=lam,
            sigma=noise.sigma if noise else float(noise_level(dot(*[fit.residual()] * 2), free)),
            dof=frame.pixels - free,
            boundary=self.problem.boundary,
            method="cg",
            iterations=fit.iterations,
            converged=fit.converged,
            warnings=() if fit.converged else (stopped_short(fit.iterations),),
        )

    def rough_scene(self, frame: Frame, decision: Decision, workers: int) -> np.ndarray:
        assert decision.noise is not None
        control = Control(_FOR_EDGES, _MOST_ROUGH_STEPS, enough=frame.pixels * decision.noise.slack**2)
        return self._system(frame.weights, float(decision.linear_lam), workers).fit(frame.image, control).scene()

    def face_misfits(self, frame: Frame, lam: float, options: Options) -> np.ndarray:
        """``diagnostics.faces.face_misfits`` of the residual at ``lam``, from a rough solve."""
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
