"""The splits of ADMM: u = Hf for the data, z = f for a bound, v = ∇f for total variation, and s = Lf for a local λ."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...kernels import proximal
from ...runtime import threads

_RELAXATION = 1.7
_PIXELS_PER_TASK = 1 << 17
_MOST_CHANGE, _RHO_RANGE = 4.0, 1e4  # of ρ: at a time, and in all


def _rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1, array.shape[-1])


class Split:
    """A value, its dual over ρ, and how far the last step has ``moved`` the one and ``pushed`` the other."""

    #: How many times as fast as the value the dual is to change. It is measured, and 0 leaves ρ as it is.
    balance = 1.0

    def __init__(self, value: np.ndarray, rho: float, workers: int) -> None:
        self.value = value
        self.dual = np.zeros_like(value)
        self.rho = rho
        self._workers = workers
        self.moved = self.pushed = 0.0
        self._first_rho = rho

    def _constants(self, second: float) -> np.ndarray:
        return np.array([_RELAXATION, second, 2, 0], self.value.dtype)

    def _over_rows(self, task: Callable[[slice], tuple[float, float] | None]) -> list[tuple[float, float] | None]:
        rows, width = self.value.shape[-2:]
        count = min(math.ceil(rows * width / _PIXELS_PER_TASK), rows)
        runs = [slice(*ends) for ends in pairwise(rows * part // count for part in range(count + 1))]
        return threads.map_each(lambda index: task(runs[index]), count, self._workers)

    def _step(self, task: Callable[[slice], tuple[float, float]]) -> None:
        self.moved, self.pushed = np.sqrt(np.sum(np.array(self._over_rows(task)), 0)).tolist()

    def rebalance(self) -> None:
        """Move ρ towards the ``balance``, and keep the dual that it stands for."""
        if not self.balance or not (self.moved or self.pushed):
            return
        ratio = math.sqrt(self.pushed / (self.balance * self.moved)) if self.moved else math.inf
        rho = self.rho * min(max(ratio, 1 / _MOST_CHANGE), _MOST_CHANGE)
        rho = min(max(rho, self._first_rho / _RHO_RANGE), self._first_rho * _RHO_RANGE)
        self.dual *= self.rho / rho
        self.rho = rho


class DataSplit(Split):
    """Weights, missing data and the Poisson likelihood. All arrays have the shape of Hf."""

    def __init__(
        self, prediction: np.ndarray, data: np.ndarray, weights: np.ndarray, poisson: bool, rho: float, workers: int
    ) -> None:
        super().__init__(_rows(prediction).copy(), rho, workers)
        self._data = _rows(data)
        self.weights = _rows(weights)
        self._poisson = poisson
        self.balance = 2.5 if poisson else 0.0

    def step(self, prediction: np.ndarray) -> None:
        """Follow Hf, and overwrite it with this split's pull on it."""
        constants = self._constants(self.rho)
        arrays = (self._data, self.weights, self.value, self.dual, _rows(prediction))
        self._step(lambda rows: proximal.fit_data(constants, self._poisson, *(array[rows] for array in arrays)))


class RoughnessSplit(DataSplit):
    """A quadratic penalty whose ``weights`` differ from pixel to pixel. It fits Lf to data of 0."""

    def __init__(self, roughness: np.ndarray, weight: float, workers: int) -> None:
        super().__init__(roughness, np.zeros_like(roughness), np.full_like(roughness, weight), False, weight, workers)
        self.balance = 1.0


class BoundSplit(Split):
    """f ≥ ``floor``, which is a number or has the scene's shape."""

    def __init__(self, scene: np.ndarray, floor: float | np.ndarray, rho: float, workers: int) -> None:
        super().__init__(_rows(scene).copy(), rho, workers)
        self.floor = _rows(np.array(np.broadcast_to(floor, np.shape(floor) or scene.shape[-1:]), scene.dtype))

    def step(self, scene: np.ndarray, pull: np.ndarray) -> None:
        """Follow the scene, and write this split's pull on it."""
        constants = self._constants(self.rho)
        arrays = (self.value, self.dual, _rows(scene), _rows(pull))

        def clip(rows: slice) -> tuple[float, float]:
            floor = self.floor if len(self.floor) == 1 else self.floor[rows]
            return proximal.clip_below(constants, floor, *(array[rows] for array in arrays))

        self._step(clip)


def gradient(scene: np.ndarray, wraps: bool) -> np.ndarray:
    """Forward differences along each axis, stacked. Unless it ``wraps``, the last of each is 0."""
    ends = (scene.take([0 if wraps else -1], axis) for axis in range(scene.ndim))
    return np.stack([np.diff(scene, axis=axis, append=end) for axis, end in enumerate(ends)])


def _shifted(values: np.ndarray, axis: int, step: int, wraps: bool) -> np.ndarray:
    return values.take(np.arange(values.shape[axis]) + step, axis, mode="wrap" if wraps else "clip")


class GradientSplit(Split):
    """``weight`` times the total variation."""

    balance = 2.0

    def __init__(self, scene: np.ndarray, wraps: bool, weight: float, rho: float, workers: int) -> None:
        super().__init__(gradient(scene, wraps).reshape(scene.ndim, -1, scene.shape[-1]), rho, workers)
        self.weight, self._wraps = weight, wraps
        rows = np.arange(self.value.shape[1]).reshape(scene.shape[:-1])
        axes = range(scene.ndim - 1)
        self._following, self._preceding = (
            np.array([_shifted(rows, axis, step, around).ravel() for axis in axes], np.intp).reshape(
                len(axes), rows.size
            )
            for step, around in ((1, wraps), (-1, True))
        )

    def step(self, scene: np.ndarray, pull: np.ndarray, adds: bool) -> None:
        """Follow the scene's gradient, and write or add this split's pull on the scene."""
        shrinking = self._constants(self.weight / self.rho)
        pulling = self._constants(self.rho)
        state = (self.value, self.dual)
        room = (len(self.value) + 1, scene.shape[-1])
        given = shrinking, _rows(scene), self._following, self._wraps
        self._step(lambda r: proximal.shrink_gradients(*given, r.start, r.stop, *state, np.empty(room, scene.dtype)))
        self._over_rows(
            lambda r: proximal.pull_of_gradients(pulling, *state, self._preceding, r.start, r.stop, adds, _rows(pull))
        )
