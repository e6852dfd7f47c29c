"""The data terms: weighted least squares, and the Poisson deviance. Both split off u = Hf."""

import numpy as np
import scipy

from ....common.frame import Frame
from ..admm import Admm
from ..scene_step import Normal
from .base import DataTerm, Start
from .split import Split, rows

_DATA_RHO = 0.3  # measured, in units of the term's curvature
_MAX_SPARSE_SHARE = 0.5  # of the pixels above the floor
_CLEARING_STEPS = 2  # of Richardson-Lucy; more would sharpen the noise too
_MIN_EXPECTED_COUNT = 1e-4  # over the mean count; below it, Hf is mostly rounding


def mean_count(frame: Frame) -> float:
    """The mean of the pixels in the fit, but never 0."""
    return max(float(frame.image.sum(dtype=float)), 1e-6) / frame.pixels


def _weighted_sum(values: np.ndarray, frame: Frame) -> float:
    return float(np.sum(values if frame.weights is None else values * frame.weights, dtype=float))


class CompleteData(DataTerm):
    """‖Hf - g‖², where every pixel of Hf is observed with weight 1. It needs no split."""

    def __init__(self, start: Start, lam: float) -> None:
        super().__init__(start, lam)
        self.fixed_pull = start.placed(start.frame.image)

    def normal(self) -> Normal:
        return Normal(data=1.0)

    def update(self, run: Admm) -> None:
        pass

    def cost(self, run: Admm) -> float:
        return float(np.sum(np.square(run.blurred(run.scene) - self.start.frame.image, dtype=float)))


class LeastSquares(DataTerm):
    """Σ w (Hf - g)², with a weight of 0 in holes and beyond an unknown boundary."""

    split: Split

    def __init__(self, start: Start, lam: float) -> None:
        super().__init__(start, lam)
        image, weights = start.frame.image, start.frame.weights
        self._data = start.placed(image)
        self._weights = start.placed(np.broadcast_to(1, image.shape) if weights is None else weights)
        self.split = Split(rows(start.prediction).copy(), _DATA_RHO * start.data_weight, self.balance, start.workers)

    def normal(self) -> Normal:
        return Normal(data=self.split.rho)

    def update(self, run: Admm) -> None:
        self.split.fit(run.prediction, self._data, self._weights)

    def cost(self, run: Admm) -> float:
        frame = self.start.frame
        return _weighted_sum(np.square(run.blurred(run.scene) - frame.image, dtype=float), frame)


class Poisson(LeastSquares):
    """The deviance 2 Σ w (Hf - g + g log(g / Hf))."""

    balance = 2.5
    allows_single = False  # it divides by Hf, which in a dark region is smaller than float32's rounding
    variance = staticmethod(mean_count)

    def update(self, run: Admm) -> None:
        self.split.fit(run.prediction, self._data, self._weights, poisson=True)

    def cost(self, run: Admm) -> float:
        frame = self.start.frame
        expected = np.maximum(run.blurred(run.scene), 1e-12 * mean_count(frame), dtype=float)
        return 2 * _weighted_sum(scipy.special.kl_div(frame.image, expected), frame)

    def _back_projected(self, image: np.ndarray) -> np.ndarray:
        return self.start.step.adjoint(self.start.placed(image) * self._weights, self.start.workers)

    def finish(self, run: Admm, scene: np.ndarray) -> np.ndarray:
        """Scale what lies above the floor so that it explains every photon, since a penalty always loses some.

        Between the sources of a sparse scene the bound leaves a faint haze, which Richardson-Lucy steps remove first.
        """
        frame, floor = self.start.frame, np.array(np.broadcast_to(self.start.floor, scene.shape), scene.dtype)
        if run.free_share() < _MAX_SPARSE_SHARE:
            coverage = self._back_projected(np.ones_like(frame.image))
            is_observed = coverage > 1e-3 * coverage.max()
            for _ in range(_CLEARING_STEPS):
                ratio = frame.image / np.maximum(run.blurred(scene), _MIN_EXPECTED_COUNT * mean_count(frame))
                factors = np.divide(self._back_projected(ratio), coverage, out=np.ones_like(scene), where=is_observed)
                scene = floor + np.maximum(factors, 0) * (scene - floor)
        counts, fitted, base = (_weighted_sum(x, frame) for x in (frame.image, run.blurred(scene), run.blurred(floor)))
        factor = min(max((counts - base) / (fitted - base), 0.5), 2.0) if fitted > base else 1.0
        return floor + scene.dtype.type(factor) * (scene - floor)
