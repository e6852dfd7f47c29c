"""The solver of the non-linear problems: it sets up ADMM from the linear solution, and runs it to the tolerance."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options, Rule
from ...common.result import Result
from ...regularization.floor import check_counts
from ..precision import DOUBLE, SINGLE, step_dtype
from ..protocol import Problem
from ..stopping import EXACT, Monitor, Tolerance
from .admm import Admm
from .scene_step import DiagonalStep, GeneralStep, Step
from .terms import terms_for
from .terms.base import Start

#: The share of the objective that an exact solve may leave. float32 cannot resolve less than half the promised 1e-4.
_MAX_EXCESS_SHARE = {SINGLE: 5 * EXACT, DOUBLE: EXACT}
_MAX_STEPS_BETWEEN_CHECKS = 15  # bright stars go on sharpening for hundreds of steps, past their least error


def _steps_to_the_minimum(run: Admm, monitor: Monitor) -> Iterator[int]:
    """An exact solve promises its objective, whose excess is estimated from its last change and from the residuals.

    These fall about as 1 / steps, so the steps still to come add up to a multiple of the last one.
    """
    frame, dtype, cost = run.start.frame, run.start.step.dtype, math.inf
    rounding = frame.pixels * (1e3 * float(np.spacing(dtype.type(1))) * max(frame.high, -frame.low)) ** 2
    while not monitor.converged:
        if monitor.is_due() and monitor.steps:
            previous, cost = cost, run.cost()
            excess = max(abs(previous - cost), monitor.steps * run.residuals() / 10)
            monitor.check_excess(excess, _MAX_EXCESS_SHARE[dtype] * cost + rounding)
        else:
            yield 1


def _steps_to_the_noise(run: Admm, monitor: Monitor, rule: Rule) -> Iterator[int]:
    """An automatic solve lets the terms adapt λ, and goes on until the image changes by much less than its noise."""
    for term in run.terms if rule is Rule.AUTO else ():
        yield from term.tune(run)
    monitor.start_checks(longest=_MAX_STEPS_BETWEEN_CHECKS)
    while not monitor.converged:
        if monitor.is_due():
            monitor.check_change(run.scene[run.start.step.frame], run.start.frame.weights)
        else:
            yield 1


class AdmmSolver:
    """Its ``problem`` has the caller's penalty."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._steps, self._tables = dict[np.dtype, Step](), dict[type, Any]()

    def _step(self, dtype: np.dtype) -> Step:
        """The scene step, planned when it is first used. Only a diagonal problem has one in float32."""
        dtype = dtype if self.problem.is_diagonal else DOUBLE
        if dtype not in self._steps:
            problem = self.problem
            self._steps[dtype] = DiagonalStep(problem, dtype) if problem.is_diagonal else GeneralStep(problem)
        return self._steps[dtype]

    def _set_up(
        self, frame: Frame, decision: Decision, options: Options, scene: np.ndarray, tolerance: Tolerance
    ) -> Admm:
        problem, linear_lam, floor = self.problem, float(decision.linear_lam), decision.background
        assert decision.noise is not None
        is_padded = problem.is_diagonal and problem.boundary == "unknown"
        data_term, others = terms_for(options, decision.rule, frame.weights is None and not is_padded)
        dtype = problem.dtype
        if data_term.allows_single and step_dtype(dtype, tolerance, linear_lam / problem.blur.gain) == SINGLE:
            dtype = SINGLE
        step = self._step(dtype)
        scene = np.array(scene if scene.shape == step.scene_shape else step.extended(scene), step.dtype, order="C")
        start = Start(
            problem=problem,
            step=step,
            frame=frame,
            scene=scene,
            prediction=step.predict(scene, options.workers),
            linear_lam=linear_lam,
            sigma=decision.noise.sigma,
            data_term=data_term,
            floor=None if floor is None else step.extended(floor) if np.ndim(floor) else float(floor),
            workers=options.workers,
            tables=self._tables,
        )
        lams = (term.first_lam(start) for term in others)
        lam = decision.lam if decision.rule is Rule.GIVEN else next(lam for lam in lams if lam is not None)
        return Admm(start, others, float(lam))

    def _image(self, run: Admm, scene: np.ndarray, floor: Any) -> np.ndarray:
        """A copy in the data's type, in which rounding has not gone below the floor."""
        image = np.array(scene[run.start.step.frame], self.problem.dtype, order="C")
        return image if floor is None else np.maximum(image, floor if np.ndim(floor) else float(floor), out=image)

    def _run(
        self, frame: Frame, decision: Decision, options: Options, scene: np.ndarray
    ) -> tuple[Admm, np.ndarray, Monitor]:
        check_counts(frame, options)
        tolerance = Tolerance.of(decision, self.problem, frame, float(decision.linear_lam))
        run = self._set_up(frame, decision, options, scene, tolerance)
        monitor = Monitor(tolerance, options.max_iterations, options.callback)
        counts = (
            _steps_to_the_minimum(run, monitor) if decision.exact else _steps_to_the_noise(run, monitor, decision.rule)
        )
        for _ in (None for count in counts for _ in range(count)):
            if not monitor.is_running:
                break
            run.advance()
            if not monitor.count(lambda: self._image(run, run.scene, decision.background)):
                break
        scene = run.scene
        for term in () if decision.exact else run.terms:
            scene = term.finish(run, scene)
        return run, scene, monitor

    def predict(self, frame: Frame, decision: Decision, options: Options, image: np.ndarray) -> np.ndarray:
        """Hf for the restored frame, starting from a linear restoration."""
        run, scene, _ = self._run(frame, decision, options, image)
        return run.blurred(scene)

    def solve(self, frame: Frame, decision: Decision, options: Options, scene: np.ndarray) -> Result:
        """Restore a frame, starting from the ``scene`` of the linear solve."""
        run, scene, monitor = self._run(frame, decision, options, scene)
        image = self._image(run, scene, decision.background)
        return monitor.result(image, run.lam, run.start.sigma, math.nan, self.problem.boundary, "admm")
