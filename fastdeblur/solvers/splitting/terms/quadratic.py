"""The penalty of eq. 12, which the scene step takes exactly."""

import math
from collections.abc import Iterator

import numpy as np

from ..admm import Admm
from ..scene_step import Normal
from .base import Start, Term

_FIRST_STEPS, _TRIAL_STEPS = 6, 12  # until the set of pixels on the bound, and then the misfit, has roughly settled
_LEAST_SHARE = 0.55  # of the linear λ; with less, a diffuse source on a dark field breaks into specks
_MOSTLY_FREE, _SPARSE = 0.5, 0.25  # shares of pixels above the floor: under the first, the scene may reach the second
_DESCENT, _MOST_TRIALS = 4.0, 5  # λ falls by this factor a trial, and so by 1000 at most
_PRICE = 8.0  # of a free pixel, in variances; Mallows' 2 lets correlated noise and the PSF's errors break up galaxies


class QuadraticPenalty(Term):
    """λ² ‖L f‖², where L is the Laplacian or the identity."""

    @classmethod
    def first_lam(cls, start: Start) -> float:
        return math.sqrt(start.penalty_weight)

    def _apply(self, scene: np.ndarray) -> np.ndarray:
        """L f, as a new array."""
        return scene.copy() if self.start.problem.penalty == "identity" else self.start.step.laplacian.apply(scene)

    def normal(self) -> Normal:
        weight = self.split.rho if self.split else self.lam**2
        return Normal(scene=weight) if self.start.problem.penalty == "identity" else Normal(laplacian=weight)

    def update(self, run: Admm) -> None:
        pass

    def cost(self, run: Admm) -> float:
        return self.lam**2 * float(np.sum(np.square(self._apply(run.scene), dtype=float)))

    def tune(self, run: Admm) -> Iterator[int]:
        """Lower λ as far as the bound regularises in its place.

        A sparse scene needs hardly any penalty. There λ falls for as long as Mallows' Cp improves, with each pixel
        above the floor counted as a degree of freedom.
        """
        yield _FIRST_STEPS
        run.set_lam(run.lam * max(math.sqrt(run.free_share()), _LEAST_SHARE))
        if run.free_share() > _MOSTLY_FREE:
            return
        yield _TRIAL_STEPS
        for _ in range(_MOST_TRIALS):
            if run.free_share() > _SPARSE:
                return
            before = run.misfit()
            run.set_lam(run.lam / _DESCENT)
            yield _TRIAL_STEPS
            if before - run.misfit() < _PRICE * self.start.sigma**2 * run.free_share() * self.start.frame.pixels:
                run.set_lam(run.lam * _DESCENT)
                return
