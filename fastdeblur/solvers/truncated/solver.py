"""Methods that regularise by stopping early (§4.1), and the two linear ones: CGLS and Landweber.

They return the iterate with the lowest GCV, or stop by the discrepancy principle. The trace in GCV comes from a
twin run on data with a small random change: it is how much of that change the twin's fit reproduces.
"""

import abc
import math
from collections.abc import Iterator

import numpy as np

from ...common.decision import Decision, Noise
from ...common.frame import Frame
from ...common.options import Options, Rule
from ...common.result import Curve, Result
from ...common.warnings import Advice, Notice
from ...kernels.vectors import combine, dot
from ...operators.penalty import Penalty
from ...regularization.rules import criteria, quadrature
from ...regularization.rules.spectrum import noise_level
from ..cg.iteration import weighted_residual
from ..protocol import Problem
from ..stopping import keep_going

#: Each step yields the scene and Hf, from the starting guess on. Both arrays may be overwritten by the next.
Steps = Iterator[tuple[np.ndarray, np.ndarray]]

_MIN_GCV_GAIN = 1e-3  # relative, for each e-fold of the step count
_PATIENCE = 8  # steps without a gain, or half as many again as were useful, before the best iterate is returned
_MIN_FREE_SHARE = 0.01  # of all modes
_MAX_NOISY_SHARE = 0.25  # of all modes; with more, GCV has no false minimum
_NUDGE = 0.1  # of the data's pixel-to-pixel scatter


class EarlyStopping(abc.ABC):
    """A ``Solver`` around an iteration that uses no penalty, and starts from the best constant scene."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._blur = problem.blur.operator(problem.boundary, np.dtype(float), problem.workers)

    def _start(self, data: np.ndarray, weights: np.ndarray, workers: int) -> tuple[np.ndarray, np.ndarray]:
        response = self._blur.apply(np.ones(self._blur.scene_shape), workers)
        level = dot(weights * response, data) / (dot(weights * response, response) or 1)
        return np.full(self._blur.scene_shape, level), level * response

    def _most_free(self, noise: Noise | None) -> float:
        """The largest share of the degrees of freedom that may be left unfitted at the stop."""
        return math.inf

    @abc.abstractmethod
    def _steps(self, data: np.ndarray, weights: np.ndarray, options: Options, lowest: float) -> Steps:
        """The iteration. ``lowest`` is the least value in the data of either twin."""

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        data, size = np.asarray(frame.image, np.float64), frame.pixels
        weights = np.ones(data.shape) if frame.weights is None else frame.weights
        level = np.abs(data * np.sqrt(weights)).max()
        roughness = Penalty("laplacian", data.shape, "reflexive").apply(data) * np.sqrt(weights)
        nudge = max(_NUDGE * np.median(np.abs(roughness[weights > 0])) / 3, 1e-6 * level)
        probe = next(quadrature.probes(frame))
        twins = data, data + nudge * quadrature.unwhitened(probe, weights)
        runs = [self._steps(values, weights, options, min(map(np.min, twins))) for values in twins]

        most_free = size * self._most_free(decision.noise)
        scores: list[float] = []
        by_discrepancy, iterations, converged = decision.rule is Rule.DISCREPANCY, 0, False
        for step, ((scene, prediction), (_, twin)) in enumerate(zip(*runs, strict=True)):
            residual = weighted_residual(data, prediction, frame.weights)
            misfit = dot(residual, residual)
            trace = dot(probe, weighted_residual(twin, prediction, frame.weights)) / (nudge or 1)
            if by_discrepancy and options.sigma is not None:
                scores.append(misfit / (size * options.sigma**2))
            else:
                scores.append(float(criteria.gcv_score(size, misfit, trace, size - trace, options.gcv_factor)))
            too_early = size - trace > most_free
            if (
                by_discrepancy
                or step <= 1
                or too_early
                or scores[step] < scores[iterations] * (iterations / step) ** _MIN_GCV_GAIN
            ):
                iterations, image = step, scene[self._blur.frame].copy()
                dof, kept_misfit = min(max(trace, 0), size), misfit
            if step and not keep_going(options.callback, scene[self._blur.frame].copy):
                break
            stalled = step > iterations + max(_PATIENCE, iterations // 2)
            converged = misfit <= size * (1e-12 * level) ** 2 or (scores[step] <= 1 if by_discrepancy else stalled)
            if converged or step == options.max_iterations:
                break
        unmet = f"stopped after {step} iterations, before the stopping rule was met"
        return Result(
            image=image,
            lam=0.0,
            sigma=float(noise_level(kept_misfit, max(size - dof, 1))),
            dof=dof,
            boundary=self.problem.boundary,
            method=self.problem.method,
            iterations=iterations,
            converged=bool(converged),
            curve=Curve(np.arange(len(scores)), np.array(scores)),
            criterion="misfit / nσ²" if by_discrepancy else "GCV",
            warnings=() if converged else (Notice("not-converged", unmet, Advice("raise {max_iterations}")),),
        )


class CGLS(EarlyStopping):
    """Conjugate gradients for least squares."""

    def _most_free(self, noise: Noise | None) -> float:
        # Point sources under a mild blur stand above the noise in nearly every mode. The residual is then signal to the
        # end, and GCV, which takes it for noise, has a false minimum. The survey tells how many modes hold noise.
        if noise is None or not noise.sigma:
            return math.inf
        share = (noise.residual / noise.sigma) ** 2
        return max(share, _MIN_FREE_SHARE) if share < _MAX_NOISY_SHARE else math.inf

    def _steps(self, data: np.ndarray, weights: np.ndarray, options: Options, lowest: float) -> Steps:
        workers = options.workers
        scene, prediction = self._start(data, weights, workers)
        direction, size = np.zeros_like(scene), math.inf
        while True:
            yield scene, prediction
            gradient = self._blur.adjoint(weights * (data - prediction), workers)
            previous, size = size, dot(gradient, gradient)
            combine(size / previous if previous else 0, direction, 1, gradient)
            blurred = self._blur.apply(direction, workers)
            length = dot(gradient, direction) / (dot(weights * blurred, blurred) or 1)
            combine(1, scene, length, direction)
            combine(1, prediction, length, blurred)


class Landweber(EarlyStopping):
    """Gradient descent with a fixed step."""

    def _steps(self, data: np.ndarray, weights: np.ndarray, options: Options, lowest: float) -> Steps:
        workers = options.workers
        vector = 1 + np.random.default_rng(0).random(self._blur.scene_shape)
        for _ in range(12):  # the power method for ‖HᵀWH‖; steps up to twice its inverse converge
            vector = self._blur.adjoint(weights * self._blur.apply(vector, workers), workers)
            norm = math.sqrt(dot(vector, vector))
            vector /= norm
        scene, prediction = self._start(data, weights, workers)
        while True:
            yield scene, prediction
            combine(1, scene, 1 / norm, self._blur.adjoint(weights * (data - prediction), workers))
            prediction = self._blur.apply(scene, workers)
