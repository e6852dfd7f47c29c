"""Sampling the scene, the noise level and the prior's strength together (Orieux, Giovannelli and Rodet 2010)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..kernels import posterior_draw
from ..kernels.ziggurat import standard_normal
from ..runtime import threads

_MIN_SHARED_MODES = 1 << 15  # fewer do not repay a thread


@dataclass(frozen=True)
class Schedule:
    """When the chain stops. The names are the keys of scikit-image's ``user_params``."""

    threshold: float = 1e-4
    max_num_iter: int = 200
    min_num_iter: int = 30
    burnin: int = 15
    callback: Callable[[np.ndarray], object] | None = None


class Sampler:
    """A chain over unitary spectra of one shape, for an image of ``size`` pixels.

    Each sweep draws the real parts, the imaginary parts, and then one gamma variate for each precision.
    """

    def __init__(
        self, data: np.ndarray, blur: np.ndarray, penalty: np.ndarray, size: int, rng: np.random.Generator
    ) -> None:
        self._shape, self._size, self._rng = data.shape, size, rng
        columns = data.shape[-1]
        self._data, self._blur = (np.ascontiguousarray(x, data.dtype).reshape(-1, columns) for x in (data, blur))
        self._penalty_power = np.square(penalty, dtype=data.real.dtype, order="C").reshape(-1, columns)
        # scikit-image takes any spectrum that is not square for a half spectrum, and counts its columns so.
        halved = data.ndim == 1 or data.shape[-2] != columns
        self._column_weights = np.where((np.arange(columns) > 0) & halved, 2.0, 1.0)
        self._normals = np.empty((2, 2, *self._data.shape))
        self._gammas = np.empty((2, 2))
        self._sample = np.empty_like(self._data)
        self._total = np.zeros_like(self._data)
        self.noise: list[float] = [1]
        self.prior: list[float] = [1]

    def _draw(self, sweep: int) -> None:
        standard_normal(self._rng, self._normals[sweep % 2])
        self._gammas[sweep % 2] = [self._rng.standard_gamma(count / 2) for count in (self._size, self._size - 1)]

    def _update(self, sweep: int, kept: bool) -> None:
        precisions = np.array([self.noise[-1], self.prior[-1]], float)
        problem = self._data, self._blur, self._penalty_power, precisions
        energies = posterior_draw.draw_scene(*problem, self._normals[sweep % 2], self._column_weights, self._sample)
        for chain, gamma, energy in zip((self.noise, self.prior), self._gammas[sweep % 2], energies, strict=True):
            chain.append(float(gamma * 2 / energy))
        if kept:
            self._total += self._sample

    def _update_while_drawing(self, sweep: int, kept: bool, workers: int) -> None:
        threads.for_each(lambda task: self._update(sweep, kept) if task else self._draw(sweep + 1), 2, workers)

    def _mean_shift(self, count: int) -> float:
        """How far the last of ``count`` samples moved their mean, as Σ|change| / Σ|total|."""
        return np.abs(self._sample * count - self._total).sum() / (count * (count - 1) * np.abs(self._total).sum())

    def run(self, schedule: Schedule, workers: int) -> np.ndarray:
        """The mean of the samples after the burn-in."""
        shared = workers > 1 and self._data.size >= _MIN_SHARED_MODES and schedule.callback is None
        drawn = False
        for sweep in range(schedule.max_num_iter):
            if not drawn:
                self._draw(sweep)
            count = sweep - schedule.burnin
            may_stop = sweep > max(schedule.min_num_iter, schedule.burnin + 1)
            # Drawing takes most of the time. It runs a sweep ahead whenever that sweep is sure to happen.
            if drawn := shared and not may_stop and sweep + 1 < schedule.max_num_iter:
                self._update_while_drawing(sweep, count > 0, workers)
            else:
                self._update(sweep, count > 0)
            if schedule.callback:
                schedule.callback(self._sample.reshape(self._shape).copy())
            if may_stop and self._mean_shift(count) / count < schedule.threshold:
                break
        return self._total.reshape(self._shape) / count
