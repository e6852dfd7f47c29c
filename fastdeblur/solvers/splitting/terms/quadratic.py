"""The penalty of eq. 12, which the scene step takes exactly."""

import math
from collections.abc import Iterator

import numpy as np

from ..admm import Admm
from ..scene_step import Normal
from .base import Start, Term

_FIRST_STEPS = 6  # until the set of pixels on the bound has roughly settled
_TRIAL_STEPS = 12  # until the misfit has
_MIN_LAM_SHARE = 0.55  # of the linear λ; with less, a diffuse source on a dark field breaks into specks
_MAX_FIRST_FREE_SHARE = 0.5  # of the pixels above the floor; with more, the scene will not become sparse
_MAX_SPARSE_SHARE = 0.25
_LAM_FALL_PER_TRIAL = 4.0
_MAX_TRIALS = 5
_FREE_PIXEL_COST = 8.0  # in variances; at Mallows' 2, correlated noise and the PSF's errors break up galaxies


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
        run.set_lam(run.lam * max(math.sqrt(run.free_share()), _MIN_LAM_SHARE))
        if run.free_share() > _MAX_FIRST_FREE_SHARE:
            return
        yield _TRIAL_STEPS
        for _ in range(_MAX_TRIALS):
            if run.free_share() > _MAX_SPARSE_SHARE:
                return
            before = run.misfit()
            run.set_lam(run.lam / _LAM_FALL_PER_TRIAL)
            yield _TRIAL_STEPS
            if (
                before - run.misfit()
                < _FREE_PIXEL_COST * self.start.sigma**2 * run.free_share() * self.start.frame.pixels
            ):
                run.set_lam(run.lam * _LAM_FALL_PER_TRIAL)
                return
