"""Any blur under any boundary: the normal equations (HᵀWH + λ²LᵀL) f = HᵀWg, preconditioned by a transform.

An outlying weight w > 1 would ruin that preconditioner. Its pixel keeps a weight of 1 in W, and gets an unknown of
its own, y = (w - 1)(Hf - g). The larger system is indefinite, but as well conditioned for any w.
"""

import dataclasses
import functools
import math

import numpy as np

from ...blurs.invariant import InvariantBlur
from ...diagnostics.defects import touching
from ...kernels.vectors import combine, dot
from ...operators.convolution import scale_modes
from ...operators.krylov import ConjugateGradients, MinimumResidual
from ...operators.penalty import Penalty
from ...operators.smoothing import SceneSmoothing
from ...operators.spectral.diagonal import Diagonal
from ...transforms.fourier import planned
from ..protocol import Problem
from ..stopping import Monitor
from .beam_step import BeamStep
from .completion import Completion
from .iteration import MAX_STARTING_STEPS, IterativeSolution, System, cautious_reduction, iterate, weighted_residual

_EXCESS_OVER_RESIDUAL = 100  # the preconditioned residual misses the error at the edges


class NormalEquations:
    """The plan: the exact operators, and the diagonal problem that is nearest to them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.blur = problem.blur.operator(problem.boundary, np.dtype(float), problem.workers)
        self.penalty = Penalty(problem.penalty, self.blur.scene_shape, problem.boundary)
        self.smoothing = SceneSmoothing(problem.target, self.blur.scene_shape, problem.boundary, problem.workers)
        self.transform = transform = planned(self.blur.scene_shape, np.float64, problem.boundary != "periodic")
        self.diagonal = Diagonal.nearest(problem.blur.autocorrelation, problem.penalty, transform, problem.workers)
        #: The problem of the central PSF alone, if the boundary is unknown. Its solution is where a solve starts.
        self.central: Completion | None = None
        if problem.boundary == "unknown":
            blur = InvariantBlur(problem.shape, problem.blur.central_psf)
            self.central = Completion(dataclasses.replace(problem, blur=blur, dtype=np.dtype(float)))

    def system(
        self, weights: np.ndarray | None, lam: float, workers: int, step: BeamStep | None = None
    ) -> "NormalSystem":
        """Prepare for solves at one λ."""
        return NormalSystem(self, weights, lam, workers, step)


class NormalSystem:
    """A ``System`` whose unknowns are the scene, flat, and then y."""

    def __init__(
        self, plan: NormalEquations, weights: np.ndarray | None, lam: float, workers: int, step: BeamStep | None
    ) -> None:
        self._restoring = step.filter(plan.problem) if step else None
        self._trust = step.trust(weights) if step and weights is not None else 1.0
        self._plan, self._central = plan, plan.central and plan.central.system(weights, lam, workers)
        self.lam = lam
        self._workers = workers
        self._size = math.prod(plan.blur.scene_shape)
        self._heavy = np.empty(0, np.intp) if weights is None else np.flatnonzero(weights > 1)
        self._surplus = np.empty(0) if weights is None else weights.flat[self._heavy] - 1
        self._weights = ordinary = None if weights is None else np.minimum(weights, 1)
        typical = 1.0 if ordinary is None else float(np.exp(np.log(ordinary[ordinary > 0]).mean()))
        missing = np.ones(plan.blur.scene_shape, bool)
        missing[plan.blur.frame] = False if weights is None else weights == 0
        self._holes = int(np.count_nonzero(missing & ~touching(~missing)))
        nearby = plan.diagonal.filter(lam / typical**0.5)
        self._left_over = nearby.left
        self._mean_left_over = plan.transform.mean(self._left_over)
        most = 1e12 / float(np.abs(plan.diagonal.blur).max()) ** 2
        self._inverse = np.minimum(np.where(nearby.inverse > 0, nearby.inverse, most), most) / typical
        self._leverage = max(1 - self._mean_left_over, 1e-12) / typical

    def _scene(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns[: self._size].reshape(self._plan.blur.scene_shape)

    def _joined(self, scene: np.ndarray, heavy: np.ndarray) -> np.ndarray:
        return np.append(scene, heavy) if heavy.size else scene.ravel()

    def _weighted(self, image: np.ndarray) -> np.ndarray:
        return image if self._weights is None else image * self._weights

    def _multiply(self, unknowns: np.ndarray) -> np.ndarray:
        blur = self._plan.blur
        penalty = self._plan.penalty
        scene = self._scene(unknowns)
        extra = unknowns[self._size :]
        prediction = blur.apply(scene, self._workers)
        mismatch = prediction.flat[self._heavy] - extra / self._surplus
        weighted = self._weighted(prediction)
        weighted.flat[self._heavy] += extra
        product = np.ascontiguousarray(blur.adjoint(weighted, self._workers))
        combine(1, product, self.lam**2, penalty.apply(penalty.apply(scene)))
        return self._joined(product, mismatch)

    def precondition(self, unknowns: np.ndarray) -> np.ndarray:
        """Apply the inverse of the nearest diagonal problem's normal matrix."""
        scene = self._scene(unknowns)
        solved = scale_modes(self._plan.transform, self._inverse, scene, np.empty_like(scene), self._workers)
        return self._joined(solved, unknowns[self._size :] / (self._leverage + 1 / self._surplus))

    def _image(self, data: np.ndarray, start: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        blur = self._plan.blur
        scene = self._scene(unknowns) + start
        workers = self._workers
        image = np.ascontiguousarray(self._plan.smoothing(scene, workers)[blur.frame])
        if self._restoring is not None:
            image += self._restoring.apply(self._trust * (data - blur.apply(scene, workers)), workers)
        return image

    def _residual(self, data: np.ndarray, start: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        prediction = self._plan.blur.apply(self._scene(unknowns) + start, self._workers)
        residual = weighted_residual(data, prediction, self._weights)
        residual.flat[self._heavy] = -unknowns[self._size :] * np.sqrt(self._surplus + 1) / self._surplus
        return residual

    def _central_scene(self, system: System, data: np.ndarray, monitor: Monitor) -> np.ndarray:
        """Its scene is periodic, with the frame in a corner. This is the part of it that the blur reaches."""
        blur = self._plan.blur
        scene = system.fit(data, Monitor(monitor.tolerance, MAX_STARTING_STEPS)).scene()
        return scene[np.ix_(*(np.arange(n) - run.start for n, run in zip(blur.scene_shape, blur.frame, strict=True)))]

    def fit(self, data: np.ndarray, monitor: Monitor, is_probe: bool = False) -> IterativeSolution:
        blur, data, no_heavy = self._plan.blur, np.asarray(data, np.float64), np.zeros(self._heavy.size)
        target = self._joined(blur.adjoint(self._weighted(data), self._workers), data.flat[self._heavy])
        # The residual is measured against that of the best constant scene, or a large mean would make any look small.
        constant = self._joined(np.ones(self._size), no_heavy)
        response = self._multiply(constant)
        level = dot(constant, target) / (dot(constant, response) or math.inf)
        krylov = MinimumResidual if self._heavy.size else ConjugateGradients
        start, method = np.array(level), krylov(self._multiply, self.precondition, target - level * response)
        negligible = cautious_reduction(monitor.tolerance.relative) ** 2 * method.size
        if self._central and not is_probe:
            # From a constant, the preconditioner takes the end of the data for a step in the scene, and restores it.
            # At a small λ, the ringing that this causes would take thousands of steps to go.
            start = self._central_scene(self._central, data, monitor)
            method = krylov(self._multiply, self.precondition, target - self._multiply(self._joined(start, no_heavy)))
        image_of = functools.partial(self._image, data, start)
        residual_of = functools.partial(self._residual, data, start)
        iterate(method, monitor, image_of, residual_of, self._weights, self._holes, negligible, _EXCESS_OVER_RESIDUAL)
        solution = method.solution
        return IterativeSolution(
            functools.partial(image_of, solution),
            functools.partial(residual_of, solution),
            lambda: self._scene(solution) + start,
        )

    def free_dimensions(self, roughly: bool) -> None:
        return None  # the nearest diagonal problem's trace can be a third off

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        plan = self._plan
        scene = np.zeros(plan.blur.scene_shape)
        scene[plan.blur.frame] = data
        residual = scale_modes(plan.transform, self._left_over, scene, np.empty_like(scene), self._workers)
        return residual[plan.blur.frame], self._mean_left_over
