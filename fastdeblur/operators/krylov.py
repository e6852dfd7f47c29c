"""Krylov methods for a symmetric system A x = b, one step at a time, so that the caller decides when to stop.

Each starts from x = 0 and overwrites b. ``size`` is rᵀMr for the residual r and the preconditioner M, which must be
positive definite. Once nothing but rounding or the null space is left, ``step`` returns False and leaves x as it is.
"""

import math
from collections.abc import Callable

import numpy as np

from ..kernels.vectors import combine, dot

Operator = Callable[[np.ndarray], np.ndarray]

#: A vector that has shrunk to this share of its length is rounding error: some tens of float64's unit roundoff.
ROUNDING = 1e-14


class ConjugateGradients:
    """For a positive semidefinite A. The preconditioner may be rounded, as in float32.

    ``progress`` is how much the last step lowered the squared error in the norm of A. ``finish(r, z)`` is a
    last part of the preconditioner that leaves ``size`` as it is, and so is run only if the step is taken. It changes
    z and returns A z. A and the preconditioner are symmetric in the product ``inner``. The last step added ``length``
    times its direction to x.
    """

    def __init__(
        self,
        multiply: Operator,
        precondition: Operator,
        residual: np.ndarray,
        finish: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
        inner: Callable[[np.ndarray, np.ndarray], float] = dot,
    ) -> None:
        self._multiply, self._precondition, self.residual, self._finish = multiply, precondition, residual, finish
        self.solution, self._inner = np.zeros(residual.shape, residual.dtype), inner
        self.progress, self.length = math.inf, 0.0
        self._last: tuple[np.ndarray, np.ndarray, float] | None = None
        self._ahead: tuple[np.ndarray, float] | None = None
        self._least_size = 0.0

    def _preconditioned(self) -> tuple[np.ndarray, float]:
        if self._ahead is None:
            vector = self._precondition(self.residual)
            self._ahead = vector, self._inner(self.residual, vector)
        return self._ahead

    @property
    def size(self) -> float:
        return self._preconditioned()[1]

    def _make_conjugate(self, direction: np.ndarray, product: np.ndarray | None) -> None:
        """Make a direction conjugate to the last one, and update its product with A if that is known."""
        if self._last is not None:
            earlier, earlier_product, curvature = self._last
            share = -self._inner(direction, earlier_product) / curvature
            combine(1, direction, share, earlier)
            if product is not None:
                combine(1, product, share, earlier_product)

    def step(self) -> bool:
        """Take a step. False if there is none to take."""
        direction, size = self._preconditioned()
        if not size > self._least_size:
            return False
        self._least_size = self._least_size or ROUNDING**2 * size
        product = None if self._finish is None else self._finish(self.residual, direction)
        self._make_conjugate(direction, product)
        self._last = self._ahead = None
        product = self._multiply(direction) if product is None else product
        if not (curvature := self._inner(direction, product)) > 0:
            return False
        # This slope equals ``size`` until rounding spoils the conjugacy. With it, a step still cannot raise the error.
        slope = self._inner(self.residual, direction)
        self.length = slope / curvature
        combine(1, self.solution, self.length, direction)
        combine(1, self.residual, -self.length, product)
        self._last, self.progress = (direction, product, curvature), slope * self.length
        return True


class MinimumResidual:
    """MINRES (Paige and Saunders 1975), for an A that has negative eigenvalues too."""

    def __init__(self, multiply: Operator, precondition: Operator, residual: np.ndarray) -> None:
        self._multiply, self._precondition = multiply, precondition
        self.solution = np.zeros_like(residual)
        self._lanczos = (np.zeros_like(residual), residual)
        self._preconditioned = precondition(residual)
        self._norm = self._remainder = math.sqrt(max(dot(residual, self._preconditioned), 0))
        self._directions = np.zeros_like(residual), np.zeros_like(residual)
        self._rotations = (1.0, 0.0), (1.0, 0.0)
        self._least_size, self._largest_pivot = ROUNDING**2 * self.size, 0.0

    @property
    def size(self) -> float:
        return self._remainder**2

    def step(self) -> bool:
        """Take a step. False if the Krylov space is exhausted."""
        if not (norm := self._norm) > 0 or self.size <= self._least_size:
            return False
        (before, current), vector = self._lanczos, self._preconditioned / norm
        current /= norm
        following = self._multiply(vector)
        diagonal = dot(vector, following)
        following -= diagonal * current + norm * before
        self._lanczos, self._preconditioned = (current, following), self._precondition(following)
        self._norm = math.sqrt(max(dot(following, self._preconditioned), 0))

        # The new column of the tridiagonal matrix passes through the last two rotations, and fixes the next.
        (old_cos, old_sin), (cos, sin) = self._rotations
        far, near = old_sin * norm, cos * old_cos * norm + sin * diagonal
        pivot = cos * diagonal - sin * old_cos * norm
        if not (length := math.hypot(pivot, self._norm)) > ROUNDING * self._largest_pivot:
            self._norm = 0.0
            return False
        self._largest_pivot = max(self._largest_pivot, length)
        self._rotations = (cos, sin), (pivot / length, self._norm / length)
        direction = (vector - near * self._directions[1] - far * self._directions[0]) / length
        self._directions = self._directions[1], direction
        combine(1, self.solution, pivot / length * self._remainder, direction)
        self._remainder *= -self._norm / length
        return True
