"""What a linear restoration does to a point source and to white noise, far from the edges."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.spectral.eigenvalues import laplacian_eigenvalues
from ..operators.spectral.tikhonov import Filter
from ..psf.kernel import PSF
from ..psf.width import full_width
from ..runtime.forking import cached_property

_SHORTEST_SIDE = {1: 4096, 2: 128, 3: 48}  # of the periodic grid; a larger one changes results by under 0.1%
_SIDE_PER_ROOT_LAM = 24  # a large λ spreads a source over about 4 √λ pixels


class Modes:
    """The half spectrum of a small periodic grid, on which a filter is sampled."""

    def __init__(self, grid: tuple[int, ...], penalty: str) -> None:
        self.grid, last = grid, np.arange(grid[-1] // 2 + 1)
        waves = [*map(np.arange, grid[:-1]), last]
        #: The Laplacian's eigenvalues, and the squares of the penalty's.
        self.delta = functools.reduce(np.add.outer, map(laplacian_eigenvalues, waves, grid))
        self.penalty = self.delta**2 if penalty == "laplacian" else np.ones(self.delta.shape)
        #: How many modes of the full spectrum each one represents, and that as a share of them all.
        self.copies = np.broadcast_to(np.where(2 * last % grid[-1], 2.0, 1.0), self.delta.shape)
        self.shares = self.copies / math.prod(grid)

    @classmethod
    def around(cls, psf: PSF, shape: tuple[int, ...], penalty: str, spread: int = 0) -> "Modes":
        """On a grid that holds this PSF and a response of this ``spread``, but is no larger than the image."""
        least = max(_SHORTEST_SIDE[len(shape)], spread)
        sides = (min(n, max(least, 2 * size)) for n, size in zip(shape, psf.values.shape, strict=True))
        return cls(tuple(sides), penalty)

    def spectrum(self, psf: PSF) -> np.ndarray:
        """A PSF's eigenvalues. Those at the level of rounding become 0."""
        values = np.fft.rfftn(psf.wrapped(self.grid))
        return np.where(np.abs(values) > 1e-15 * np.abs(psf.values).sum(), values, 0)

    def power(self, psf: PSF) -> np.ndarray:
        """The squared magnitudes of a PSF's eigenvalues."""
        return np.abs(self.spectrum(psf)) ** 2

    def kernel(self, spectrum: np.ndarray) -> np.ndarray:
        """The kernel that has these eigenvalues, centred at ``grid // 2``."""
        return np.fft.fftshift(np.fft.irfftn(spectrum, self.grid, range(len(self.grid))))


@dataclass(frozen=True, eq=False)
class BeamResponse:
    """That of a non-linear estimate which is shown through a target. ``lam`` only says how many frames there are."""

    target: PSF
    lam: Any

    @property
    def fwhm(self) -> Any:
        return 0 * self.lam + full_width(self.target.values)

    @property
    def noise_gain(self) -> Any:
        return self.lam * math.nan


@dataclass(frozen=True, eq=False)
class PointResponse:
    """The response of the Tikhonov filter to a point source and to white noise, for pixels of weight 1.

    ``lam`` is a number, an array or a Dask array. The blur is ``gain`` times the PSF.
    """

    psf: PSF
    shape: tuple[int, ...]
    penalty: str
    lam: Any
    gain: float = 1.0
    target: PSF | None = None

    def _filter(self, lam: float) -> tuple[Modes, Filter, Any]:
        flux = np.abs(self.psf.values).sum()
        lam = min(lam, 1e30 * flux)
        spread = math.ceil(_SIDE_PER_ROOT_LAM * math.sqrt(lam / flux))
        spread = spread if self.target is None else max(spread, *self.target.values.shape)
        modes = Modes.around(self.psf, self.shape, self.penalty, spread)
        beam = 1.0 if self.target is None else modes.spectrum(self.target)
        return modes, Filter(modes.power(self.psf), modes.penalty, lam), beam

    def point_source(self) -> np.ndarray:
        """The restored image of a point source, on a small grid, for a single λ."""
        modes, restoring, beam = self._filter(self.lam)
        return modes.kernel(beam * restoring.fitted)

    def restoring_kernel(self) -> np.ndarray:
        """The kernel that the restoration convolves the data with, on the same grid."""
        modes, restoring, beam = self._filter(self.lam)
        return modes.kernel(beam * modes.spectrum(self.psf).conj() * restoring.inverse) / self.gain

    def _at(self, lam: float) -> tuple[float, float]:
        modes, restoring, beam = self._filter(lam)
        variance = np.sum(modes.shares * np.abs(beam) ** 2 * restoring.variance)
        return full_width(modes.kernel(beam * restoring.fitted)), math.sqrt(variance) / self.gain

    def _at_each(self, lams: np.ndarray) -> np.ndarray:
        distinct, index = np.unique(lams, return_inverse=True)
        return np.reshape([self._at(lam) for lam in distinct.tolist()], (-1, 2))[index]

    @cached_property
    def _fwhm_and_gain(self) -> Any:
        if hasattr(self.lam, "map_blocks"):
            return self.lam.map_blocks(self._at_each, new_axis=1, chunks=(*self.lam.chunks, 2), meta=np.empty((0, 0))).T
        return self._at_each(self.lam).T if np.ndim(self.lam) else self._at(self.lam)

    @property
    def fwhm(self) -> Any:
        return self._fwhm_and_gain[0]

    @property
    def noise_gain(self) -> Any:
        return self._fwhm_and_gain[1]
