"""Preconditioned conjugate gradients, and what the iterative solvers share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..kernels.vectors import combine, dot
from ..runtime import threads
from .protocol import Callback

Operator = Callable[[np.ndarray], np.ndarray]

# Filling a wide hole is an extrapolation, which converges only as a power of the step count. What is left at this
# tolerance sits at the hole's rim, far below the noise there.
_WIDE_HOLE_PIXELS, _WIDE_HOLE_TOLERANCE = 2000, 5e-3


@dataclass(frozen=True)
class Control:
    """How hard to solve. ``tolerance`` is the relative error that is aimed at in the restored image."""

    tolerance: float
    max_iterations: int
    callback: Callback | None = None

    @property
    def reduction(self) -> float:
        """The fall in the residual that this takes where the preconditioner overrates the weakest modes."""
        return self.tolerance**2 * (10 if self.tolerance > 1e-4 else 0.1)


class Fit(NamedTuple):
    """The outcome of one iterative solve."""

    image: np.ndarray
    prediction: np.ndarray  #: Hf
    residual: np.ndarray  #: W^½ (g - Hf)
    iterations: int
    converged: bool


def hole_pixels(missing: np.ndarray) -> int:
    """The number of missing pixels whose neighbours are all missing too."""
    inside = missing.copy()
    for axis in range(missing.ndim):
        inside &= np.roll(missing, 1, axis) & np.roll(missing, -1, axis)
    return int(np.count_nonzero(inside))


def weighted_residual(data: np.ndarray, prediction: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """W^½ (g - Hf)."""
    return data - prediction if weights is None else (data - prediction) * np.sqrt(weights)


class System(Protocol):
    """Eq. 12 at one λ and one set of weights."""

    def fit(self, data: np.ndarray, control: Control) -> Fit:
        """Solve for a float64 image."""

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        """The residual that the nearest diagonal problem leaves of ``data``, and that problem's mean factor."""


def keep_going(callback: Callback | None, image: Callable[[], np.ndarray]) -> bool:
    """Report one step. False if the callback raised ``StopIteration``."""
    threads.check_abandoned()
    if callback is not None:
        try:
            callback(image())
        except StopIteration:
            return False
    return True


def conjugate_gradients(
    multiply: Operator,
    precondition: Operator,
    residual: np.ndarray,
    image_of: Operator,
    reduction: float,
    control: Control,
    judged: np.ndarray | None,
    holes: int,
) -> tuple[np.ndarray, int, bool]:
    """Solve A x = ``residual`` from x = 0, and return x, the steps taken and whether that converged.

    It has converged when the preconditioned residual has shrunk by ``reduction``. Unknowns deep inside a wide hole
    in the data settle slowly and matter little. So with many ``holes`` (see ``hole_pixels``) it has also converged
    when the last third of the steps has hardly changed the pixels ``judged`` of ``image_of(x)``.
    ``residual`` is overwritten.
    """
    solution, direction = np.zeros_like(residual), precondition(residual)
    first = size = dot(residual, direction)
    checkpoint, earlier = 20, None
    tolerance = max(control.tolerance, _WIDE_HOLE_TOLERANCE)
    for step in range(control.max_iterations):
        if size <= reduction**2 * first:
            return solution, step, True
        product = multiply(direction)
        if (stiffness := dot(direction, product)) <= 0:  # only the null space is left
            return solution, step, True
        combine(1, solution, size / stiffness, direction)
        combine(1, residual, -size / stiffness, product)
        if not keep_going(control.callback, lambda: image_of(solution)):
            return solution, step + 1, False
        if step + 1 == checkpoint and holes > _WIDE_HOLE_PIXELS:
            current = image_of(solution) if judged is None else image_of(solution)[judged]
            if earlier is not None and np.std(current - earlier) <= tolerance * np.std(current):
                return solution, step + 1, True
            checkpoint, earlier = checkpoint * 3 // 2, current
        preconditioned = precondition(residual)
        previous, size = size, dot(residual, preconditioned)
        combine(size / previous, direction, 1, preconditioned)
    return solution, control.max_iterations, size <= reduction**2 * first
