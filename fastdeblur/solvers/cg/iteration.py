"""What the iterative solvers share: when to stop, and how to report a step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...common.options import Callback
from ...common.warnings import Notice
from ...diagnostics.defects import touching
from ...operators.krylov import ConjugateGradients, MinimumResidual, Operator
from ...runtime import progress, threads

# Filling a wide hole is an extrapolation, which converges only as a power of the step count. What is left at this
# tolerance sits at the hole's rim, where single pixels can still be off by more than the input's noise.
_WIDE_HOLE_PIXELS, _WIDE_HOLE_TOLERANCE = 2000, 5e-3
_RIM_TOLERANCE = 0.05  # of the residual's rms
_RIM_PATIENCE = 10  # times the steps that the image as a whole took
_LEAST_NOISE = 4e-3  # of the image's rms, so that noiseless data stop too
NOISE_DRAWS = 256


@dataclass(frozen=True)
class Control:
    """How hard to solve. ``tolerance`` is the relative error that is aimed at in the restored image.

    The solve also ends once eq. 12 is within ``enough`` of its minimum. ``noise`` is the data's, if that is far
    above float32's rounding, and otherwise 0. Around a wide hole, the image must also settle to an rms of ``unseen``,
    or with ``pointwise`` in each pixel.
    """

    tolerance: float
    max_iterations: int
    callback: Callback | None = None
    enough: float = 0.0
    noise: float = 0.0
    unseen: float = math.inf
    pointwise: bool = False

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


def stopped_short(iterations: int) -> Notice:
    """The warning for a solve that did not converge."""
    text = f"the solve stopped after {iterations} iterations without converging; raise max_iterations, or lam"
    return Notice("not-converged", text)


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


def _rim_has_settled(change: np.ndarray, residual: Callable[[], np.ndarray], contrast: float, control: Control) -> bool:
    if not control.pointwise:
        return bool(np.std(change) <= control.unseen)
    noise = max(float(np.linalg.norm(residual())) / math.sqrt(change.size), _LEAST_NOISE * contrast)
    return bool(np.abs(change).max() <= _RIM_TOLERANCE * noise)


def iterate(
    method: ConjugateGradients | MinimumResidual,
    image_of: Operator,
    residual_of: Operator,
    reduction: float,
    control: Control,
    weights: np.ndarray | None,
    holes: int,
) -> tuple[int, bool]:
    """Run a Krylov method, and return the steps taken and whether it converged.

    It has converged when the preconditioned residual has shrunk by ``reduction``, or enough. Unknowns deep inside a
    wide hole settle slowly and matter little. So with many ``holes`` (see ``hole_pixels``) it has also
    converged when the last third of the steps has hardly changed ``image_of(solution)`` on the data. It then goes
    on, for a bounded number of steps, until that change is also small beside the noise.
    """
    goal = max(reduction**2 * method.size, control.enough)
    tolerance = max(control.tolerance, _WIDE_HOLE_TOLERANCE)
    checkpoint = 20
    earlier = settled_at = None
    for step in range(1, control.max_iterations + 1):
        if method.size <= goal or not method.step():
            return step - 1, True
        if not keep_going(control.callback, lambda: image_of(method.solution)):
            return step, False
        if settled_at is not None and step >= _RIM_PATIENCE * settled_at:
            return step, True
        if step == checkpoint and holes > _WIDE_HOLE_PIXELS:
            current = image_of(method.solution)[... if weights is None else weights > 0]
            contrast = float(np.std(current))
            if earlier is not None and np.std(change := current - earlier) <= tolerance * contrast:
                if _rim_has_settled(change, lambda: residual_of(method.solution), contrast, control):
                    return step, True
                settled_at = settled_at or step
            checkpoint, earlier = checkpoint * 3 // 2, current
    return control.max_iterations, settled_at is not None or method.size <= goal


def noise_by_draws(restored: Operator, shape: tuple[int, ...], count: int) -> np.ndarray:
    """The standard deviation that a linear map leaves of unit noise: exact for few pixels, and else by random draws."""
    size, generator = math.prod(shape), np.random.default_rng(0)
    draws = (
        (unit.reshape(shape) for unit in np.eye(size))
        if size <= count
        else (generator.choice((-1.0, 1.0), shape) / math.sqrt(count) for _ in range(count))
    )
    return np.sqrt(sum(restored(draw) ** 2 for draw in draws))
