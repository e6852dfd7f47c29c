"""The Tikhonov filter of eq. B.6, for every use outside the kernels."""

import numpy as np
from numpy.typing import ArrayLike


class Filter:
    """The solution of eq. 12, mode by mode, where the blur has the power |σ|² and the penalty the power δ².

    The restored mode is ``conj(σ) · inverse`` times the data's. A mode in both null spaces is set to 0.
    """

    def __init__(self, blur_power: ArrayLike, penalty_power: ArrayLike, lam: float | np.ndarray) -> None:
        self._power = np.asarray(blur_power)
        self._damping = np.asarray(penalty_power) * (lam * lam)
        total = self._power + self._damping
        #: 1 / (|σ|² + λ²δ²)
        self.inverse: np.ndarray = np.divide(1, total, out=np.zeros_like(total), where=total > 0)

    @property
    def fitted(self) -> np.ndarray:
        """The share φ of each mode of the scene that is restored."""
        return self._power * self.inverse

    @property
    def left(self) -> np.ndarray:
        """The share 1 - φ of each mode of the data that stays in the residual, without cancellation."""
        return np.where(self.inverse > 0, self._damping * self.inverse, 1)

    @property
    def variance(self) -> np.ndarray:
        """The variance that unit noise leaves in each mode of the solution."""
        return self.fitted * self.inverse
