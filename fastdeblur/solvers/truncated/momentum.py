"""The solver that takes the steps of ``momentum_steps``, as many as the decision names."""

import dataclasses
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

    def _above_floor(
        self, frame: Frame, decision: Decision, options: Options, monitor: Monitor
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The scene, and the residual if one is needed. The run is freed before the result takes its memory."""
        assert decision.noise is not None
        run = (Multiscale if options.penalty == "multiscale" else Iteration)(self._products, frame, decision, options)
        while monitor.is_running and monitor.steps < decision.steps:
            run.step(run.predict())
            monitor.count(lambda: self._image(run.above_floor(), decision.background))
        monitor.converged = monitor.steps == decision.steps
        if options.check:
            return run.above_floor(), frame.image - run.background - run.blurred()
        if isinstance(run, Multiscale):
            return run.above_floor(), None if options.nonnegative or options.poisson else run.residual()
        return run.without_noise_flux(frame, decision.noise.sigma), None

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        assert decision.noise is not None
        check_counts(frame, options)
        monitor = Monitor(Tolerance(), options.max_iterations, options.callback)
        above, residual = self._above_floor(frame, decision, options, monitor)
        image = self._image(above, decision.background)
        if residual is not None and not options.check:
            image += residual
        result = monitor.result(
            image, decision.lam, decision.noise.sigma, math.nan, self.problem.boundary, "richardson-lucy"
        )
        return dataclasses.replace(result, _residual=residual) if options.check else result
