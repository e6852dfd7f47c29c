"""Cross-validation of the non-linear methods, which have no trace: fit most pixels, and predict the others.

It needs no model of the noise, so it serves photon counts, a camera's units and Gaussian noise alike.
"""

import dataclasses
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..common.decision import Decision
from ..common.frame import Frame
from ..common.options import Options
from ..diagnostics.roughness import symmetric_sample
from .protocol import Problem
from .splitting.solver import AdmmSolver
from .stopping import keep_going
from .truncated.momentum import Iteration, MomentumSolver

_HELD_OUT = 0.2  # of the pixels; fewer make the error noisy, and more would stop the iteration too early
#: By the number of axes, the side of the window in which a large frame is tried, and the most steps. Past those the
#: error of stacks no longer falls, and that of stars only within their pixel.
_SIDE, _MOST_STEPS = {1: 1 << 14, 2: 384, 3: 80}, {1: 200, 2: 200, 3: 90}
_PATIENCE = 0.15  # of the best step so far, and 3 more; momentum makes the error ripple


class Stop(NamedTuple):
    """The number of steps that predicts best, and its squared error."""

    steps: int
    error: float


def _busiest_window(frame: Frame) -> tuple[slice, ...]:
    """The window whose variance is greatest, which is where most of a restoration's error lies."""
    image, side = frame.image, _SIDE[frame.image.ndim]
    sides = [length if length < 1.3 * side else side for length in image.shape]
    starts = [np.linspace(0, n - s, math.ceil(n / s), dtype=int) for n, s in zip(image.shape, sides, strict=True)]
    windows = [tuple(map(slice, at, np.add(at, sides))) for at in itertools.product(*starts)]

    def energy(window: tuple[slice, ...]) -> float:
        values = image[window] if frame.weights is None else image[window][frame.weights[window] > 0]
        return float(values.ravel()[::7].var() * values.size) if values.size else -1.0

    return windows[0] if len(windows) == 1 else max(windows, key=energy)


class Trial:
    """A window of a frame, split into the pixels that are fitted and those that are held out."""

    def __init__(self, problem: Problem, frame: Frame, decision: Decision, options: Options) -> None:
        self._window = window = _busiest_window(frame) if problem.blur.has_psfs else (slice(None),) * frame.image.ndim
        image = frame.image[window]
        if image.shape != problem.shape:
            problem = dataclasses.replace(problem, blur=problem.blur.cropped(window), boundary="unknown")
        weights = np.ones(image.shape) if frame.weights is None else frame.weights[window].copy()
        places = symmetric_sample(image.shape, int(_HELD_OUT * image.size))
        self._places = places = (
            places if np.count_nonzero(weights) > np.count_nonzero(weights.flat[places]) else places[:0]
        )
        self._values, self._weights = image.take(places), weights.take(places)
        weights.flat[places] = 0
        self._frame = Frame(np.where(weights > 0, image, 0), frame.low, frame.high, weights)
        floor = decision.background[window] if np.ndim(decision.background) else decision.background
        self._problem, self._decision = problem, decision._replace(background=floor)
        self._options = dataclasses.replace(options, callback=None)

    def _error(self, predicted: np.ndarray) -> float:
        return float(np.sum(self._weights * np.square(self._values - predicted)))

    def richardson_lucy(self) -> Stop:
        """Iterate until the prediction has stopped gaining."""
        run = Iteration(MomentumSolver(self._problem), self._frame, self._decision, self._options)
        background = np.broadcast_to(run.background, self._problem.shape).flat[self._places]
        best = Stop(1, math.inf)
        for steps in range(1, _MOST_STEPS[len(self._problem.shape)] + 1):
            prediction = run.predict()
            if (error := self._error(background + prediction.take(self._places))) < best.error:
                best = Stop(steps, error)
            if steps > min(best.steps * (1 + _PATIENCE) + 3, self._options.max_iterations):
                break
            keep_going(None, prediction.copy)
            run.step(prediction)
        return best

    def admm(self, linear: np.ndarray) -> float:
        """The error of the automatic solve that starts from this linear restoration of the whole frame."""
        solver = AdmmSolver(self._problem)
        return self._error(
            solver.predict(self._frame, self._decision, self._options, linear[self._window]).take(self._places)
        )
