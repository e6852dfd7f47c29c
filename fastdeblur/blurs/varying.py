"""A PSF that is interpolated between the nodes of a grid (§8)."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..operators.overlap_add import OverlapAdd
from ..operators.protocol import BlurOperator
from ..psf.grid import GridNodes
from ..psf.kernel import PSF
from .base import Blur


@dataclasses.dataclass(frozen=True, eq=False)
class VaryingBlur(Blur):
    """A ``PSFGrid`` on an image."""

    shape: tuple[int, ...]
    nodes: GridNodes

    def _with(self, shape: tuple[int, ...], **changes: Any) -> Blur:
        return VaryingBlur(shape, dataclasses.replace(self.nodes, **changes))

    @property
    def central_psf(self) -> PSF:
        down, across = (self.nodes.weights(axis, np.array([n // 2]))[:, 0] for axis, n in enumerate(self.shape))
        return PSF(np.einsum("i,j,ijkl->kl", down, across, self.nodes.psfs), self.nodes.center)

    @property
    def local_psfs(self) -> list[PSF]:
        return [PSF(values, self.nodes.center) for row in self.nodes.psfs for values in row]

    def operator(self, boundary: str, dtype: np.dtype, workers: int) -> BlurOperator:
        return OverlapAdd(self.shape, self.nodes, boundary, dtype, workers)

    def divided(self, divisor: float) -> Blur:
        return self._with(self.shape, psfs=self.nodes.psfs / divisor)

    def blending(self, psfs: Sequence[PSF]) -> Blur:
        values = np.reshape([psf.values for psf in psfs], (*self.nodes.psfs.shape[:2], *psfs[0].values.shape))
        return self._with(self.shape, psfs=values, center=psfs[0].center, model="image")

    def cropped(self, box: tuple[slice, ...]) -> Blur:
        kept, positions = [], []
        for places, run, side in zip(self.nodes.positions, box, self.nodes.psfs.shape[2:], strict=True):
            first, last = np.searchsorted(places, (run.start - side, run.stop + side))
            kept.append(slice(max(first - 1, 0), last + 1))
            positions.append(places[kept[-1]] - run.start)
        shape = tuple(run.stop - run.start for run in box)
        return self._with(shape, psfs=self.nodes.psfs[tuple(kept)], positions=tuple(positions))

    def resized(self, shape: tuple[int, ...]) -> Blur:
        return self._with(shape, positions=tuple(map(np.multiply, self.nodes.positions, np.divide(shape, self.shape))))
