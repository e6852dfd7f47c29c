"""The constraint f ≥ floor, which splits off z = f."""

import numpy as np

from ....kernels import proximal
from ..admm import Admm
from ..scene_step import Normal
from .base import Start, Term
from .split import Split, rows

_MAX_RHO = 0.03  # of the data term's curvature; a larger first ρ holds the scene back where λ is large


class LowerBound(Term):
    """f ≥ floor."""

    split: Split

    def __init__(self, start: Start, lam: float) -> None:
        super().__init__(start, lam)
        scene, floor = start.scene, start.floor
        self._floor = rows(np.array(np.broadcast_to(floor, np.shape(floor) or scene.shape[-1:]), scene.dtype))
        rho = min(start.scene_rho, _MAX_RHO * start.data_weight)
        self.split = Split(rows(scene).copy(), rho, start.data_term.balance or 1.0, start.workers)

    def normal(self) -> Normal:
        return Normal(scene=self.split.rho)

    def update(self, run: Admm) -> None:
        split = self.split
        constants, arrays = split.constants(split.rho), (split.value, split.dual, rows(run.iterate), rows(run.pull))

        def clip(some: slice) -> tuple[float, float]:
            floor = self._floor if len(self._floor) == 1 else self._floor[some]
            return proximal.clip_below(constants, floor, *(array[some] for array in arrays))

        split.update(clip)

    def feasible(self, scene: np.ndarray) -> np.ndarray:
        return self.split.value.reshape(scene.shape)
