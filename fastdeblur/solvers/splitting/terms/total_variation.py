"""Total variation, which splits off v = ∇f."""

import numpy as np

from ....kernels import proximal
from ..admm import Admm
from ..scene_step import Normal
from .base import Start, Term
from .split import Split, rows

#: TV's λ over the one whose term equals the Laplacian's at the linear solution. The best lies between 2 and 9.
_STRENGTH = 4.5
_BALANCE = 2.0  # of its split; at 1, an automatic solve takes up to 70% more steps


def gradient(scene: np.ndarray, wraps: bool) -> np.ndarray:
    """Forward differences along each axis, stacked. Unless it ``wraps``, the last of each is 0."""
    ends = (scene.take([0 if wraps else -1], axis) for axis in range(scene.ndim))
    return np.stack([np.diff(scene, axis=axis, append=end) for axis, end in enumerate(ends)])


def _shifted(values: np.ndarray, axis: int, step: int, wraps: bool) -> np.ndarray:
    return values.take(np.arange(values.shape[axis]) + step, axis, mode="wrap" if wraps else "clip")


def _total_variation(scene: np.ndarray, wraps: bool) -> float:
    return float(np.sqrt(np.square(gradient(scene, wraps)).sum(0)).sum(dtype=float))


class TotalVariation(Term):
    """λ Σ ‖∇f‖."""

    split: Split
    degree = 1

    def __init__(self, start: Start, lam: float) -> None:
        super().__init__(start, lam)
        scene, wraps = start.scene, start.step.wraps
        value = gradient(scene, wraps).reshape(scene.ndim, -1, scene.shape[-1])
        self.split = Split(value, start.scene_rho, _BALANCE, start.workers)
        numbers, axes = np.arange(value.shape[1]).reshape(scene.shape[:-1]), range(scene.ndim - 1)
        # Along each axis but the last, the row after each row, and the one before it.
        self._following, self._preceding = (
            np.array([_shifted(numbers, axis, *shift) for axis in axes], np.intp).reshape(len(axes), numbers.size)
            for shift in ((1, wraps), (-1, True))
        )

    @classmethod
    def first_lam(cls, start: Start) -> float:
        scene, step = start.scene, start.step
        squares = float(np.square(step.laplacian.apply(scene)[step.frame]).sum(dtype=float))
        return _STRENGTH * start.penalty_weight * squares / (_total_variation(scene[step.frame], False) or 1)

    def normal(self) -> Normal:
        return Normal(gradient=self.split.rho)

    def update(self, run: Admm) -> None:
        split, scene, (pull, adds) = self.split, rows(run.iterate), run.take_pull()
        state, room = (split.value, split.dual), (len(split.value) + 1, scene.shape[-1])
        given = split.constants(self.lam / 2 / split.rho), scene, self._following, self.start.step.wraps
        split.update(lambda r: proximal.shrink_gradients(*given, r.start, r.stop, *state, np.empty(room, scene.dtype)))
        pulling = split.constants(split.rho), *state, self._preceding
        split.over_rows(lambda r: proximal.pull_of_gradients(*pulling, r.start, r.stop, adds, rows(pull)))

    def cost(self, run: Admm) -> float:
        return self.lam * _total_variation(run.scene, self.start.step.wraps)
