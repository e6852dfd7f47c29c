"""Any blur under any boundary: the normal equations (HᵀWH + λ²LᵀL) f = HᵀWg, preconditioned by a transform."""

import numpy as np

from ..kernels.vectors import combine
from ..operators.convolution import scale_modes
from ..operators.diagonal import Diagonal
from ..operators.factory import operator_for
from ..operators.penalty import Penalty
from ..transforms.fourier import planned
from .krylov import Control, Fit, conjugate_gradients, hole_pixels, weighted_residual
from .protocol import Problem


class NormalEquations:
    """The plan: the exact operators, and the diagonal problem that is nearest to them."""

    def __init__(self, problem: Problem) -> None:
        self.blur = operator_for(problem.model, problem.shape, problem.boundary, np.dtype(float), problem.workers)
        self.penalty = Penalty(problem.penalty, self.blur.scene_shape, problem.boundary)
        self.transform = transform = planned(self.blur.scene_shape, np.float64, problem.boundary != "periodic")
        self.diagonal = Diagonal.nearest(problem.model, problem.penalty, transform, problem.workers)

    def system(self, weights: np.ndarray | None, lam: float, workers: int) -> "NormalSystem":
        """Prepare for solves at one λ."""
        return NormalSystem(self, weights, lam, workers)


class NormalSystem:
    """A ``System`` whose unknown is the scene."""

    def __init__(self, plan: NormalEquations, weights: np.ndarray | None, lam: float, workers: int) -> None:
        self._plan, self._weights, self._lam, self._workers = plan, weights, lam, workers
        typical = 1.0 if weights is None else float(np.exp(np.log(weights[weights > 0]).mean()))
        self._nearby_lam = lam / typical**0.5
        missing = np.ones(plan.blur.scene_shape, bool)
        missing[plan.blur.frame] = False if weights is None else weights == 0
        self._holes = hole_pixels(missing)
        power, damping = plan.diagonal.squares()
        stiffness = typical * power + lam * lam * damping
        self._compliance = 1 / np.maximum(stiffness, 1e-12 * typical * power.max())

    def _weighted(self, image: np.ndarray) -> np.ndarray:
        return image if self._weights is None else image * self._weights

    def _multiply(self, scene: np.ndarray) -> np.ndarray:
        blur, penalty = self._plan.blur, self._plan.penalty
        product = blur.adjoint(self._weighted(blur.apply(scene, self._workers)), self._workers)
        combine(1, product, self._lam**2, penalty.apply(penalty.apply(scene)))
        return product

    def precondition(self, scene: np.ndarray) -> np.ndarray:
        """Apply the inverse of the nearest diagonal problem's normal matrix."""
        return scale_modes(self._plan.transform, self._compliance, scene, np.empty_like(scene), self._workers)

    def fit(self, data: np.ndarray, control: Control) -> Fit:
        blur = self._plan.blur
        scene, iterations, converged = conjugate_gradients(
            self._multiply,
            self.precondition,
            blur.adjoint(self._weighted(data), self._workers),
            lambda scene: scene[blur.frame].copy(),
            control.reduction,
            control,
            None if self._weights is None else self._weights > 0,
            self._holes,
        )
        prediction = blur.apply(scene, self._workers)
        residual = weighted_residual(data, prediction, self._weights)
        return Fit(np.ascontiguousarray(scene[blur.frame]), prediction, residual, iterations, converged)

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        plan = self._plan
        scene, factors = np.zeros(plan.blur.scene_shape), plan.diagonal.residual_factors(self._nearby_lam)
        scene[plan.blur.frame] = data
        residual = scale_modes(plan.transform, factors, scene, np.empty_like(scene), self._workers)
        return residual[plan.blur.frame], plan.transform.mean(factors)
