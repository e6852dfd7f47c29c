"""A PSF that changes across the field, given at the nodes of a grid (§8)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from .centring import Center, centred
from .kernel import PSF, scaled


class PSFGrid:
    """A space-variant blur of 2-D images, interpolated between PSFs. It is accepted wherever a PSF is.

    Parameters
    ----------
    psfs : array_like
        Of shape (rows, cols, h, w). ``center`` and ``normalize`` of the call apply to each PSF.
    positions : pair of array_like, optional
        The nodes' row coordinates and column coordinates, in pixels, each increasing. By default they are the centres
        of equal regions, ``(i + 0.5) · N / rows - 0.5``.
    interpolation : {"linear", "nearest"}, default "linear"
        Linear is constant beyond the outer nodes. For the nearest, a tie goes to the lower node.
    model : {"source", "image"}, default "source"
        The source model is Σ Hᵢ Dᵢ, in which each source spreads by the PSF at its own place and keeps its flux. The
        image model is the paper's Σ Dᵢ Hᵢ, which blends the blurred images.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> psfs = [[fd.gaussian_psf(fwhm, shape=(15, 15)) for fwhm in (2, 4)]]
    >>> fd.blur(np.ones((40, 60)), fd.PSFGrid(psfs)).shape
    (40, 60)
    """

    def __init__(
        self,
        psfs: ArrayLike,
        positions: Sequence[ArrayLike] | None = None,
        interpolation: str = "linear",
        model: str = "source",
    ) -> None:
        self.psfs = checks.finite_array(psfs, "psfs")
        if self.psfs.ndim != 4:
            raise ValueError(f"psfs must have the shape (rows, cols, h, w), not {self.psfs.shape}")
        self.positions = None if positions is None else _checked_positions(positions, self.psfs.shape[:2])
        self.interpolation = checks.choice(interpolation, "interpolation", ("linear", "nearest"))
        self.model = checks.choice(model, "model", ("source", "image"))


def _checked_positions(positions: Sequence[ArrayLike], counts: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    if not hasattr(positions, "__len__") or len(positions) != 2:
        raise ValueError("`positions` must be a pair: the nodes' row coordinates and their column coordinates")
    checked = tuple(checks.finite_array(axis, "positions") for axis in positions)
    for axis, (nodes, count) in enumerate(zip(checked, counts, strict=True)):
        if nodes.shape != (count,):
            raise ValueError(f"positions[{axis}] must list {count} coordinates to match psfs, not {nodes.shape}")
        if np.any(np.diff(nodes) <= 0):
            raise ValueError(f"positions[{axis}] must be strictly increasing; sort it, and psfs with it")
    return checked


@dataclass(frozen=True, eq=False)
class GridNodes:
    """A ``PSFGrid`` that has been scaled, centred and placed on an image."""

    psfs: np.ndarray
    center: tuple[int, ...]
    positions: tuple[np.ndarray, ...]
    interpolation: str
    model: str

    @classmethod
    def of(cls, grid: PSFGrid, shape: tuple[int, ...], center: Center, normalize: bool) -> "GridNodes":
        """Check ``grid`` against an image of ``shape``."""
        counts = grid.psfs.shape[:2]
        psfs = [scaled(grid.psfs[i, j], normalize, f"psfs[{i}, {j}]") for i, j in np.ndindex(counts)]
        even = tuple((np.arange(count) + 0.5) * n / count - 0.5 for count, n in zip(counts, shape, strict=True))
        values, middle = centred(np.reshape(psfs, grid.psfs.shape), center, 2)
        return cls(values, middle, grid.positions or even, grid.interpolation, grid.model)

    @property
    def mean(self) -> PSF:
        """The mean of the nodes' PSFs."""
        return PSF(self.psfs.mean((0, 1)), self.center)

    def weights(self, axis: int, pixels: np.ndarray) -> np.ndarray:
        """Each node's share of each of these pixels: one factor of the diagonal of Dᵢ."""
        nodes = self.positions[axis]
        if self.interpolation == "linear":
            return np.array([np.interp(pixels, nodes, unit) for unit in np.eye(nodes.size)])
        return np.eye(nodes.size)[:, np.searchsorted((nodes[1:] + nodes[:-1]) / 2, pixels)]
