"""What the iterative solvers share: when to stop, and how to report a step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..common.options import Callback
from ..operators.krylov import ConjugateGradients, MinimumResidual, Operator
from ..regularization.defects import touching
from ..runtime import progress, threads

# Filling a wide hole is an extrapolation, which converges only as a power of the step count. What is left at this
# tolerance sits at the hole's rim, far below the noise there.
_WIDE_HOLE_PIXELS, _WIDE_HOLE_TOLERANCE = 2000, 5e-3
NOISE_DRAWS = 256


@dataclass(frozen=True)
class Control:
    """How hard to solve. ``tolerance`` is the relative error that is aimed at in the restored image.

    The solve also ends once eq. 12 is within ``enough`` of its minimum. ``noise`` is the data's, if that is far
    above float32's rounding, and otherwise 0.
    """

    tolerance: float
    max_iterations: int
    callback: Callback | None = None
    enough: float = 0.0
    noise: float = 0.0

    @property
    def reduction(self) -> float:
        """The fall in the residual that this takes where the preconditioner overrates the weakest modes."""
        return self.tolerance**2 * (10 if self.tolerance > 1e-4 else 0.1)


class Fit(NamedTuple):
    """The outcome of one iterative solve. Its arrays are computed when they are called for."""

    image: Callable[[], np.ndarray]
    residual: Callable[[], np.ndarray]  #: W^½ (g - Hf)
    scene: Callable[[], np.ndarray]  #: f, with what lies beyond an unknown boundary
    iterations: int
    converged: bool


class System(Protocol):
    """Eq. 12 at one λ and one set of weights."""

    def fit(self, data: np.ndarray, control: Control) -> Fit:
        """Solve for an image."""

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        """The residual that the nearest diagonal problem leaves of ``data``, and that problem's mean factor."""

    def free_dimensions(self, roughly: bool) -> float | None:
        """n minus the trace of eq. 22 without a solve; or None if that would be poor, even for use ``roughly``."""


def hole_pixels(missing: np.ndarray) -> int:
    """The number of missing pixels whose neighbours are all missing too."""
    return int(np.count_nonzero(missing & ~touching(~missing)))


def weighted_residual(data: np.ndarray, prediction: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """W^½ (g - Hf)."""
    return data - prediction if weights is None else (data - prediction) * np.sqrt(weights)


def stopped_short(iterations: int) -> str:
    """The warning for a solve that did not converge."""
    return f"the solve stopped after {iterations} iterations without converging; raise max_iterations, or lam"


def keep_going(callback: Callback | None, image: Callable[[], np.ndarray]) -> bool:
    """Report one step. False if the callback raised ``StopIteration``."""
    threads.check_abandoned()
    progress.step()
    if callback is not None:
        try:
            callback(image())
        except StopIteration:
            return False
    return True


def iterate(
    method: ConjugateGradients | MinimumResidual,
    image_of: Operator,
    reduction: float,
    control: Control,
    weights: np.ndarray | None,
    holes: int,
) -> tuple[int, bool]:
    """Run a Krylov method, and return the steps taken and whether it converged.

    It has converged when the preconditioned residual has shrunk by ``reduction``, or enough. Unknowns deep inside a
    wide hole settle slowly and matter little. So with many ``holes`` (see ``hole_pixels``) it has also
    converged when the last third of the steps has hardly changed ``image_of(solution)`` on the data.
    """
    goal = max(reduction**2 * method.size, control.enough)
    checkpoint = 20
    earlier = None
    tolerance = max(control.tolerance, _WIDE_HOLE_TOLERANCE)
    for step in range(control.max_iterations):
        if method.size <= goal or not method.step():
            return step, True
        if not keep_going(control.callback, lambda: image_of(method.solution)):
            return step + 1, False
        if step + 1 == checkpoint and holes > _WIDE_HOLE_PIXELS:
            current = image_of(method.solution)[... if weights is None else weights > 0]
            if earlier is not None and np.std(current - earlier) <= tolerance * np.std(current):
                return step + 1, True
            checkpoint, earlier = checkpoint * 3 // 2, current
    return control.max_iterations, method.size <= goal


def noise_by_draws(restored: Operator, shape: tuple[int, ...], count: int) -> np.ndarray:
    """The standard deviation that a linear map leaves of unit noise: exact for few pixels, and else by random draws."""
    size, generator = math.prod(shape), np.random.default_rng(0)
    draws = (
        (unit.reshape(shape) for unit in np.eye(size))
        if size <= count
        else (generator.choice((-1.0, 1.0), shape) / math.sqrt(count) for _ in range(count))
    )
    return np.sqrt(sum(restored(draw) ** 2 for draw in draws))
