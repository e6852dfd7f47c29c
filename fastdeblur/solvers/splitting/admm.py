"""The alternating direction method of multipliers (Boyd et al. 2011) for a list of terms, a step at a time."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .scene_step import Normal

if TYPE_CHECKING:
    from .terms.base import Start, Term

_MIN_STEPS_BETWEEN_BALANCES = 3
_BALANCE_GROWTH = 0.2  # of that interval, over the steps so far; ADMM converges only if ρ changes ever more rarely


class Admm:
    """One solve of the start's data term and these ``others``. It overwrites the start's scene and prediction.

    ``iterate`` is the result of the last scene step. ``prediction`` is its Hf, until the data term replaces that by
    its pull. The other terms add theirs to ``pull``.
    """

    def __init__(self, start: "Start", others: Sequence[type["Term"]], lam: float) -> None:
        self.start, self.lam, self._steps = start, lam, 0
        self.iterate, self.prediction = start.scene, start.prediction
        self._data = start.data_term(start, lam)
        self.terms = [self._data, *(term(start, lam) for term in others)]
        self._splits = [term.split for term in self.terms if term.split]
        self._scene_step = start.step.run(start.scene, self._data.fixed_pull, start.workers)
        self.pull, self._next_balance = np.zeros_like(start.scene), _MIN_STEPS_BETWEEN_BALANCES
        self._update_terms()

    def _update_terms(self) -> None:
        self.pull.fill(0)
        for term in self.terms:
            term.update(self)

    def set_lam(self, lam: float) -> None:
        """Go on from here at another λ."""
        self.lam, self._next_balance = lam, self._steps + _MIN_STEPS_BETWEEN_BALANCES
        for term in self.terms:
            term.lam = lam

    def advance(self) -> None:
        """Take a step."""
        normal = Normal(*map(sum, zip(*(term.normal() for term in self.terms), strict=True)))
        self._scene_step(normal, self.prediction, self.pull, self.iterate)
        self._steps += 1
        if self._steps >= self._next_balance:
            self._next_balance = self._steps + max(_MIN_STEPS_BETWEEN_BALANCES, int(_BALANCE_GROWTH * self._steps))
            for split in self._splits:
                split.rebalance()
        self._update_terms()

    @property
    def scene(self) -> np.ndarray:
        """The current scene, which meets the constraints. The next step overwrites it."""
        scene = self.iterate
        for term in self.terms:
            scene = term.feasible(scene)
        return scene

    def blurred(self, scene: np.ndarray) -> np.ndarray:
        """Hf in the frame."""
        return self.start.step.predict(scene, self.start.workers)[tuple(map(slice, self.start.problem.shape))]

    def misfit(self) -> float:
        """The cost of the data term."""
        return self._data.cost(self)

    def cost(self) -> float:
        """The objective."""
        return sum(term.cost(self) for term in self.terms)

    def residuals(self) -> float:
        """The squares of the last step's primal and dual residuals, in the units of ``cost``."""
        return sum(split.rho * (split.moved**2 + split.pushed**2) for split in self._splits)

    def free_share(self) -> float:
        """The share of the frame that lies above the floor."""
        start = self.start
        if start.floor is None:
            return 1.0
        return np.count_nonzero((self.scene > start.floor)[start.step.frame]) / math.prod(start.problem.shape)
