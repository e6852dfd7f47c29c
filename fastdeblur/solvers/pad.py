"""The unobserved pad around a frame on a periodic grid, and a preconditioner for R there.

The pad is one band across each axis, and each band can be solved exactly. Only the corner, where they cross,
couples them. So the bands' solves are added up, and in 2-D their error is put right by an exact solve on a small
periodic grid that holds the corner and its surroundings.
"""

import functools
import itertools
import math

import numpy as np

from ..kernels.vectors import dot
from ..operators.bands import Band
from ..operators.krylov import ConjugateGradients
from ..operators.misfit import Misfit
from ..runtime import threads
from ..runtime.forking import cached_property
from ..transforms.fftw import fast_length

_LEAST_REACH, _REACH_PER_PSF = 104, 5  # how far the small grid reaches from the corner, in pixels and in PSF sizes
_LARGEST_CORNER = 0.4  # of the grid's area; a larger one costs more than the steps that it saves
_LEAST_SHARED_UNKNOWNS = 20_000
_CORNER_REDUCTION, _MOST_CORNER_STEPS = 1e-5, 30  # of the squared error


class Pad:
    """The pad's pixels as one vector of slabs. Slab k lies beyond the frame along axis k, and within it before k."""

    def __init__(self, shape: tuple[int, ...], misfit: Misfit, with_corner: bool = True) -> None:
        self.shape, self.misfit, self._with_corner = shape, misfit, with_corner
        grid = misfit.grid
        self.axes = [axis for axis in range(len(shape)) if grid[axis] > shape[axis]]
        self._regions = [(*map(slice, shape[:axis]), slice(shape[axis], None)) for axis in self.axes]
        self._shapes = [(*shape[:axis], grid[axis] - shape[axis], *grid[axis + 1 :]) for axis in self.axes]
        self._starts = [0, *itertools.accumulate(map(math.prod, self._shapes))]
        self.size = self._starts[-1]
        self._bands: dict[int, Band] = {}
        reaches = (2 * max(_LEAST_REACH, _REACH_PER_PSF * size) for size in misfit.psf.values.shape)
        self._near = tuple(min(g, fast_length(g - n + r)) for g, n, r in zip(grid, shape, reaches, strict=True))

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
            lines, length = np.moveaxis(field[region[:-1]], axis, -1), self.shape[axis]
            ramp = np.linspace(0, 1, lines.shape[-1] - length + 2, dtype=field.dtype)[1:-1]
            lines[..., length:] = lines[..., length - 1, None] + ramp * (lines[..., :1] - lines[..., length - 1, None])

    def band_parts(self, index: int, vector: np.ndarray, band: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs of views of the same pixels, in a vector and in the array of the band with this index."""
        axis, slabs = self.axes[index], self.slabs(vector)
        upright = np.moveaxis(band, 0, axis) if len(self.shape) > 1 else band[:, 0]
        beyond = (*(slice(None),) * axis, slice(self.shape[axis], None))
        earlier = [(slabs[other][beyond], upright[self._regions[other]]) for other in range(index)]
        return [*earlier, (slabs[index], upright[self._regions[index][:-1]])]

    def workers_for(self, workers: int) -> int:
        """How many threads the bands repay."""
        return workers if self.size > _LEAST_SHARED_UNKNOWNS else 1

    def band(self, index: int) -> Band:
        """The band with this index, planned when first asked for."""
        if index not in self._bands:
            axis, (psf, penalty, grid) = self.axes[index], (self.misfit.psf, self.misfit.penalty, self.misfit.grid)
            self._bands[index] = Band(psf, penalty, grid, axis, grid[axis] - self.shape[axis], self._near[axis])
        return self._bands[index]

    @cached_property
    def corner(self) -> "Corner | None":
        """The small problem around the corner, where that repays."""
        grid = self.misfit.grid
        repays = len(self.axes) == len(grid) == 2 and math.prod(self._near) <= _LARGEST_CORNER * math.prod(grid)
        return Corner(self, self._near) if repays and self._with_corner else None


class Corner:
    """The four corners of a frame, as a smaller frame with the same pad; and which of the pad's pixels it has."""

    def __init__(self, whole: Pad, grid: tuple[int, ...]) -> None:
        misfit = whole.misfit
        shape = tuple(near - (g - n) for near, g, n in zip(grid, misfit.grid, whole.shape, strict=True))
        self.pad = Pad(shape, Misfit(misfit.psf, misfit.penalty, grid, False, np.dtype(float), 1), with_corner=False)
        lines, windows = [], []
        for near, small, length, n in zip(grid, shape, misfit.grid, whole.shape, strict=True):
            lines.append(np.r_[: small // 2, length - near + small // 2 : length])
            from_the_cut = np.abs(np.arange(near) + 0.5 - small // 2) if small < n else np.full(near, np.inf)
            windows.append(np.sin(np.pi / 2 * np.minimum(from_the_cut / (small / 4), 1)) ** 2)
        columns, (height, width) = whole.shape[1], np.subtract(misfit.grid, whole.shape)
        across = np.add.outer(np.arange(height) * (columns + width), lines[1])
        down = np.add.outer(height * (columns + width) + lines[0][: shape[0]] * width, np.arange(width))
        #: Where the small pad's pixels are in the large one's vector, and a window that fades out at the cuts.
        self.places = np.append(across, down)
        self.window = np.append(np.tile(windows[1], height), np.repeat(windows[0][: shape[0]], width))


class PadInverse:
    """An approximate inverse of R on a pad, at one λ."""

    def __init__(self, pad: Pad, lam: float, workers: int, with_corner: bool) -> None:
        self._pad, self._lam, self._workers = pad, lam, pad.workers_for(workers)
        self._factors = threads.map_each(lambda index: pad.band(index).factor(lam), len(pad.axes), self._workers)
        self._corner = pad.corner if with_corner else None
        self._small = None if self._corner is None else PadInverse(self._corner.pad, lam, workers, False)

    def _solved_band(self, residual: np.ndarray, index: int) -> np.ndarray:
        values = np.empty(self._pad.band(index).shape)
        for part, own in self._pad.band_parts(index, residual, values):
            own[...] = part
        self._pad.band(index).solve(self._factors[index], values)
        return values

    def by_bands(self, residual: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The sum of the bands' solves, in the start of ``out``. This is linear and positive definite."""
        out = np.empty(self._pad.size) if out is None else out
        solved = threads.map_each(functools.partial(self._solved_band, residual), len(self._factors), self._workers)
        for index, values in enumerate(solved):
            *earlier, (slab, own) = self._pad.band_parts(index, out, values)
            slab[...] = own
            for part, shared in earlier:
                part += shared
        return out

    def _multiply(self, dtype: np.dtype, vector: np.ndarray) -> np.ndarray:
        field = np.zeros(self._pad.misfit.grid, dtype)
        self._pad.scatter(vector, field)
        return self._pad.gather(self._pad.misfit.apply(field, self._lam, field, self._workers), np.empty_like(vector))

    def add_corner(self, residual: np.ndarray, out: np.ndarray, dtype: np.dtype, negligible: float) -> None:
        """Add what the bands miss at the corner, unless its squared error is ``negligible``. Products use ``dtype``."""
        if self._corner is None or self._small is None:
            return
        near = residual[self._corner.places] * self._corner.window
        method = ConjugateGradients(functools.partial(self._small._multiply, dtype), self._small.by_bands, near)
        by_bands, goal = method.preconditioned.copy(), max(_CORNER_REDUCTION * method.size, negligible)
        if method.size <= negligible:
            return
        for _ in range(_MOST_CORNER_STEPS):
            if not method.step() or method.size <= goal:
                break
        out[self._corner.places] += (method.solution - by_bands) * self._corner.window

    def kept_share(self, mean_factor: float) -> float:
        """The share of the residual's degrees of freedom that is left once the pad is free to fit the edges.

        Each band takes ρᵀR⁻¹ρ of them on average, where ρ is the residual that random signs on the frame leave in
        it. That is measured on the small problem if there is one.
        """
        source = self._small or self
        pad, share = source._pad, 1.0
        signs = np.random.default_rng(0).integers(0, 2, pad.shape, np.int8) * np.float32(2) - 1
        field = pad.misfit.apply(signs, self._lam, np.empty(pad.misfit.grid, np.float32), self._workers)
        left = pad.gather(field, np.empty(pad.size))
        solved = threads.map_each(functools.partial(source._solved_band, left), len(pad.axes), self._workers)
        for index, (axis, values) in enumerate(zip(pad.axes, solved, strict=True)):
            taken = sum(dot(*pair) for pair in pad.band_parts(index, left, values))
            share *= max(
                1 - taken * pad.shape[axis] / (signs.size * self._pad.shape[axis] * max(mean_factor, 1e-12)), 0
            )
        return share
