"""The two forms of the linear system have one interface, and share the loop that runs a Krylov method on them."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...operators.krylov import ConjugateGradients, MinimumResidual, Operator
from ..stopping import Monitor

_MAX_DEEP_PIXELS = 2000  # with no observed neighbour; extrapolating into more would take thousands of steps
_FIRST_CHECK = 23  # a check of the change costs half a step, and a frame without holes is solved before this one
MAX_STARTING_STEPS = 20  # of a solve that only starts another, whose own steps then fill any holes


class IterativeSolution(NamedTuple):
    """The outcome of one iterative solve. Each array is computed when it is called for."""

    image: Callable[[], np.ndarray]
    residual: Callable[[], np.ndarray]  #: W^½ (g - Hf)
    scene: Callable[[], np.ndarray]  #: f, with what lies beyond an unknown boundary


class System(Protocol):
    """Eq. 12 at one λ and one set of weights."""

    lam: float

    def fit(self, data: np.ndarray, monitor: Monitor, is_probe: bool = False) -> IterativeSolution:
        """Solve for an image. A probe is noise or a residual, with no scene in it to make a first guess of."""

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        """The residual that the nearest diagonal problem leaves of ``data``, and that problem's mean factor."""

    def free_dimensions(self, roughly: bool) -> float | None:
        """n minus the trace of eq. 22 without a solve; or None if that would be poor, even for use ``roughly``."""


def weighted_residual(data: np.ndarray, prediction: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """W^½ (g - Hf)."""
    return data - prediction if weights is None else (data - prediction) * np.sqrt(weights)


def cautious_reduction(relative: float) -> float:
    """The fall in the preconditioned residual that gives this relative error under a poor preconditioner.

    Such a one hides the error of the weakest modes. Exact solves get a wider margin than rough ones.
    """
    return relative**2 * (10 if relative > 1e-4 else 0.1)


def iterate(
    method: ConjugateGradients | MinimumResidual,
    monitor: Monitor,
    image_of: Operator,
    residual_of: Operator,
    weights: np.ndarray | None,
    hole_pixels: int,
    negligible: float,
    underestimate: float = 1.0,
) -> None:
    """Step until the monitor says to stop.

    ``method.size`` times ``underestimate`` estimates the excess in eq. 12. The monitor's relative error is reached
    when ``method.size`` has fallen to ``negligible``. Wide holes put that out of reach, so with them the
    residual's rms stands in for a noise level that the tolerance lacks. Without them, a small rms change is not
    trusted, since conjugate gradients can stall for tens of steps.
    """
    negligible, tolerance = underestimate * negligible, monitor.tolerance
    has_wide_holes, is_noise_known = hole_pixels > _MAX_DEEP_PIXELS, bool(tolerance.rms or tolerance.peak)
    monitor.start_checks(_FIRST_CHECK)
    monitor.check_excess(underestimate * method.size, negligible)
    while monitor.is_running:
        if not method.step():
            monitor.converged = True
        elif monitor.count(lambda: image_of(method.solution)):
            monitor.check_excess(underestimate * method.size, negligible)
            if not monitor.converged and (has_wide_holes or tolerance.peak) and monitor.is_due():
                image = image_of(method.solution)
                if has_wide_holes and monitor.steps == _FIRST_CHECK and not is_noise_known:
                    pixels = image.size if weights is None else np.count_nonzero(weights)
                    sigma = float(np.linalg.norm(residual_of(method.solution))) / math.sqrt(pixels)
                    monitor.tolerance = tolerance.for_noise(sigma)
                monitor.check_change(image, weights, has_wide_holes)
