"""The scene of one channel, and conjugate gradients on the exact objective of all frames.

Were every frame complete and periodic, the normal matrix would be the diagonal Σ w |H|² + λ² δ². That is the
preconditioner. One step with it is the same as to complete each frame from the current scene, reduce the frames to one
(Zackay and Ofek 2017), and solve that directly.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy

from ..operators.boundaries import fold_mirror
from ..operators.krylov import ConjugateGradients, Operator
from ..operators.penalty import Penalty
from ..operators.spectral.eigenvalues import laplacian_eigenvalues
from ..operators.torus import torus_shape
from ..psf.kernel import PSF
from ..solvers.cg.iteration import cautious_reduction, iterate
from ..solvers.cg.misfit import Misfit
from ..solvers.cg.pad import Pad, PadInverse
from ..solvers.stopping import Monitor
from .exposure import Layer
from .rejection import Judge
from .sums import Pass
from .workplace import Workplace

#: The frames together see more of the pad than the reduced frame does, so its preconditioner is that of a larger λ.
_DAMPING = 10


class Grid:
    """The periodic grid of the transforms. The unknowns are all of it, or for a mirror or zeros only the frame."""

    def __init__(self, shape: tuple[int, ...], psfs: Sequence[PSF], boundary: str) -> None:
        self.boundary, self.frame = boundary, tuple(map(slice, shape))
        self.reach = tuple(np.max([psf.margins for psf in psfs], (0, 2)).tolist())
        largest = PSF.at_middle(np.broadcast_to(0.0, [2 * reach + 1 for reach in self.reach]))
        self.shape = shape if boundary == "periodic" else torus_shape(shape, largest)
        self.is_periodic = boundary in ("periodic", "unknown")
        self.scene_shape = self.shape if self.is_periodic else shape
        self._margins = [(r, n - m - r) for r, n, m in zip(self.reach, self.shape, shape, strict=True)]

    def extended(self, scene: np.ndarray) -> np.ndarray:
        """The unknowns on the grid."""
        if self.is_periodic:
            return scene
        padded = np.pad(scene, self._margins, "symmetric" if self.boundary == "reflexive" else "constant")
        return np.roll(padded, np.negative(self.reach), range(scene.ndim))

    def folded(self, field: np.ndarray) -> np.ndarray:
        """The adjoint of ``extended``."""
        if self.boundary == "reflexive":
            return fold_mirror(np.roll(field, self.reach, range(field.ndim)), self._margins)
        return field if self.is_periodic else field[self.frame]


class Scene:
    """An estimate ``values``. On the grid, ``pull`` is Σ w Hᵀ W (g - H f) and ``power`` is Σ w |H|²."""

    pull: np.ndarray
    power: np.ndarray

    def __init__(
        self, layers: list[Layer], grid: Grid, start: np.ndarray, penalty: str, dtype: np.dtype, place: Workplace
    ) -> None:
        """``dtype`` is that of the passes. All else is in float64."""
        self.layers, self.grid, self.values, self.dtype = layers, grid, start.astype(float), dtype
        self.penalty = Penalty(penalty, grid.scene_shape, "periodic" if grid.is_periodic else grid.boundary)
        self.place, self.weight, self.passes = place, sum(layer.weight for layer in layers), 0

    def passed(self, values: np.ndarray, judge: Judge | None, with_data: bool) -> np.ndarray:
        scene = np.ascontiguousarray(self.grid.extended(values), self.dtype)
        sums = self.place.total(Pass(scene, self.grid.reach, judge, with_data, not self.passes), self.layers)
        self.layers = [dataclasses.replace(a, rejected=b) for a, b in zip(self.layers, sums.rejected, strict=True)]
        if not self.passes:
            self.power = np.asarray(sums.power, float)
        self.passes += 1
        return sums.pull

    def compare(self, judge: Judge | None) -> None:
        """Read the frames, reject what the judge finds, and measure ``pull``."""
        self.pull = self.passed(self.values, judge, with_data=True)

    def filtered(self, field: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Multiply the modes of a field on the grid."""
        workers = self.place.workers
        return scipy.fft.irfftn(scipy.fft.rfftn(field, workers=workers) * factors, field.shape, workers=workers)

    @functools.cached_property
    def _diagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """``power`` and δ² in the basis of the preconditioner, which for a mirror or zeros is the DCT."""
        shape, power = self.grid.scene_shape, self.power
        if self.grid.is_periodic:
            axes = [laplacian_eigenvalues(np.arange(m), n) for m, n in zip(power.shape, shape, strict=True)]
        else:
            axes = [laplacian_eigenvalues(np.arange(n), 2 * n) for n in shape]
            power = self._cosine_power()
        squares = functools.reduce(np.add.outer, axes) ** 2
        return power, np.ones(()) if self.penalty.name == "identity" else squares

    def _cosine_power(self) -> np.ndarray:
        """The mean of ``power`` over the flips, at the frequencies of the DCT."""
        total, shape = np.zeros(self.grid.scene_shape), tuple(2 * n for n in self.grid.scene_shape)
        for layer in self.layers:
            power = np.abs(scipy.fft.rfftn(layer.psf.wrapped(shape))) ** 2
            for axis in range(power.ndim - 1):
                power = (power + np.roll(np.flip(power, axis), 1, axis)) / 2
            total += layer.weight * power[self.grid.frame]
        return total

    def inverse(self, lam: float) -> np.ndarray:
        power, squares = self._diagonal
        total = power + lam**2 * squares
        return np.divide(1, total, out=np.zeros_like(total), where=total > 1e-15 * self.weight)

    def preconditioned(self, residual: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        if self.grid.is_periodic:
            return self.filtered(residual, inverse)
        return scipy.fft.idctn(scipy.fft.dctn(residual, norm="ortho") * inverse, norm="ortho")

    def residual(self, pull: np.ndarray, values: np.ndarray, lam: float) -> np.ndarray:
        return np.ascontiguousarray(self.grid.folded(pull) - lam**2 * self.penalty.apply(self.penalty.apply(values)))

    def completed(self, lam: float) -> np.ndarray:
        """The solution for frames that are completed from ``values``. It needs no pass."""
        return self.values + self.preconditioned(self.residual(self.pull, self.values, lam), self.inverse(lam))

    def _mean_over_modes(self, per_mode: np.ndarray) -> float:
        if not self.grid.is_periodic:
            return float(per_mode.mean())
        length = self.grid.shape[-1]
        return float(per_mode.take(np.minimum(np.arange(length), length - np.arange(length)), -1).mean())

    def fitted_share(self, lam: float) -> float:
        """The degrees of freedom for each pixel, away from edges and holes."""
        return self._mean_over_modes(self._diagonal[0] * self.inverse(lam))

    def solve(self, lam: float, monitor: Monitor, shown: Operator) -> None:
        """Step until the monitor stops. A step costs a pass. ``shown`` takes the unknowns to the caller's image."""
        steps, start = _Steps(self, lam, is_exact=not monitor.tolerance.excess), self.values
        negligible = cautious_reduction(monitor.tolerance.relative) * self.weight * np.var(start) * start.size
        iterate(steps, monitor, lambda _: shown(self.completed(lam)), np.asarray, None, 0, negligible)


class _Steps(ConjugateGradients):
    """They keep the scene's ``values`` and ``pull`` up to date.

    Solving the pad in the preconditioner saves most of the steps of an exact solve, but slows the first few.
    """

    def __init__(self, scene: Scene, lam: float, is_exact: bool) -> None:
        self._scene, self._lam, self._start, self._inverse = scene, lam, scene.values, scene.inverse(lam)
        has_pad = is_exact and scene.grid.boundary == "unknown" and lam > 0
        self._edges = _Edges(scene, lam, self._inverse) if has_pad else None
        super().__init__(self._product, self._change, scene.residual(scene.pull, scene.values, lam))

    def _change(self, residual: np.ndarray) -> np.ndarray:
        change = self._scene.preconditioned(residual, self._inverse)
        return change + self._edges(residual) if self._edges else change

    def _product(self, direction: np.ndarray) -> np.ndarray:
        self._pull = self._scene.passed(direction, None, with_data=False)
        return -self._scene.residual(self._pull, direction, self._lam)

    def step(self) -> bool:
        if has_moved := super().step():
            self._scene.values = self._start + self.solution
            self._scene.pull = self._scene.pull + self.length * self._pull
        return has_moved


class _Edges:
    """What the preconditioner gains once the reduced frame's pad counts as missing, by Woodbury's identity."""

    def __init__(self, scene: Scene, lam: float, inverse: np.ndarray) -> None:
        grid, dtype, workers = scene.grid, np.dtype(float), scene.place.workers
        self._scene, self._factors = scene, np.sqrt(scene.power) * inverse
        psf = PSF(scipy.fft.irfftn(np.sqrt(scene.power / scene.weight), grid.shape), (0,) * len(grid.shape))
        self._pad = Pad(scene.layers[0].shape, Misfit(psf, scene.penalty.name, grid.shape, False, dtype, workers))
        self._inverse = PadInverse(self._pad, _DAMPING * lam / math.sqrt(scene.weight), dtype, workers)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        pad, field = self._pad, self._scene.filtered(residual, self._factors)
        solved = np.zeros(pad.size)
        self._inverse.add(pad.gather(field, np.empty(pad.size)), solved, range(len(pad.axes)))
        field[...] = 0
        pad.scatter(solved, field)
        return self._scene.filtered(field, self._factors)
