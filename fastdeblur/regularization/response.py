"""What a linear restoration does to a point source and to white noise, far from the edges."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..operators.eigenvalues import laplacian_eigenvalues
from ..operators.tikhonov import Filter
from ..psf.invariant import PSF
from ..psf.width import full_width
from ..runtime.forking import cached_property

_SHORTEST_SIDE = {1: 4096, 2: 128, 3: 48}  # of the periodic grid on which the filter is sampled
_SIDE_PER_ROOT_LAM = 24  # a large λ spreads a source over about 4 √λ pixels


@dataclass(frozen=True, eq=False)
class PointResponse:
    """The ``Response`` at ``lam``, for pixels of weight 1. That is a number, an array or a Dask array.

    The blur is ``gain`` times the PSF.
    """

    psf: PSF
    shape: tuple[int, ...]
    penalty: str
    lam: Any
    gain: float = 1.0

    def _at(self, lam: float) -> tuple[float, float]:
        values, flux = self.psf.values, np.abs(self.psf.values).sum()
        lam = min(lam, 1e30 * flux)
        spread = max(_SHORTEST_SIDE[values.ndim], math.ceil(_SIDE_PER_ROOT_LAM * math.sqrt(lam / flux)))
        grid = [min(n, max(spread, 2 * size)) for n, size in zip(self.shape, values.shape, strict=True)]
        wrapped = np.zeros(grid)
        np.add.at(wrapped, np.ix_(*(offset % n for offset, n in zip(self.psf.offsets, grid, strict=True))), values)
        delta = functools.reduce(np.add.outer, [laplacian_eigenvalues(np.arange(n), n) for n in grid])
        power = np.abs(np.fft.fftn(wrapped)) ** 2
        restoring = Filter(
            np.where(power > (1e-15 * flux) ** 2, power, 0), delta**2 if self.penalty == "laplacian" else 1, lam
        )
        width = full_width(np.fft.fftshift(np.fft.ifftn(restoring.fitted).real))
        return width, math.sqrt(restoring.variance.mean()) / self.gain

    def _at_each(self, lams: np.ndarray) -> np.ndarray:
        distinct, index = np.unique(lams, return_inverse=True)
        return np.reshape([self._at(lam) for lam in distinct.tolist()], (-1, 2))[index]

    @cached_property
    def _both(self) -> Any:
        if hasattr(self.lam, "map_blocks"):
            return self.lam.map_blocks(self._at_each, new_axis=1, chunks=(*self.lam.chunks, 2), meta=np.empty((0, 0))).T
        return self._at_each(self.lam).T if np.ndim(self.lam) else self._at(self.lam)

    @property
    def fwhm(self) -> Any:
        return self._both[0]

    @property
    def noise_gain(self) -> Any:
        return self._both[1]
