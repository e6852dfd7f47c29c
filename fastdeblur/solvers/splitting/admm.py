"""One run of the alternating direction method of multipliers (Boyd et al. 2011), a step at a time.

It minimises half of: the misfit or the Poisson deviance, plus λ² ‖L f‖² or λ TV(f), over f ≥ a floor if there is one.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ...common.frame import Frame, typical_weight
from .scene_step import GeneralStep, Step, Terms
from .terms import BoundSplit, DataSplit, GradientSplit, RoughnessSplit, Split, gradient

_FIRST_BALANCE, _BALANCE_GROWTH = 3, 0.2  # steps until ρ is balanced again: at least, and as a share of those so far
#: The first ρ of the splits, measured: in units of the data's curvature, and of the linear solve's λ².
_DATA_RHO, _MOST_BOUND_RHO, _SCENE_RHO = 0.3, 0.03, 10.0


class Objective(NamedTuple):
    """What is minimised, apart from the data and λ. ``floor`` is a number, an image, or None."""

    penalty: str
    poisson: bool
    floor: float | np.ndarray | None
    local: bool = False  #: whether the quadratic penalty has a weight for each pixel, in place of λ²


def _placed(image: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    placed = np.zeros(shape, dtype)
    placed[tuple(map(slice, image.shape))] = image
    return placed


def extended(image: np.ndarray, step: Step) -> np.ndarray:
    """An image of the frame over the whole scene. Beyond the frame it is as at the nearest edge."""
    spare = np.subtract(step.scene_shape, image.shape)
    if isinstance(step, GeneralStep):
        return np.pad(
            image, [(run.start or 0, n - (run.start or 0)) for run, n in zip(step.frame, spare, strict=True)], "edge"
        )
    return np.roll(np.pad(image, [(n // 2, n - n // 2) for n in spare], "edge"), -(spare // 2), range(image.ndim))


def mean_level(frame: Frame) -> float:
    """The mean count of the pixels in the fit, but never 0."""
    return max(float(frame.image.sum(dtype=float)), 1e-6) / frame.pixels


class Alternation:
    """The state of a solve that starts from ``scene``, the linear solution at ``linear_lam``."""

    def __init__(
        self,
        step: Step,
        frame: Frame,
        objective: Objective,
        scene: np.ndarray,
        linear_lam: float,
        lam: float,
        workers: int,
    ) -> None:
        self.step, self.frame, self.objective, self.lam, self.steps = step, frame, objective, lam, 0
        self._scene = scene = np.array(scene, step.dtype, order="C")
        self._pull = np.zeros_like(scene)
        self._prediction = step.predict(scene, workers)
        self._workers = workers
        data = _placed(frame.image, step.data_shape, step.dtype)
        variance = mean_level(frame) if objective.poisson else 1
        curvature = typical_weight(frame.weights) / variance
        stiffness = linear_lam**2 / variance
        self._data = self._bound = self._gradient = self.roughness = None
        if objective.poisson or frame.weights is not None or step.data_shape != frame.image.shape:
            weights = np.ones(frame.image.shape, step.dtype) if frame.weights is None else frame.weights
            weights = _placed(weights, data.shape, data.dtype)
            self._data = DataSplit(self._prediction, data, weights, objective.poisson, _DATA_RHO * curvature, workers)
        if (floor := objective.floor) is not None:
            self.floor = extended(floor, step) if isinstance(floor, np.ndarray) else floor
            self._bound = BoundSplit(
                scene, self.floor, min(_SCENE_RHO * stiffness, _MOST_BOUND_RHO * curvature), workers
            )
            self._bound.balance = self._data.balance if self._data and objective.poisson else 1.0
        if objective.penalty == "tv":
            self._gradient = GradientSplit(scene, step.wraps, lam / 2, _SCENE_RHO * stiffness, workers)
        if objective.local:
            self.roughness = RoughnessSplit(self._penalised(scene), lam**2, workers)
        self._splits: list[Split] = [s for s in (self._data, self._bound, self._gradient, self.roughness) if s]
        self._run = step.run(scene, None if self._data else data, workers)
        self._next_balance = _FIRST_BALANCE
        self._follow()

    def _penalised(self, scene: np.ndarray) -> np.ndarray:
        return scene.copy() if self.objective.penalty == "identity" else self.step.laplacian.apply(scene)

    def set_lam(self, lam: float) -> None:
        """Go on from here at another λ."""
        self.lam, self._next_balance = lam, self.steps + _FIRST_BALANCE
        if self._gradient:
            self._gradient.weight = lam / 2

    def _follow(self) -> None:
        if self._data:
            self._data.step(self._prediction)
        if self._bound:
            self._bound.step(self._scene, self._pull)
        if self._gradient:
            self._gradient.step(self._scene, self._pull, self._bound is not None)
        if self.roughness:
            self.roughness.step(rough := self._penalised(self._scene))
            self._pull += self._penalised(rough)

    def advance(self) -> None:
        """Take a step."""
        square, penalty = self.roughness.rho if self.roughness else self.lam**2, self.objective.penalty
        terms = Terms(
            self._data.rho if self._data else 1.0,
            (self._bound.rho if self._bound else 0.0) + square * (penalty == "identity"),
            self._gradient.rho if self._gradient else 0.0,
            square * (penalty == "laplacian"),
        )
        self._run(terms, self._prediction, self._pull, self._scene)
        self.steps += 1
        if self.steps >= self._next_balance:  # ever more seldom, so that the method still converges
            self._next_balance = self.steps + max(_FIRST_BALANCE, int(_BALANCE_GROWTH * self.steps))
            for split in self._splits:
                split.rebalance()
        self._follow()

    @property
    def scene(self) -> np.ndarray:
        """The current scene, which keeps to the floor. The next step overwrites it."""
        return self._bound.value.reshape(self._scene.shape) if self._bound else self._scene

    @property
    def image(self) -> np.ndarray:
        """A view of its part in the frame."""
        return self.scene[self.step.frame]

    @property
    def unrest(self) -> float:
        """The last step's changes to the values and the duals, in the units of ``cost``."""
        return sum(split.rho * (split.moved**2 + split.pushed**2) for split in self._splits)

    def seen(self, scene: np.ndarray) -> np.ndarray:
        """Hf in the frame."""
        return self.step.predict(scene, self._workers)[tuple(map(slice, self.frame.image.shape))]

    def gathered(self, image: np.ndarray) -> np.ndarray:
        """HᵀWp, for an image p of the frame."""
        weighted = image if self.frame.weights is None else image * self.frame.weights
        return self.step.gather(_placed(weighted, self.step.data_shape, self.step.dtype), self._workers)

    def misfit(self) -> float:
        """The weighted squares of the residual, or the deviance."""
        data, seen = self.frame.image, self.seen(self.scene).astype(float)
        if self.objective.poisson:
            terms = 2 * scipy.special.kl_div(data, np.maximum(seen, 1e-12 * mean_level(self.frame)))
        else:
            terms = np.square(seen - data)
        return float(np.sum(terms if self.frame.weights is None else terms * self.frame.weights))

    def cost(self) -> float:
        """The objective, for a λ that is not local."""
        if self._gradient:
            return self.misfit() + self.lam * total_variation(self.scene, self.step.wraps)
        return self.misfit() + self.lam**2 * float(np.sum(np.square(self._penalised(self.scene), dtype=float)))

    def free_share(self) -> float:
        """The share of the frame that lies above the floor."""
        return np.count_nonzero((self.scene > self.floor)[self.step.frame]) / math.prod(self.frame.image.shape)


def total_variation(scene: np.ndarray, wraps: bool) -> float:
    """The sum of the lengths of the gradient."""
    return float(np.sqrt(np.square(gradient(scene, wraps)).sum(0)).sum(dtype=float))
