"""Total variation, which splits off v = ∇f.

The gradient is taken in each cell between 2 × 2 pixels, or 2 × 2 × 2. Along each axis, its square is the mean over the
cell's parallel edges. Unlike forward differences, that is symmetric under flips, and it gains 0.1 to 1.5 dB. There is
one more cell than pixels along each axis: the outermost lack some edges, or repeat each other if the scene wraps.
"""

import itertools
import math

import numpy as np

from ....kernels import proximal
from ..admm import Admm
from ..scene_step import Normal
from .base import Start, Term
from .split import Split, rows

_LAM_FACTOR = 4.5  # over the λ at which TV equals the Laplacian's term at the linear solution; the best is 2 to 9
_BALANCE = 2.0  # of its split; at 1, an automatic solve takes up to 70% more steps


def _total_variation(scene: np.ndarray, wraps: bool) -> float:
    scene = np.atleast_1d(scene.squeeze())
    squares = np.zeros(np.add(scene.shape, 1), scene.dtype)
    for axis in range(scene.ndim):
        edges = np.square(np.diff(np.pad(scene, 1, "wrap") if wraps else scene, axis=axis))
        edges = edges if wraps else np.pad(edges, 1)
        for corner in itertools.product(*([0] if a == axis else [0, 1] for a in range(scene.ndim))):
            squares += edges[tuple(map(slice, corner, np.add(corner, squares.shape)))]
    cells = squares[tuple(map(slice, scene.shape))] if wraps else squares
    return float(np.sqrt(cells / 2 ** (scene.ndim - 1)).sum(dtype=float))


def _tables(shape: tuple[int, ...], wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    """The ``edges`` and ``cells`` of the kernels, for each of a cell's edges."""
    *leading, _ = shape
    pixel_rows = np.arange(math.prod(leading)).reshape(leading)
    cell_rows = np.arange(math.prod(n + 1 for n in leading)).reshape([n + 1 for n in leading])
    padded = pixel_rows if not leading else np.pad(pixel_rows, 1, "wrap") if wraps else np.pad(pixel_rows + 1, 1) - 1
    edges, cells = [], []
    for axis, start in itertools.product(range(len(shape)), itertools.product((0, 1), repeat=len(shape))):
        if not start[axis]:
            corners = start, (*start[:axis], 1, *start[axis + 1 :])
            a, b = (padded[tuple(slice(o, o + n + 1) for o, n in zip(c, leading, strict=False))] for c in corners)
            side = 2 if axis == len(leading) else 1 - start[-1]
            edges.append(np.broadcast_arrays(np.where(b < 0, -1, a).ravel(), b.ravel(), side))
            a, b = (
                cell_rows[tuple(slice(1 - o, 1 - o + n) for o, n in zip(c, leading, strict=False))] for c in corners
            )
            cells.append(np.broadcast_arrays(b.ravel(), a.ravel(), 1 - corners[1][-1], 1 - start[-1]))
    return np.moveaxis(np.array(edges, np.intp), 1, 2).copy(), np.moveaxis(np.array(cells, np.intp), 1, 2).copy()


class _EdgeSplit(Split):
    """To halve the memory, ``value`` holds value + dual. The true value is the share ``kept`` of that."""

    def __init__(self, total: np.ndarray, rho: float, workers: int) -> None:
        super().__init__(total, rho, _BALANCE, workers)
        self.kept = np.zeros_like(total[0])

    def _scale_dual(self, factor: float) -> None:
        growth = self.kept + factor * (1 - self.kept)
        self.value *= growth
        self.kept /= growth


class TotalVariation(Term):
    """λ Σ ‖∇f‖."""

    split: _EdgeSplit
    degree = 1

    def __init__(self, start: Start, lam: float) -> None:
        super().__init__(start, lam)
        self._shape = shape = np.atleast_1d(start.scene.squeeze()).shape
        if TotalVariation not in start.tables:
            start.tables[TotalVariation] = _tables(shape, start.step.wraps)
        self._edges, self._cells = start.tables[TotalVariation]
        self._copies = 2 ** (len(shape) - 1)  # the cells that share an edge; the kernels leave their mean to this class
        total = np.zeros((*self._edges.shape[:2], shape[-1] + 1), start.scene.dtype)
        self.split = _EdgeSplit(total, start.scene_rho / self._copies, start.workers)
        self._shrink(start.scene, np.array([1, 0, 2, 0], total.dtype))  # the value starts as the gradient

    @classmethod
    def first_lam(cls, start: Start) -> float:
        scene, step = start.scene, start.step
        squares = float(np.square(step.laplacian.apply(scene)[step.frame]).sum(dtype=float))
        return _LAM_FACTOR * start.penalty_weight * squares / (_total_variation(scene[step.frame], False) or 1)

    def normal(self) -> Normal:
        return Normal(gradient=self.split.rho * self._copies)

    def _shrink(self, scene: np.ndarray, constants: np.ndarray) -> None:
        split, given = self.split, (constants, rows(scene.reshape(self._shape)), self._edges, self.start.step.wraps)
        state, room = (split.value, split.kept), (len(split.value) + 1, split.kept.shape[-1])
        split.update(lambda r: proximal.shrink_gradients(*given, r.start, r.stop, *state, np.empty(room, scene.dtype)))

    def update(self, run: Admm) -> None:
        split, pull = self.split, run.pull
        self._shrink(run.iterate, split.constants(self.lam / 2 / math.sqrt(self._copies) / split.rho))
        given, out = (split.constants(split.rho), split.value, split.kept, self._cells), rows(pull.reshape(self._shape))
        split.over_rows(lambda r: proximal.pull_of_gradients(*given, r.start, min(r.stop, len(out)), out))

    def cost(self, run: Admm) -> float:
        return self.lam * _total_variation(run.scene, self.start.step.wraps)
