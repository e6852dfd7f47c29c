"""Any blur under any boundary: the normal equations (HᵀWH + λ²LᵀL) f = HᵀWg, preconditioned by a transform.

An outlying weight w > 1 would ruin that preconditioner. Its pixel keeps a weight of 1 in W, and gets an unknown of
its own, y = (w - 1)(Hf - g). The larger system is indefinite, but as well conditioned for any w.
"""

import functools
import math

import numpy as np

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
from .iteration import Fit, cautious_reduction, iterate, weighted_residual

_UNDERESTIMATE = 100  # of the excess in eq. 12 by the preconditioned residual, which misses the error at the edges


class NormalEquations:
    """The plan: the exact operators, and the diagonal problem that is nearest to them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.blur = problem.blur.operator(problem.boundary, np.dtype(float), problem.workers)
        self.penalty = Penalty(problem.penalty, self.blur.scene_shape, problem.boundary)
        self.smoothing = SceneSmoothing(problem.target, self.blur.scene_shape, problem.boundary, problem.workers)
        self.transform = transform = planned(self.blur.scene_shape, np.float64, problem.boundary != "periodic")
        self.diagonal = Diagonal.nearest(problem.blur.autocorrelation, problem.penalty, transform, problem.workers)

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
        self._plan = plan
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

    def _image(self, data: np.ndarray, level: float, unknowns: np.ndarray) -> np.ndarray:
        blur = self._plan.blur
        scene = self._scene(unknowns) + level
        workers = self._workers
        image = np.ascontiguousarray(self._plan.smoothing(scene, workers)[blur.frame])
        if self._restoring is not None:
            image += self._restoring.apply(self._trust * (data - blur.apply(scene, workers)), workers)
        return image

    def _residual(self, data: np.ndarray, level: float, unknowns: np.ndarray) -> np.ndarray:
        prediction = self._plan.blur.apply(self._scene(unknowns) + level, self._workers)
        residual = weighted_residual(data, prediction, self._weights)
        residual.flat[self._heavy] = -unknowns[self._size :] * np.sqrt(self._surplus + 1) / self._surplus
        return residual

    def fit(self, data: np.ndarray, monitor: Monitor) -> Fit:
        blur, data = self._plan.blur, np.asarray(data, np.float64)
        residual = self._joined(blur.adjoint(self._weighted(data), self._workers), data.flat[self._heavy])
        # The solve starts from the best constant scene, or a large mean would make any residual look small.
        constant = self._joined(np.ones(self._size), np.zeros(self._heavy.size))
        response = self._multiply(constant)
        level = dot(constant, residual) / (dot(constant, response) or math.inf)
        krylov = MinimumResidual if self._heavy.size else ConjugateGradients
        method = krylov(self._multiply, self.precondition, residual - level * response)
        image_of = functools.partial(self._image, data, level)
        residual_of = functools.partial(self._residual, data, level)
        reduction = cautious_reduction(monitor.tolerance.relative)
        iterate(method, monitor, image_of, residual_of, self._weights, self._holes, reduction, _UNDERESTIMATE)
        solution = method.solution
        return Fit(
            functools.partial(image_of, solution),
            functools.partial(residual_of, solution),
            lambda: self._scene(solution) + level,
        )

    def free_dimensions(self, roughly: bool) -> None:
        return None  # the nearest diagonal problem's trace can be a third off

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        plan = self._plan
        scene = np.zeros(plan.blur.scene_shape)
        scene[plan.blur.frame] = data
        residual = scale_modes(plan.transform, self._left_over, scene, np.empty_like(scene), self._workers)
        return residual[plan.blur.frame], self._mean_left_over
