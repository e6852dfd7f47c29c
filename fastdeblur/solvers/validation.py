"""Cross-validation of the non-linear methods, which have no trace: fit most pixels, and predict the others.

It needs no model of the noise, so it serves photon counts, a camera's units and Gaussian noise alike.
"""

import dataclasses
import math

import numpy as np

from ..common.decision import Decision
from ..common.frame import Frame, busiest_windows
from ..common.options import Options
from ..diagnostics.roughness import symmetric_sample
from ..runtime.forking import cached_property
from .protocol import Problem
from .splitting.solver import AdmmSolver
from .stopping import keep_going
from .truncated.momentum_steps import Iteration, Products

_HELD_OUT_SHARE = 0.2  # fewer pixels make the error noisy, and more would stop the iteration too early
_WINDOW_SIDE = {1: 1 << 14, 2: 384, 3: 80}  # by the number of axes; a larger frame is tried in such a window
_MAX_STEPS = 200  # more only sharpen stars within their pixel
_PATIENCE_SHARE = 0.15  # steps past the best, as a share of it; momentum makes the error ripple
_PATIENCE_STEPS = 6  # and so many more, since a faint scene gains slowly at first
_MIN_SOURCE_SIGMAS = 3.0  # above the background
_MAX_SOURCE_SHARE = 0.1  # of the pixels
_HAZY_STEP_SHARE = 0.8  # widefield stacks gather noise that no prediction shows, and are best at 0.7 to 0.95


class Trial:
    """A window of a frame, split into the pixels that are fitted and those that are held out."""

    def __init__(self, problem: Problem, frame: Frame, decision: Decision, options: Options) -> None:
        side = _WINDOW_SIDE[frame.image.ndim] if problem.blur.has_psfs else max(problem.shape)
        self._window = window = busiest_windows(frame.image, frame.weights, side)[0]
        image = frame.image[window]
        if image.shape != problem.shape:
            problem = dataclasses.replace(problem, blur=problem.blur.cropped(window), boundary="unknown")
        weights = np.ones(image.shape) if frame.weights is None else frame.weights[window].copy()
        places = symmetric_sample(image.shape, int(_HELD_OUT_SHARE * image.size))
        self._places = places = (
            places if np.count_nonzero(weights) > np.count_nonzero(weights.flat[places]) else places[:0]
        )
        self._values, self._weights = image.take(places), weights.take(places)
        weights.flat[places] = 0
        self._frame = Frame(np.where(weights > 0, image, 0), frame.low, frame.high, weights)
        floor = decision.background[window] if np.ndim(decision.background) else decision.background
        self._problem, self._decision = problem, decision._replace(background=floor)
        self._sigma = decision.noise.sigma if decision.noise else 0.0
        self._options = dataclasses.replace(options, callback=None, max_iterations=Options.max_iterations)

    @cached_property
    def _richardson_lucy(self) -> tuple[int, np.ndarray]:
        """The number of steps that predicts best, and that prediction.

        The squared error follows the restoration's more closely than the deviance does. But under an imperfect PSF it
        rises early, as the fit trades bright pixels for faint ones. So the later of the two minima counts. A few
        sources on an empty sky go on gaining after both, while the sky is fitted ever worse, so they count too.
        """
        run = Iteration(Products(self._problem), self._frame, self._decision, self._options)
        background = np.broadcast_to(run.background, self._problem.shape).flat[self._places]
        counts = np.maximum(self._values - background + run.pedestal, 0).astype(np.float32)
        weights = self._weights.astype(np.float32)
        least, best = np.full(2, np.inf), (1, np.zeros_like(counts))
        sources = best_squares = best[1]
        for steps in range(1, _MAX_STEPS + 1):
            prediction = run.predict()
            held = prediction.take(self._places)
            expected = np.maximum(held, run.least) + run.pedestal
            squares = weights * np.square(expected - counts)
            deviance = weights * (expected - counts - counts * np.log(expected / np.maximum(counts, run.least)))
            errors = np.array([squares.sum(), deviance.sum()])
            if gains := (errors < least).any():
                bright = held > _MIN_SOURCE_SIGMAS * self._sigma
                sources = held * (bright & (np.count_nonzero(bright) < _MAX_SOURCE_SHARE * bright.size))
            if gains or np.sum(sources * (squares - best_squares)) < 0:
                least, best, best_squares = np.minimum(least, errors), (steps, held), squares
            if steps > best[0] * (1 + _PATIENCE_SHARE) + _PATIENCE_STEPS:
                break
            keep_going(None, prediction.copy)
            run.step(prediction)
        return best[0], background + best[1]

    @property
    def steps(self) -> int:
        """How many steps Richardson-Lucy should take. A target smooths away the noise that the last ones add."""
        steps = self._richardson_lucy[0]
        is_past_its_best = self._problem.blur.central_psf.is_hazy and steps < _MAX_STEPS
        return math.ceil(_HAZY_STEP_SHARE * steps) if is_past_its_best and not self._options.target else steps

    def admm_share(self, linear: np.ndarray) -> float:
        """ADMM's share in the mean of both methods that predicts best (Breiman 1996). It starts from ``linear``."""
        solver, own = AdmmSolver(self._problem), self._richardson_lucy[1]
        predicted = solver.predict(self._frame, self._decision, self._options, linear[self._window])
        change = predicted.take(self._places) - own
        size = np.sum(self._weights * change**2)
        return float(np.clip(np.sum(self._weights * change * (self._values - own)) / size, 0, 1)) if size else 1.0
