"""CGLS, Landweber and Richardson-Lucy, which regularise by stopping early (§4.1).

They return the iterate with the lowest GCV, or stop by the discrepancy principle. The trace in GCV comes from a
twin run on data with a small random change: it is how much of that change the twin's fit reproduces.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..common.result import Curve, Result
from ..kernels.vectors import combine, dot
from ..operators.factory import operator_for
from ..operators.penalty import Penalty
from ..regularization.spectrum import Spectrum
from . import quadrature
from .krylov import keep_going, weighted_residual
from .protocol import Frame, Problem, Request
from .richardson_lucy import richardson_lucy_steps

#: Each step yields the scene and Hf, from the starting guess on. Both arrays may be overwritten by the next.
Steps = Iterator[tuple[np.ndarray, np.ndarray]]

_LEAST_GAIN = 1e-3  # in GCV, relative, for each e-fold of the step count
_PATIENCE = 8  # steps without a gain, or half as many again as were useful, before the best iterate is returned
_NUDGE = 0.1  # of the data's pixel-to-pixel scatter


class TruncatedSolver:
    """One of ``names.TRUNCATED``. None uses the penalty; each starts from the best constant scene."""

    def __init__(self, problem: Problem, method: str) -> None:
        self.problem, self._method = problem, method
        self._blur = operator_for(problem.model, problem.shape, problem.boundary, np.dtype(float), problem.workers)

    def _start(self, data: np.ndarray, weights: np.ndarray, workers: int) -> tuple[np.ndarray, np.ndarray]:
        response = self._blur.apply(np.ones(self._blur.scene_shape), workers)
        level = dot(weights * response, data) / (dot(weights * response, response) or 1)
        return np.full(self._blur.scene_shape, level), level * response

    def _cgls(self, data: np.ndarray, weights: np.ndarray, workers: int) -> Steps:
        scene, prediction = self._start(data, weights, workers)
        direction, size = np.zeros_like(scene), math.inf
        while True:
            yield scene, prediction
            gradient = self._blur.adjoint(weights * (data - prediction), workers)
            previous, size = size, dot(gradient, gradient)
            combine(size / previous if previous else 0, direction, 1, gradient)
            blurred = self._blur.apply(direction, workers)
            length = size / (dot(weights * blurred, blurred) or 1)
            combine(1, scene, length, direction)
            combine(1, prediction, length, blurred)

    def _landweber(self, data: np.ndarray, weights: np.ndarray, workers: int) -> Steps:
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

    def _richardson_lucy(self, data: np.ndarray, weights: np.ndarray, workers: int, pedestal: float) -> Steps:
        scene, _ = self._start(data, weights, workers)
        coverage = self._blur.adjoint(weights, workers)
        seen = coverage > 1e-9 * coverage.max()

        def back_project(ratio: np.ndarray) -> np.ndarray:
            gathered = np.maximum(self._blur.adjoint(weights * ratio, workers), 0)
            return np.divide(gathered, coverage, out=np.ones_like(gathered), where=seen)

        floor = max(1e-13 * data.max(), 1e-300)
        steps = richardson_lucy_steps(
            lambda f: self._blur.apply(f, workers), back_project, data + pedestal, scene, pedestal, floor
        )
        return ((scene, prediction) for prediction in steps)

    def _runs(self, data: np.ndarray, nudged: np.ndarray, weights: np.ndarray, workers: int) -> list[Steps]:
        if self._method != "richardson-lucy":
            run = self._cgls if self._method == "cgls" else self._landweber
            return [run(values, weights, workers) for values in (data, nudged)]
        if dot(weights, data) <= 0 and data.any():
            raise ValueError("method='richardson-lucy' needs an image with positive flux; use the default method")
        # Noise can push faint pixels below zero. A pedestal on both data and model keeps the ratio positive.
        pedestal = max(-data.min(), -nudged.min(), 0.0)
        return [self._richardson_lucy(values, weights, workers, pedestal) for values in (data, nudged)]

    def solve(self, frame: Frame, request: Request) -> Result:
        data, size = frame.image, quadrature.pixel_count(frame)
        weights = np.ones(data.shape) if frame.weights is None else frame.weights
        level = np.abs(data * np.sqrt(weights)).max()
        roughness = Penalty("laplacian", data.shape, "reflexive").apply(data) * np.sqrt(weights)
        nudge = max(_NUDGE * np.median(np.abs(roughness[weights > 0])) / 3, 1e-6 * level)
        probe = next(quadrature.probes(frame))
        runs = self._runs(data, data + nudge * quadrature.unwhitened(probe, weights), weights, request.workers)

        scores: list[float] = []
        by_discrepancy, iterations, converged = request.lam == "discrepancy", 0, False
        for step, ((scene, prediction), (_, twin)) in enumerate(zip(*runs, strict=True)):
            residual = weighted_residual(data, prediction, frame.weights)
            misfit = dot(residual, residual)
            trace = dot(probe, weighted_residual(twin, prediction, frame.weights)) / (nudge or 1)
            free = size - request.gcv_factor * trace
            if by_discrepancy and request.sigma is not None:
                scores.append(misfit / (size * request.sigma**2))
            else:
                scores.append(size * misfit / free**2 if free > 0 else math.inf)
            if by_discrepancy or step <= 1 or scores[step] < scores[iterations] * (iterations / step) ** _LEAST_GAIN:
                iterations, image = step, scene[self._blur.frame].copy()
                dof, kept_misfit = min(max(trace, 0), size), misfit
            if step and not keep_going(request.callback, scene[self._blur.frame].copy):
                break
            stalled = step > iterations + max(_PATIENCE, iterations // 2)
            converged = misfit <= size * (1e-12 * level) ** 2 or (scores[step] <= 1 if by_discrepancy else stalled)
            if converged or step == request.max_iterations:
                break
        return Result(
            image=image,
            lam=0.0,
            sigma=math.sqrt(kept_misfit / max(size - dof, 1)),
            dof=dof,
            boundary=self.problem.boundary,
            method=self._method,
            iterations=iterations,
            converged=bool(converged),
            curve=Curve(np.arange(len(scores)), np.array(scores)),
            criterion="misfit / nσ²" if by_discrepancy else "GCV",
            warnings=() if converged else (f"stopped after {step} iterations, before the stopping rule was met",),
        )

    def spectrum(self, frame: Frame, request: Request) -> Spectrum:
        raise ValueError(f"method={self._method!r} has no λ to pool; leave pooled off, or use the default method")

    def noise_map(self, lam: float, weights: np.ndarray | None, request: Request) -> np.ndarray:
        raise ValueError(f"method={self._method!r} has no λ and so no noise map; use the default method")
