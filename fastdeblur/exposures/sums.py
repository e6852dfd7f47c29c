"""The later passes: Σ w Hᵀ W (g - H f) over the frames, on a periodic grid that has the first frame in its corner."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ..psf.kernel import PSF
from ..runtime import memory_cache, threads
from ..transforms.fourier import planned
from ..transforms.line_fft import as_complex
from .exposure import Layer
from .rejection import Judge


@dataclasses.dataclass(frozen=True)
class Sums:
    """What a run of frames adds up to."""

    pull: np.ndarray  #: the sum above, which is minus half the gradient of the misfit
    power: np.ndarray | float  #: Σ w |H|², in the order of ``rfftn``; 0 unless it was asked for
    rejected: list[np.ndarray]  #: for each frame

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.pull + other.pull, self.power + other.power, self.rejected + other.rejected)


@dataclasses.dataclass(frozen=True)
class Pass:
    """The task that adds up a run of frames for one ``scene``, whose type is that of the arithmetic."""

    scene: np.ndarray
    reach: tuple[int, ...]  #: of the largest PSF
    judge: Judge | None = None
    with_data: bool = True  #: or else g is 0
    with_power: bool = False

    def _spectrum(self, psf: PSF, out: np.ndarray, workers: int) -> np.ndarray:
        """That of the PSF with its centre at ``reach``. Most rows are then blank, and cost no transform."""
        box = tuple(min(2 * reach + 1, n) for reach, n in zip(self.reach, self.scene.shape, strict=True))
        moved = PSF(psf.values, tuple(np.subtract(psf.center, self.reach).tolist()))
        planned(self.scene.shape, self.scene.dtype, False).forward(moved.wrapped(box, self.scene.dtype), out, workers)
        return as_complex(out)

    def _residual(self, layer: Layer, field: np.ndarray) -> np.ndarray:
        """Turn the blurred scene in ``field`` into the weighted residual, and return the rejected pixels."""
        inside, rejected = field[layer.box], layer.rejected
        placed = layer.placed(field.dtype) if self.with_data or not layer.exposure.is_complete else None
        if placed and self.judge:
            residual = placed.values - inside
            rejected = np.union1d(rejected, self.judge.outliers(layer, placed, residual))
            np.multiply(residual, layer.weight, out=inside)
        elif placed and self.with_data:
            np.multiply(np.subtract(placed.values, inside, out=placed.values), layer.weight, out=inside)
        else:
            inside *= -layer.weight
        if placed and placed.weights is not None:
            inside *= placed.weights
        inside[np.unravel_index(rejected, inside.shape)] = 0
        for axis, run in enumerate(layer.box):
            lines = np.moveaxis(field, axis, 0)
            lines[: run.start] = lines[run.stop :] = 0
        return rejected

    def __call__(self, layers: Sequence[Layer], workers: int) -> Sums:
        transform = planned(self.scene.shape, self.scene.dtype, False)
        scene, blur, modes, total = (memory_cache.aligned(transform.layout, self.scene.dtype) for _ in range(4))
        # Every PSF's spectrum has that of a point as a factor. It is divided out once, and not for each frame.
        point = self._spectrum(PSF.at_middle(np.ones((1,) * self.scene.ndim)), blur, workers)
        undo = np.divide(1, point, out=np.zeros_like(point), where=point != 0)
        transform.forward(self.scene, scene, workers)
        as_complex(scene)[...] *= undo
        total[...] = 0
        power = np.zeros_like(total) if self.with_power else None
        field, rejected = np.empty(layers[0].shape, self.scene.dtype), []
        in_runs = functools.partial(_in_runs, transform.layout, workers)

        def blurred(run: slice) -> None:
            np.multiply(as_complex(scene[run]), as_complex(blur[run]), out=as_complex(modes[run]))

        def add(weight: float, run: slice) -> None:
            as_complex(total[run])[...] += as_complex(modes[run]) * as_complex(blur[run]).conj()
            if power is not None:
                power[run] += weight * np.square(blur[run])

        for layer in layers:
            self._spectrum(layer.psf, blur, workers)
            in_runs(blurred)
            transform.inverse(modes, field, workers)
            rejected.append(self._residual(layer, field))
            transform.forward(field, modes, workers)
            in_runs(functools.partial(add, layer.weight))
        as_complex(total)[...] *= undo.conj()
        # In float32, rounding would swamp the modes that the PSFs hardly pass.
        pull, double = np.empty(self.scene.shape), memory_cache.aligned(transform.layout, np.dtype(float))
        double[...] = total
        planned(pull.shape, float, False).inverse(double, pull, workers)
        if power is None:
            return Sums(pull, 0.0, rejected)
        squares = transform.to_natural(power * np.repeat(np.abs(undo) ** 2, 2, -1))
        return Sums(pull, squares.real + squares.imag, rejected)


def _in_runs(layout: tuple[int, int, int], workers: int, task: functools.partial[None]) -> None:
    """Work on a few strips at a time, so that temporary arrays stay in the cache."""
    threads.over_runs(task, layout[0], workers, 2 * layout[1] * layout[2])
