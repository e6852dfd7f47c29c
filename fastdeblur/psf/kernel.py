"""Space-invariant PSFs: checking, symmetry and separability."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..common import checks
from ..runtime.forking import cached_property
from .centring import Center, centred

_LARGEST_GAIN = 1e9  # and its inverse the least; beyond them, eigenvalues leave the bins that choose λ
_LEAST_HAZE = 0.3  # of the flux, in planes under a tenth of the peak; a Gaussian has 0.03, and widefield 0.5 or more


def _periods(size: int, center: int, period: int) -> list[tuple[slice, slice]]:
    """The runs of an axis that fall within one period each, and where in the period they fall."""
    cuts = [0, *range(center % period or period, size, period), size]
    return [(slice(a, b), slice(at := (a - center) % period, at + b - a)) for a, b in itertools.pairwise(cuts)]


@dataclass(frozen=True, eq=False)
class PSF:
    """A checked kernel. ``rounding`` is the relative precision of the values as they were given."""

    values: np.ndarray
    center: tuple[int, ...]
    rounding: float = float(np.finfo(np.float64).eps)
    #: For a tile of a large image: the least pad of an unknown boundary along each axis, or 0 if it is periodic there.
    pads: tuple[int, ...] = ()
    padded: bool = False  #: whether opposite faces of an unknown boundary share a pad of half its width

    @classmethod
    def at_middle(cls, values: np.ndarray) -> "PSF":
        """The PSF whose centre is at ``shape // 2``."""
        return cls(values, tuple(size // 2 for size in values.shape))

    @property
    def margins(self) -> list[tuple[int, int]]:
        """How far the convolution reads before and after a pixel, along each axis."""
        return [(size - 1 - middle, middle) for size, middle in zip(self.values.shape, self.center, strict=True)]

    @property
    def offsets(self) -> list[np.ndarray]:
        """Each sample's distance from the centre, along each axis."""
        return [np.arange(-after, before + 1) for before, after in self.margins]

    @property
    def bandwidth(self) -> float:
        """The share of white noise's variance that it passes at a gain of 1: one over its area in pixels."""
        return float(np.sum(self.values**2) / np.abs(self.values).sum() ** 2)

    @cached_property
    def is_hazy(self) -> bool:
        """Whether it is a volume whose out-of-focus planes hold much of its flux, as in a widefield microscope."""
        values = self.values.squeeze() * np.sign(self.values.sum())
        if values.ndim != 3:
            return False
        by_axis = (np.moveaxis(values, axis, 0).reshape(n, -1) for axis, n in enumerate(values.shape))
        defocused = (planes[planes.max(1) < 0.1 * values.max()].sum() for planes in by_axis)
        return bool(max(defocused) > _LEAST_HAZE * values.sum())

    def wrapped(self, grid: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
        """The values on a periodic grid, with the centre at index 0."""
        values = np.zeros(grid, dtype)
        for runs in itertools.product(*map(_periods, self.values.shape, self.center, grid)):
            source, target = zip(*runs, strict=True)
            values[target] += self.values[source]
        return values

    @cached_property
    def centered(self) -> np.ndarray:
        """The values, padded with zeros until the centre is the middle of an odd size."""
        if all(before == after for before, after in self.margins):
            return self.values
        reach = [max(sides) for sides in self.margins]
        padded = np.zeros([2 * side + 1 for side in reach])
        padded[np.ix_(*(offset + side for offset, side in zip(self.offsets, reach, strict=True)))] = self.values
        return padded

    @cached_property
    def flip_mean(self) -> "PSF":
        """The mean of the flips about every axis, which is the nearest PSF that the DCT diagonalises."""
        mean = self.centered
        for axis in range(mean.ndim):
            mean = (mean + np.flip(mean, axis)) / 2
        return PSF(mean, tuple(size // 2 for size in mean.shape), self.rounding)

    @cached_property
    def symmetric(self) -> bool:
        """Whether the PSF is symmetric about each axis, to rounding."""
        return self._matches(self.centered, self.flip_mean.values)

    @cached_property
    def factors(self) -> list[np.ndarray] | None:
        """One vector for each axis whose outer product is the PSF to rounding (eq. B.16), or None."""
        peak = np.unravel_index(np.abs(self.values).argmax(), self.values.shape)
        lines = [self.values[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(len(peak))]
        factors = [lines[0], *(line / self.values[peak] for line in lines[1:])]
        return factors if self._matches(self.values, functools.reduce(np.multiply.outer, factors)) else None

    def _matches(self, values: np.ndarray, other: np.ndarray) -> bool:
        return bool(np.abs(values - other).max() <= max(4 * self.rounding, 1e-14) * np.abs(values).max())


def scaled(values: np.ndarray, normalize: bool, name: str = "psf") -> np.ndarray:
    """One PSF's values, scaled to sum 1 if ``normalize``."""
    total, size = values.sum(), np.abs(values).sum()
    if size == 0:
        raise ValueError(f"{name} is all zeros, so it sums to 0; pass the image of a point source")
    if normalize:
        if abs(total) <= 1e-7 * size:
            raise ValueError(f"{name} sums to 0 and cannot be scaled to sum 1; check it, or pass `normalize=False`")
        return values / total
    if not 1 / _LARGEST_GAIN <= size <= _LARGEST_GAIN:
        raise ValueError(f"{name} has a gain of {size:.3g}, outside 1e-9 to 1e9; rescale it, or use `normalize=True`")
    return values


def checked_psf(psf: ArrayLike, center: Center = None, normalize: bool = True) -> PSF:
    """Check and scale a kernel, and cut off its empty borders."""
    rounding = float(np.finfo(checks.float_type(checks.real_array(psf, "psf").dtype)).eps)
    values, middle = centred(scaled(checks.finite_array(psf, "psf"), normalize), center)
    if values.all():
        return PSF(values, middle, rounding)
    used = [(min(i.min(), c), max(i.max(), c)) for i, c in zip(np.nonzero(values), middle, strict=True)]
    trimmed = values[tuple(slice(low, high + 1) for low, high in used)]
    return PSF(trimmed, tuple(int(c - low) for c, (low, _) in zip(middle, used, strict=True)), rounding)
