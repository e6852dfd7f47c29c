"""One PSF for the whole image."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..operators.factory import convolution
from ..operators.kronecker_product import axis_matrices
from ..operators.protocol import BlurOperator
from ..psf.kernel import PSF
from .base import Blur


@dataclasses.dataclass(frozen=True, eq=False)
class InvariantBlur(Blur):
    """A convolution."""

    shape: tuple[int, ...]
    kernel: PSF

    @property
    def psf(self) -> PSF:
        return self.kernel

    @property
    def central_psf(self) -> PSF:
        return self.kernel

    @property
    def is_separable(self) -> bool:
        return self.kernel.factors is not None

    def operator(self, boundary: str, dtype: np.dtype, workers: int) -> BlurOperator:
        return convolution(self.kernel, self.shape, boundary, dtype, workers)

    def axis_matrices(self, boundary: str) -> list[np.ndarray]:
        return axis_matrices(self.kernel, self.shape, boundary)

    def divided(self, divisor: float) -> Blur:
        return InvariantBlur(self.shape, dataclasses.replace(self.kernel, values=self.kernel.values / divisor))

    def blending(self, psfs: Sequence[PSF]) -> Blur:
        return InvariantBlur(self.shape, psfs[0])

    def cropped(self, box: tuple[slice, ...]) -> Blur:
        return self.resized(tuple(run.stop - run.start for run in box))

    def resized(self, shape: tuple[int, ...]) -> Blur:
        return InvariantBlur(shape, self.kernel)
