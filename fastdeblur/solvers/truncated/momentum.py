"""The solver that takes the steps of ``momentum_steps``, as many as the decision names."""

import math
from typing import Any

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options
from ...common.result import Result
from ...regularization.floor import check_counts
from ..protocol import Problem
from ..stopping import Monitor, Tolerance
from .momentum_steps import Iteration, Products
from .multiscale import Multiscale


class MomentumSolver:
    """Takes the number of steps that the decision names."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._products = problem, Products(problem)

    def _image(self, above_floor: np.ndarray, floor: Any) -> np.ndarray:
        image = np.array(above_floor, self.problem.dtype, order="C")
        image.clip(0, out=image)
        image += 0 if floor is None else floor
        return image

    def _above_floor(self, run: Iteration, frame: Frame, decision: Decision, monitor: Monitor) -> np.ndarray:
        """Take the steps. The run's other arrays are freed before the result takes its memory."""
        assert decision.noise is not None
        while monitor.is_running and monitor.steps < decision.steps:
            run.step(run.predict())
            monitor.count(lambda: self._image(run.above_floor(), decision.background))
        monitor.converged = monitor.steps == decision.steps
        return run.above_floor() if isinstance(run, Multiscale) else run.without_noise_flux(frame, decision.noise.sigma)

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        assert decision.noise is not None
        check_counts(frame, options)
        monitor = Monitor(Tolerance(), options.max_iterations, options.callback)
        if options.penalty == "multiscale":
            run = Multiscale(self._products, frame, decision, options)
            image = self._image(self._above_floor(run, frame, decision, monitor), decision.background)
            image += 0 if options.nonnegative or options.poisson else run.residual()
        else:
            above = self._above_floor(Iteration(self._products, frame, decision, options), frame, decision, monitor)
            image = self._image(above, decision.background)
        return monitor.result(
            image, decision.lam, decision.noise.sigma, math.nan, self.problem.boundary, "richardson-lucy"
        )
