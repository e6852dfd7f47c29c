"""The pixels of a frame that do not have the full weight of 1, as unknowns of ``completion``."""

import math

import numpy as np

from ...kernels import vectors
from ...operators.convolution import scale_modes
from ...operators.hole_fill import smooth_fill
from .misfit import Misfit
from .pad import Pad

_MAX_NARROW_DEEP_PIXELS = 50  # missing, with no observed neighbour; with more, the holes count as wide
_RIDGE = 1e-4  # over R's mean eigenvalue
_RAMP_LENGTHS = 5.0  # in units of the length at which that ridge takes over
_MAX_OBSERVED_EDGE = 0.1  # a circle that fills a frame of 1024² has 0.06
_MAX_RAMP_PIXELS = 48  # each costs a pass over the grid, and more save hardly a step


class FreePixels:
    """Their ``places`` on the grid, their weights w as ``shares``, and the ``cost`` w / (1 - w) of moving each."""

    def __init__(self, weights: np.ndarray | None, shape: tuple[int, ...], grid: tuple[int, ...]) -> None:
        self.weights, self._frame = weights, tuple(map(slice, shape))
        flat = np.ones(0) if weights is None else weights.ravel()
        own = np.flatnonzero(flat != 1)
        self.shares = shares = flat.take(own)
        self.cost = 1 - shares
        np.divide(shares, self.cost, out=self.cost)
        self._missing = np.flatnonzero(shares == 0)
        self.heaviest = float(shares.max(initial=1))
        self.lightest = float((shares[shares > 0] if self._missing.size else shares).min(initial=1))
        is_free = np.zeros((shape[0], *grid[1:]) if own.size else 0, bool)
        if weights is not None and own.size:
            is_free[self._frame] = weights != 1
        self.places = np.flatnonzero(is_free)

        holes = own[self._missing]
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        steps = [(holes // stride % n, stride, n) for stride, n in zip(strides, shape, strict=True)]
        self._neighbours = np.array([holes + s * side for at, s, n in steps for side in (-1 * (at > 0), at < n - 1)])
        self._observed = flat[self._neighbours] > 0
        self.deep = int(np.count_nonzero(~self._observed.any(0)))
        self.wide = self.deep > max(_MAX_NARROW_DEEP_PIXELS, holes.size // 20)
        faces = (weights.take([0, -1], axis) for axis in range(len(shape)) if weights is not None and self.wide)
        #: Whether wide holes lie between the data and nearly all of the frame's edge, as around a round footprint.
        self.surrounds = max((np.count_nonzero(face) / face.size for face in faces), default=1) < _MAX_OBSERVED_EDGE

    def guess(self, data: np.ndarray) -> np.ndarray:
        """A first change for each: a smooth fill of the holes, in which ``data`` is 0."""
        change = np.zeros(self.places.size)
        if self.weights is not None and self.wide:
            valid = self.weights > 0
            change[self._missing] = smooth_fill(data, valid, tuple(range(data.ndim)))[~valid]
        elif self._missing.size:
            sums = np.sum(data.ravel()[self._neighbours], 0, np.float64)
            counts = self._observed.sum(0)
            change[self._missing] = np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / counts.sum())
        return change


def _depths(missing: np.ndarray, most: int) -> np.ndarray:
    """Each pixel's distance from the data on a periodic grid, up to ``most``. Its circles are octagons."""
    depths, inside = missing.astype(np.uint8), missing
    for step in range(most - 1):
        before = inside
        for axis in range(missing.ndim):
            source = before if step % 2 == 0 else inside
            inside = inside & np.roll(source, 1, axis) & np.roll(source, -1, axis)
        depths += inside
    return depths


class HoleInverse:
    """A preconditioner for wide holes.

    Deep in a hole the inverse of R is that on the whole grid. Near the rim the data hold the values fast, so that
    inverse, with a small ridge, acts through a window that rises with the distance from them.
    """

    def __init__(self, misfit: Misfit, pad: Pad, free: FreePixels, lam: float, mean_factor: float) -> None:
        assert free.weights is not None
        self._misfit, self._pad, self._free = misfit, pad, free
        ridge = _RIDGE * mean_factor
        factors = np.ones(misfit.transform(np.float32).layout, np.float32)
        misfit.diagonal(np.float32).leave_residual(slice(None), lam, factors)
        self._inverse = np.reciprocal(factors + np.float32(ridge), out=factors)
        length = (lam / abs(misfit.psf.values).sum()) ** 0.5 / ridge**0.25 if misfit.penalty == "laplacian" else 0
        ramp = min(max(round(_RAMP_LENGTHS * length), 8), _MAX_RAMP_PIXELS)
        missing = np.ones(misfit.grid, bool)
        missing[tuple(map(slice, pad.shape))] = free.weights == 0
        self._window = _depths(missing, ramp) / np.float32(ramp)

    def add(self, residual: np.ndarray, out: np.ndarray, field: np.ndarray, workers: int) -> None:
        """Add its product with a vector of the pad and the free pixels. ``field`` is scratch."""
        pad, places = self._pad, self._free.places
        field.fill(0)
        pad.scatter(residual, field)
        vectors.scatter_add(residual[pad.size :], places, field.ravel())
        field *= self._window
        scale_modes(self._misfit.transform(field.dtype), self._inverse, field, field, workers)
        field *= self._window
        out[: pad.size] += pad.gather(field, np.empty(pad.size, out.dtype))
        out[pad.size :] += field.ravel()[places]
