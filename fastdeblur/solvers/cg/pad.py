"""The unobserved pad around a frame on a periodic grid, and a preconditioner for R there.

The pad is one band across each axis, and each band can be solved exactly. That leaves conjugate gradients only
the corners, where the bands cross.
"""

import functools
import itertools
import math

import numpy as np

from ...kernels.vectors import dot
from ...operators.torus import torus_shape
from ...runtime import threads
from ...runtime.forking import cached_property
from .bands import MAX_ORDER, Band
from .misfit import Misfit

_MIN_SHARED_UNKNOWNS = 20_000  # fewer do not repay a thread
_SAMPLE_SIDE = 128  # of the frame on which the edges' degrees of freedom are measured
_MIN_PSFS_PER_SAMPLE_SIDE = 3


class Pad:
    """The pad's pixels as one vector of slabs. Slab k lies beyond the frame along axis k, and within it before k."""

    def __init__(self, shape: tuple[int, ...], misfit: Misfit) -> None:
        self.shape, self.misfit = shape, misfit
        grid = misfit.grid
        self.axes = [axis for axis in range(len(shape)) if grid[axis] > shape[axis]]
        self._regions = [(*map(slice, shape[:axis]), slice(shape[axis], None)) for axis in self.axes]
        self._shapes = [(*shape[:axis], grid[axis] - shape[axis], *grid[axis + 1 :]) for axis in self.axes]
        self._starts = [0, *itertools.accumulate(map(math.prod, self._shapes))]
        self.size = self._starts[-1]
        self._bands: dict[int, Band] = {}
        #: Whether the first band can be solved after the others.
        self.has_turns = len(self.axes) > 1 and 0 < grid[0] - shape[0] <= MAX_ORDER

    def slabs(self, vector: np.ndarray) -> list[np.ndarray]:
        """Views of a vector that starts with the pad."""
        ends = itertools.pairwise(self._starts)
        return [vector[start:stop].reshape(shape) for (start, stop), shape in zip(ends, self._shapes, strict=True)]

    def scatter(self, vector: np.ndarray, field: np.ndarray) -> None:
        """Write the pad of a field."""
        for region, slab in zip(self._regions, self.slabs(vector), strict=True):
            field[region] = slab

    def gather(self, field: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Read the pad of a field into the start of ``vector``, and return that."""
        for region, slab in zip(self._regions, self.slabs(vector), strict=True):
            slab[...] = field[region]
        return vector

    def blend(self, field: np.ndarray) -> None:
        """Fill the pad with straight ramps between the frame's opposite edges, as a first guess."""
        for axis, region in reversed(list(zip(self.axes, self._regions, strict=True))):
            first, last = (field[(*region[:-1], slice(at, at + 1))] for at in (0, self.shape[axis] - 1))
            slab = field[region]
            ramp = np.linspace(0, 1, slab.shape[axis] + 2, dtype=field.dtype)[1:-1]
            np.multiply(ramp.reshape(-1, *[1] * (field.ndim - 1 - axis)), first - last, out=slab)
            slab += last

    def band_parts(self, index: int, vector: np.ndarray, band: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs of views of the same pixels, in a vector and in the array of the band with this index."""
        axis, slabs = self.axes[index], self.slabs(vector)
        upright = np.moveaxis(band, 0, axis) if len(self.shape) > 1 else band[:, 0]
        beyond = (*(slice(None),) * axis, slice(self.shape[axis], None))
        earlier = [(slabs[other][beyond], upright[self._regions[other]]) for other in range(index)]
        return [*earlier, (slabs[index], upright[self._regions[index][:-1]])]

    def workers_for(self, workers: int) -> int:
        """How many threads the bands repay."""
        return workers if self.size > _MIN_SHARED_UNKNOWNS else 1

    def band(self, index: int) -> Band:
        """The band with this index, planned when first asked for."""
        if index not in self._bands:
            axis = self.axes[index]
            width = self.misfit.grid[axis] - self.shape[axis]
            self._bands[index] = Band(self.misfit, axis, width, self.has_turns and axis == 0)
        return self._bands[index]

    @cached_property
    def sample(self) -> "Pad":
        """The pad of a small frame with the same blur, or this one if it is small itself."""
        psf, penalty = self.misfit.psf, self.misfit.penalty
        sizes = zip(self.shape, psf.values.shape, strict=True)
        shape = tuple(min(n, max(_SAMPLE_SIDE, _MIN_PSFS_PER_SAMPLE_SIDE * size)) for n, size in sizes)
        if 2 * math.prod(shape) > math.prod(self.shape):
            return self
        return Pad(shape, Misfit(psf, penalty, torus_shape(shape, psf), False, np.dtype(np.float32), 1))


class PadInverse:
    """An approximate inverse of R on a pad, at one λ, for vectors of one type."""

    def __init__(self, pad: Pad, lam: float, dtype: np.dtype, workers: int) -> None:
        self._pad, self._lam, self._dtype, self._workers = pad, lam, dtype, pad.workers_for(workers)
        self._factors = threads.map_each(lambda i: pad.band(i).factor(lam, dtype), len(pad.axes), self._workers)

    def _solved_band(self, residual: np.ndarray, index: int, workers: int = 1) -> np.ndarray:
        values = np.empty(self._pad.band(index).shape, self._dtype)
        for part, own in self._pad.band_parts(index, residual, values):
            own[...] = part
        self._pad.band(index).solve(self._factors[index], values, workers)
        return values

    def add(self, residual: np.ndarray, out: np.ndarray, bands: range) -> None:
        """Add the solves of these bands to a vector."""
        each = self._workers if len(bands) == 1 else 1
        solved = threads.map_each(
            lambda task: self._solved_band(residual, bands[task], each), len(bands), self._workers
        )
        for index, values in zip(bands, solved, strict=True):
            for part, own in self._pad.band_parts(index, out, values):
                part += own

    def solve_first_band(self, wanted: np.ndarray | float, vector: np.ndarray, field: np.ndarray, workers: int) -> None:
        """Apply R to ``field``, after changing its first band and that of ``vector`` to give ``wanted`` there."""
        band = self._pad.band(0)
        values = np.full(band.shape, wanted, self._dtype)
        band.solve_while_applying(self._factors[0], self._lam, values, field, workers)
        self._pad.slabs(vector)[0] += values

    def kept_share(self, mean_factor: float) -> float:
        """The share of the residual's degrees of freedom that is left once the pad is free to fit the edges.

        Each band takes ρᵀR⁻¹ρ of them on average, where ρ is the residual that random signs on the frame leave in
        it. That is measured on a small frame.
        """
        source = self if self._pad.sample is self._pad else PadInverse(self._pad.sample, self._lam, self._dtype, 1)
        pad, share = source._pad, 1.0
        signs = np.random.default_rng(0).integers(0, 2, pad.shape, np.int8) * np.float32(2) - 1
        field = pad.misfit.apply(signs, self._lam, np.empty(pad.misfit.grid, np.float32), self._workers)
        left = pad.gather(field, np.empty(pad.size, self._dtype))
        solved = threads.map_each(functools.partial(source._solved_band, left), len(pad.axes), source._workers)
        for index, (axis, values) in enumerate(zip(pad.axes, solved, strict=True)):
            taken = sum(dot(*pair) for pair in pad.band_parts(index, left, values))
            share *= max(
                1 - taken * pad.shape[axis] / (signs.size * self._pad.shape[axis] * max(mean_factor, 1e-12)), 0
            )
        return share
