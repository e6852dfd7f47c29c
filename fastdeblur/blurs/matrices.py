"""One matrix for each axis (eq. B.11)."""

import math
from collections.abc import Sequence

import numpy as np

from ..operators.kronecker_product import KroneckerProduct
from ..operators.protocol import BlurOperator
from ..psf.kernel import PSF
from .base import Blur


def _gain(matrix: np.ndarray) -> float:
    return float(np.abs(matrix).sum(1).mean())


def _mean_lags(matrix: np.ndarray) -> np.ndarray:
    """The mean autocorrelation of a matrix's columns, out to the last lag that is more than rounding."""
    size = 2 * len(matrix)
    lags = np.fft.irfft(np.mean(np.abs(np.fft.rfft(matrix, size, axis=0)) ** 2, axis=1), size)[: len(matrix)]
    lags = lags[: np.flatnonzero(np.abs(lags) > 1e-13 * lags[0])[-1] + 1]
    return np.concatenate([lags[:0:-1], lags])


class MatrixBlur(Blur):
    """A ``SeparableBlur`` on an image."""

    has_psfs = False

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        self._matrices = [matrix.copy() for matrix in matrices]
        self.shape = tuple(map(len, matrices))

    @property
    def is_separable(self) -> bool:
        return True

    @property
    def central_psf(self) -> PSF:
        central = np.outer(*(matrix[:, len(matrix) // 2] for matrix in self._matrices))
        if not central.any():  # the middle pixel is not seen at all, so the one that is seen best stands in
            central = np.outer(*(matrix[:, np.abs(matrix).sum(0).argmax()] for matrix in self._matrices))
        return PSF.at_middle(central)

    @property
    def gain(self) -> float:
        return math.prod(map(_gain, self._matrices))

    @property
    def bandwidth(self) -> float:
        return float(math.prod(np.sum(m**2) / np.sum(np.abs(m).sum(1) ** 2) for m in self._matrices))

    @property
    def autocorrelation(self) -> PSF:
        return PSF.at_middle(np.outer(*map(_mean_lags, self._matrices)))

    def operator(self, boundary: str, dtype: np.dtype, workers: int) -> BlurOperator:
        return KroneckerProduct(self._matrices, dtype)

    def near_unit_gain(self) -> tuple[Blur, float]:
        divisors = [2.0 ** round(math.log2(_gain(matrix))) for matrix in self._matrices]
        return MatrixBlur(list(map(np.divide, self._matrices, divisors))), math.prod(divisors)

    def axis_matrices(self, boundary: str) -> list[np.ndarray]:
        return self._matrices
