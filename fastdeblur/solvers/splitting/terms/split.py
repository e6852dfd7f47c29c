"""A split: a copy of Hf, f, ∇f or Lf that a term is applied to, and that ADMM pulls towards the original."""

import math
from collections.abc import Callable

import numpy as np

from ....kernels import proximal
from ....runtime import threads

_RELAXATION = 1.7  # over-relaxation; Boyd et al. (2011, §3.4.3) recommend 1.5 to 1.8
_MAX_RHO_STEP = 4.0
_MAX_RHO_DRIFT = 1e4  # in all; the dual of a bound that no pixel touches would drive ρ to 0


def rows(array: np.ndarray) -> np.ndarray:
    """A 2-D view, as the kernels take it."""
    return array.reshape(-1, array.shape[-1])


class Split:
    """A ``value``, its ``dual`` over ρ, and the norms of the last step's changes to them: ``moved`` and ``pushed``.

    ρ is adapted so that the dual changes ``balance`` times as fast as the value. A balance of 0 keeps ρ fixed.
    """

    def __init__(self, value: np.ndarray, rho: float, balance: float, workers: int) -> None:
        self.value, self.dual = value, np.zeros(value.shape, value.dtype)  # pages are mapped only when written
        self.rho = self._first_rho = rho
        self.moved = self.pushed = 0.0
        self._balance, self._workers = balance, workers

    def constants(self, second: float) -> np.ndarray:
        """The first argument of the kernels in ``proximal``."""
        return np.array([_RELAXATION, second, 2, 0], self.value.dtype)

    def over_rows(self, task: Callable[[slice], tuple[float, float] | None]) -> list[tuple[float, float] | None]:
        """Share runs of the value's rows among the threads."""
        height, width = self.value.shape[-2:]
        return threads.over_runs(task, height, self._workers, width)

    def update(self, task: Callable[[slice], tuple[float, float]]) -> None:
        """Run a proximal step, which returns the squared changes of the value and the dual in its rows."""
        self.moved, self.pushed = np.sqrt(np.sum(np.array(self.over_rows(task)), 0)).tolist()

    def fit(self, original: np.ndarray, data: np.ndarray, weights: np.ndarray, poisson: bool = False) -> None:
        """The proximal step of a weighted fit to ``data``. It overwrites ``original`` with the pull on it."""
        constants, arrays = self.constants(self.rho), (rows(data), rows(weights), self.value, self.dual, rows(original))
        self.update(lambda run: proximal.fit_data(constants, poisson, *(array[run] for array in arrays)))

    def rebalance(self) -> None:
        """Move ρ towards the balance, and rescale the dual to match."""
        if not self._balance or not (self.moved or self.pushed):
            return
        ratio = math.sqrt(self.pushed / (self._balance * self.moved)) if self.moved else math.inf
        rho = self.rho * min(max(ratio, 1 / _MAX_RHO_STEP), _MAX_RHO_STEP)
        rho = min(max(rho, self._first_rho / _MAX_RHO_DRIFT), self._first_rho * _MAX_RHO_DRIFT)
        self._scale_dual(self.rho / rho)
        self.rho = rho

    def _scale_dual(self, factor: float) -> None:
        self.dual *= factor
