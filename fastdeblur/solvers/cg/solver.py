"""Conjugate gradients on the exact problem, with the rules for λ applied by quadrature (Appendix B.4)."""

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options
from ...common.result import Result
from ...diagnostics.faces import face_misfits
from ...kernels.vectors import dot
from ...operators.krylov import Operator
from ...regularization.rules import quadrature
from ...regularization.rules.spectrum import Spectrum, noise_level
from ..noise_draws import NOISE_DRAWS, noise_by_draws
from ..protocol import Problem
from ..stopping import Monitor, Tolerance
from .beam_step import BeamStep
from .completion import Completion
from .iteration import MAX_STARTING_STEPS, System
from .normal_equations import NormalEquations

_QUADRATURE_TOLERANCE = Tolerance(3e-3)  # each of these is well under the uncertainty of what its solve feeds
_ROUGH_TOLERANCE = Tolerance(1e-2)  # for the residual at the edges, and the start of ADMM
_TRACE_TOLERANCE = Tolerance(3e-2)
_MAX_LAM = 1e9  # the image is constant long before this, and beyond it λ² would swamp the data in rounding
_MIN_PIXELS_TO_STOP_EARLY = 2048  # a smaller frame is mostly edge, where the excess underestimates the error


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
            solved = step.solve_lam if step else min(lam, _MAX_LAM * self.problem.blur.gain)
            self._last = last = weights, (lam, workers, step), self._plan.system(weights, solved, workers, step)
        return last[2]

    def _tolerance(self, frame: Frame, decision: Decision, lam: float) -> Tolerance:
        if frame.pixels < _MIN_PIXELS_TO_STOP_EARLY:
            return Tolerance()
        tolerance = Tolerance.of(decision, self.problem, frame, lam)
        if decision.exact or self.problem.boundary != "unknown" or self.problem.is_diagonal:
            return tolerance
        # Settling a grid's edges as well takes four times as long, and brings them hardly closer to the truth.
        return tolerance._replace(patience=1)

    def _residual_operator(self, system: System, frame: Frame, tolerance: Tolerance, options: Options) -> Operator:
        """The map from whitened data W^½ g to their residual W^½ (g - Hf)."""

        def residual(whitened: np.ndarray) -> np.ndarray:
            data = quadrature.unwhitened(whitened, frame.weights)
            return system.fit(data, Monitor(tolerance, options.max_iterations), is_probe=True).residual()

        return residual

    def spectrum_near(self, frame: Frame, lam: float, options: Options) -> Spectrum:
        """The spectrum of the exact problem, by quadrature. It holds within a factor 4 of ``lam``."""
        system = self._system(frame.weights, lam, options.workers)
        residual = system.fit(frame.image, Monitor(Tolerance(), options.max_iterations)).residual()
        operator = self._residual_operator(system, frame, _QUADRATURE_TOLERANCE, options)
        return quadrature.local_spectrum(operator, residual, frame, lam)

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        lam, noise = float(decision.lam), decision.noise
        system = self._system(frame.weights, lam, options.workers, final=True)
        monitor = Monitor(self._tolerance(frame, decision, system.lam), options.max_iterations, options.callback)
        fit = system.fit(frame.image, monitor)
        if (free := system.free_dimensions(roughly=noise is not None)) is None:
            probe = self._residual_operator(system, frame, _TRACE_TOLERANCE, options)
            free = quadrature.free_dimensions(probe, system.nearby_residual, frame)
        image = fit.image()
        sigma = noise.sigma if noise else float(noise_level(dot(*[fit.residual()] * 2), free))
        return monitor.result(image, lam, sigma, frame.pixels - free, self.problem.boundary, "cg")

    def scene(self, frame: Frame, decision: Decision, options: Options) -> Result:
        """``solve`` for a decision that has its noise. The image includes what lies beyond an unknown boundary."""
        assert decision.noise is not None
        system = self._system(frame.weights, float(decision.lam), options.workers)
        monitor = Monitor(self._tolerance(frame, decision, system.lam), options.max_iterations, options.callback)
        scene = system.fit(frame.image, monitor).scene()
        return monitor.result(scene, float(decision.lam), decision.noise.sigma, np.nan, self.problem.boundary, "cg")

    def rough_scene(self, frame: Frame, decision: Decision, workers: int) -> np.ndarray:
        system = self._system(frame.weights, float(decision.linear_lam), workers)
        unseen = Tolerance.of(decision._replace(exact=False), self.problem, frame, system.lam)
        monitor = Monitor(unseen._replace(relative=_ROUGH_TOLERANCE.relative, rms=0.0), MAX_STARTING_STEPS)
        return system.fit(frame.image, monitor).scene()

    def face_misfits(self, frame: Frame, lam: float, options: Options) -> np.ndarray:
        """``diagnostics.faces.face_misfits`` of the residual at ``lam``, from a rough solve."""
        system = self._system(frame.weights, lam, options.workers)
        residual = system.fit(frame.image, Monitor(_ROUGH_TOLERANCE, options.max_iterations)).residual()
        return face_misfits(residual, None if frame.weights is None else frame.weights > 0)

    def noise_map(
        self, lam: float, weights: np.ndarray | None, options: Options, draws: int = NOISE_DRAWS
    ) -> np.ndarray:
        system = self._system(weights, lam, options.workers, final=True)

        def restored(draw: np.ndarray) -> np.ndarray:
            monitor = Monitor(Tolerance(1 / draws), options.max_iterations)  # well under the error of so few draws
            return system.fit(quadrature.unwhitened(draw, weights), monitor, is_probe=True).image()

        return noise_by_draws(restored, self.problem.shape, draws)
