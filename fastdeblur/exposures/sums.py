"""The later passes: Σ w Hᵀ W (g - H f) over the frames, on a periodic grid that has the first frame in its corner."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from ..kernels.lanes import PAIRS
from ..psf.kernel import PSF
from ..runtime import memory_cache, threads
from ..transforms.fourier import Transform, planned
from ..transforms.line_fft import as_complex
from .exposure import Layer
from .rejection import Judge


@dataclasses.dataclass(frozen=True)
class PassSums:
    """What a run of frames adds up to."""

    pull: np.ndarray  #: the sum above, which is minus half the gradient of the misfit
    power: np.ndarray | float  #: Σ w |H|², in the order of ``rfftn``; 0 unless it was asked for
    rejected: list[np.ndarray]  #: for each frame

    def __add__(self, other: "PassSums") -> "PassSums":
        return PassSums(self.pull + other.pull, self.power + other.power, self.rejected + other.rejected)


@dataclasses.dataclass(frozen=True)
class Pass:
    """The task that adds up a run of frames for one ``scene``, whose type is that of the arithmetic."""

    scene: np.ndarray
    reach: tuple[int, ...]  #: of the largest PSF
    judge: Judge | None = None
    with_data: bool = True  #: or else g is 0
    with_power: bool = False

    def _residual(self, layer: Layer, field: np.ndarray) -> np.ndarray:
        """Turn the blurred scene in ``field`` into the weighted residual, and return the rejected pixels."""
        inside, rejected = field[layer.box], layer.rejected
        is_complete = layer.exposure.is_complete and layer.exposure.left_out_above == np.inf
        placed = layer.placed(field.dtype) if self.with_data or not is_complete else None
        if placed and self.judge:
            rejected = np.union1d(rejected, self.judge.outliers(layer, placed, inside))
        if placed and self.with_data:
            np.subtract(placed.values, inside, out=placed.values)
            np.multiply(placed.values, layer.weight, out=inside)
        else:
            inside *= -layer.weight
        if placed and placed.weights is not None:
            inside *= placed.weights
        inside[np.unravel_index(rejected, inside.shape)] = 0
        for axis, run in enumerate(layer.box):
            lines = np.moveaxis(field, axis, 0)
            lines[: run.start] = lines[run.stop :] = 0
        return rejected

    def __call__(self, layers: Sequence[Layer], workers: int) -> PassSums:
        transform = planned(self.scene.shape, self.scene.dtype, False)
        scene, modes, total = (memory_cache.aligned(transform.layout, self.scene.dtype) for _ in range(3))
        spectra = _PSFSpectra(transform, self.reach)
        transform.forward(self.scene, scene, workers)
        as_complex(scene)[...] *= spectra.unit
        total[...] = 0
        power = np.zeros_like(total) if self.with_power else None
        field, rejected = np.empty(layers[0].shape, self.scene.dtype), []

        def in_runs(task: Callable[[slice], None]) -> None:
            """A few strips at a time, which stay in the cache."""
            threads.over_runs(task, len(total), workers, 2 * total[0].size)

        def blur(rows: np.ndarray, run: slice) -> None:
            np.multiply(as_complex(scene[run]), spectra.finish(rows, run), out=as_complex(modes[run]))

        def add(weight: float, run: slice) -> None:
            own, product = spectra.values[run], as_complex(modes[run])
            product *= np.conjugate(as_complex(own), out=as_complex(own))
            total[run] += modes[run]
            if power is not None:
                power[run] += np.multiply(np.square(own, out=own), weight, out=own)

        for layer in layers:
            in_runs(functools.partial(blur, spectra.rows(layer.psf)))
            transform.inverse(modes, field, workers)
            rejected.append(self._residual(layer, field))
            transform.forward(field, modes, workers)
            in_runs(functools.partial(add, layer.weight))
        as_complex(total)[...] *= spectra.unit.conj()
        # In float32, rounding would swamp the modes that the PSFs hardly pass.
        pull, double = np.empty(self.scene.shape), memory_cache.aligned(transform.layout, np.dtype(float))
        double[...] = total
        planned(pull.shape, float, False).inverse(double, pull, workers)
        if power is None:
            return PassSums(pull, 0.0, rejected)
        squares = transform.to_natural(power)
        return PassSums(pull, squares.real + squares.imag, rejected)


class _PSFSpectra:
    """The spectra of PSFs, one at a time, in a transform's layout. Only the few rows of a PSF are transformed.

    Each has its centre at ``reach``. The phases that undo that shift, ``unit``, are applied once and not to each.
    """

    def __init__(self, transform: Transform, reach: tuple[int, ...]) -> None:
        self._transform, self._reach = transform, reach
        self._box = tuple(min(2 * each + 1, n) for each, n in zip(reach, transform.shape, strict=True))
        self.values = memory_cache.aligned(transform.layout, transform.dtype)
        self.unit = self.finish(self.rows(PSF.at_middle(np.ones((1,) * len(reach)))), slice(None)).conj()

    def rows(self, psf: PSF) -> np.ndarray:
        """The transforms along the last axis, by strip."""
        moved = PSF(psf.values, tuple(np.subtract(psf.center, self._reach).tolist()))
        half = scipy.fft.rfft(moved.wrapped(self._box, self._transform.dtype), self._transform.shape[-1])
        lanes = np.zeros((*half.shape[:-1], len(self.values) * PAIRS), half.dtype)
        lanes[..., : half.shape[-1]] = half
        return np.moveaxis(lanes.reshape(*half.shape[:-1], -1, PAIRS), -2, 0)

    def finish(self, rows: np.ndarray, run: slice) -> np.ndarray:
        """Transform these strips of ``rows`` along the other axes, into ``values``."""
        block, leading = self.values[run], self._transform.shape[:-1]
        block[...] = 0
        as_complex(block).reshape(len(block), *leading, PAIRS)[(slice(None), *map(slice, self._box[:-1]))] = rows[run]
        self._transform.along_axes(block, list(range(len(leading))), inverse=False)
        return as_complex(block)
