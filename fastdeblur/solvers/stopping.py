"""When an iterative solve stops.

A ``Tolerance`` says how much error may be left, and a ``Monitor`` says when a solve is within it: by the solver's own
estimate of the objective's excess over its minimum, or else by how much its last quarter of steps changed the image.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.decision import Decision
from ..common.frame import Frame
from ..common.options import Callback
from ..common.result import Result
from ..common.warnings import Advice, Notice, Notices
from ..psf.width import extents
from ..runtime import progress, threads
from .protocol import Problem

EXACT = 1e-5  # the aim of an exact solve; a tenth of the documented 1e-4, because errors are only estimated
_MAX_ERROR_OVER_NOISE = 0.012  # rms, of an automatic solve, over the restored noise; keeps the documented 2%
_MAX_ERROR_OVER_CONTRAST = 2e-3  # so that passing λ back gives the same image, even a noisy one
_MAX_ADMM_ERROR_OVER_NOISE = 0.15  # ADMM converges slowly, and further steps get no closer to the truth
_MAX_ADMM_RELATIVE_ERROR = 1e-3
_MAX_BULK_CHANGE = 5e-3  # relative; below it, what is left to converge lies at the rims of wide holes
_MAX_PIXEL_ERROR = 0.05  # over the input's noise; two such solves agree to the tenth that tiles promise
_MAX_PEAK_OVER_RMS = 4  # more than a photograph has, so the margin against rounding is no smaller than for one
_MIN_STEPS_BETWEEN_CHECKS = 6  # over fewer, a slow drift would look like rest
_CHECK_INTERVAL_GROWTH = 0.3  # as a share of the steps so far


class Tolerance(NamedTuple):
    """The error that a solve may leave. Meeting any one of the limits is enough."""

    relative: float = EXACT  #: rms error over the image's standard deviation
    rms: float = 0.0  #: rms error
    peak: float = 0.0  #: the largest error of any pixel
    excess: float = 0.0  #: of eq. 12 over its minimum
    #: The rms change in the data that would cause that excess: over the data's magnitude, and over the residual's rms.
    of_data: float = 0.0
    of_residual: float = 0.0
    #: The most steps around a wide hole, over those that the bulk took. At low noise its rim would take thousands.
    patience: int = 10

    @classmethod
    def of(cls, decision: Decision, problem: Problem, frame: Frame, lam: float) -> "Tolerance":
        """For a frame whose linear solve is at ``lam``."""
        if (noise := decision.noise) is None:
            return cls()
        if decision.exact:
            return cls().for_noise(noise.sigma)
        rms = min(_MAX_ERROR_OVER_NOISE * noise.restored, _MAX_ERROR_OVER_CONTRAST * noise.contrast)
        misfit = min(rms * lam / _sensitivity(problem), _MAX_ERROR_OVER_NOISE * noise.residual)
        shares = (misfit / _magnitude(frame), misfit / noise.residual) if misfit else (0.0, 0.0)
        relative = EXACT
        if not math.isnan(decision.linear_lam):
            relative, rms = _MAX_ADMM_RELATIVE_ERROR, _MAX_ADMM_ERROR_OVER_NOISE * noise.restored
        return cls(relative, rms, 0.0, frame.pixels * misfit**2, *shares)

    def for_noise(self, sigma: float) -> "Tolerance":
        """With a limit for every pixel, far under noise of this level."""
        return self._replace(peak=_MAX_PIXEL_ERROR * sigma)


def _magnitude(frame: Frame) -> float:
    """The size of the data that rounding follows. A stack is mostly dark, so its peak would overstate that."""
    peak = max(frame.high, -frame.low)
    if frame.image.ndim < 3:
        return peak
    return min(peak, _MAX_PEAK_OVER_RMS * math.sqrt(np.mean(np.square(frame.image), dtype=float)))


def _sensitivity(problem: Problem) -> float:
    """An excess of e² in eq. 12 moves the image by about this many times e / λ.

    For the identity 1 is a bound. The Laplacian's is a fit to measurements, and is set by the pixels at the edges,
    which a wide PSF leaves hardly observed.
    """
    if problem.penalty == "identity":
        return 1.0
    return max(max(extents(problem.blur.central_psf.values)) / 8, 0.7) ** 1.5


def keep_going(callback: Callback | None, image: Callable[[], np.ndarray]) -> bool:
    """Report one step to the progress bar and the callback. False if the callback raised ``StopIteration``."""
    threads.check_abandoned()
    progress.step()
    if callback is not None:
        try:
            callback(image())
        except StopIteration:
            return False
    return True


def stopped_short(iterations: int) -> Notice:
    """The warning for a solve that did not converge."""
    cause = f"the solve stopped after {iterations} iterations without converging"
    return Notice("not-converged", cause, Advice("raise {max_iterations}"), Advice("pass a larger {lam}"))


class Monitor:
    """Counts and reports the steps of one solve, and tests it against its ``tolerance``."""

    def __init__(self, tolerance: Tolerance, max_iterations: int, callback: Callback | None = None) -> None:
        self.tolerance, self.steps, self.converged = tolerance, 0, False
        self._last_step = math.inf  # at which the solve counts as converged
        self._limit, self._callback = max_iterations, callback
        self.start_checks()

    @property
    def is_running(self) -> bool:
        """Whether another step is both needed and allowed."""
        return not self.converged and self.steps < self._limit

    @property
    def warnings(self) -> Notices:
        """Those of the finished solve."""
        return () if self.converged else (stopped_short(self.steps),)

    def result(self, image: np.ndarray, lam: float, sigma: float, dof: float, boundary: str, method: str) -> Result:
        """That of the finished solve."""
        return Result(image, lam, sigma, dof, boundary, method, self.steps, self.converged, warnings=self.warnings)

    def count(self, image: Callable[[], np.ndarray]) -> bool:
        """Count and report a step. False if the callback has ended the solve."""
        self.steps += 1
        if not (goes_on := keep_going(self._callback, image)):
            self._limit = self.steps
        self.converged = goes_on and self.steps >= self._last_step
        return goes_on

    def start_checks(self, delay: int = 0, longest: float = math.inf) -> None:
        """Forget the steps so far, as when λ has changed. Check after ``delay``, and ``longest`` apart."""
        self._origin, self._next_check, self._longest = self.steps, self.steps + delay, longest
        self._earlier: np.ndarray | None = None

    def is_due(self) -> bool:
        """Whether to make a check that costs a pass over the image. If so, the next one is scheduled."""
        if self.steps < self._next_check:
            return False
        window = max(_MIN_STEPS_BETWEEN_CHECKS, int(_CHECK_INTERVAL_GROWTH * (self.steps - self._origin)))
        self._next_check = self.steps + int(min(window, self._longest))
        return True

    def check_excess(self, excess: float, negligible: float) -> None:
        """Test the solver's estimate of the excess. ``negligible`` is the one that it equates with an exact solve."""
        self.converged = self.converged or excess <= max(self.tolerance.excess, negligible)

    def check_change(self, image: np.ndarray, weights: np.ndarray | None, has_wide_holes: bool = False) -> None:
        """Take the change since the last check, in the pixels that have weight, for the error that is left."""
        current = image.copy() if weights is None else image[weights > 0]
        change, self._earlier, tolerance = self._earlier, current, self.tolerance
        if change is None:
            return
        change -= current
        is_small = bool(tolerance.peak) and max(change.max(), -change.min()) <= tolerance.peak
        rms = math.sqrt(np.mean(np.square(change, out=change), dtype=float))
        if is_small or rms <= tolerance.rms:
            self.converged = True
            return
        contrast = float(np.std(current))
        rounding = 10 * float(np.finfo(current.dtype).eps * abs(current.flat[0]))  # all that a constant image shows
        self.converged = rms <= tolerance.relative * contrast + rounding
        if has_wide_holes and rms <= _MAX_BULK_CHANGE * contrast:
            self._last_step = min(self._last_step, tolerance.patience * self.steps, self._limit)
            self.converged = self.converged or self.steps >= self._last_step
