"""The basis of a separable blur with the identity penalty, by two small SVDs (Appendix B.3)."""

import functools
import math

import numpy as np

from ...kernels.lanes import WIDTH
from ...operators.kronecker_product import along_axes
from ...operators.spectral.diagonal import Diagonal
from ...operators.spectral.eigenvalues import identity_eigenvalues
from ...runtime import memory_cache
from ...transforms.fourier import Visit


class SingularVectors:
    """U or V of eq. B.13, with the methods of a ``Transform``. The last axis of the coefficients is cut into strips."""

    def __init__(self, factors: list[np.ndarray], dtype: np.dtype) -> None:
        self._factors, self.dtype = factors, dtype
        self.shape = tuple(map(len, factors))
        self.layout = (-(-self.shape[-1] // WIDTH), math.prod(self.shape[:-1]), WIDTH)

    def to_strips(self, values: np.ndarray) -> np.ndarray:
        """Lay out one value for each mode, with zeros in the spare lanes."""
        rows = values.reshape(-1, self.shape[-1])
        padded = np.pad(rows, ((0, 0), (0, -self.shape[-1] % WIDTH)))
        return np.ascontiguousarray(padded.reshape(len(rows), -1, WIDTH).swapaxes(0, 1), self.dtype)

    def _from_strips(self, modes: np.ndarray) -> np.ndarray:
        return modes.swapaxes(0, 1).reshape(*self.shape[:-1], -1)[..., : self.shape[-1]]

    def scratch(self) -> memory_cache.Borrowed[np.ndarray]:
        return memory_cache.scratch(self.layout, self.dtype)

    def forward(self, image: np.ndarray, modes: np.ndarray, workers: int, visit: Visit | None = None) -> None:
        modes[...] = self.to_strips(along_axes([factor.T for factor in self._factors], image))
        if visit is not None:
            visit(0, slice(None))

    def inverse(self, modes: np.ndarray, out: np.ndarray, workers: int, visit: Visit | None = None) -> None:
        if visit is not None:
            visit(0, slice(None))
        out[...] = along_axes(self._factors, self._from_strips(modes))

    def sum_of_squares(self, per_mode: np.ndarray) -> np.ndarray:
        return along_axes([factor**2 for factor in self._factors], self._from_strips(per_mode))


def decomposed(matrices: list[np.ndarray], dtype: np.dtype) -> tuple[SingularVectors, SingularVectors, Diagonal]:
    """U, V and Σ of the matrices of a separable blur."""
    factors = [np.linalg.svd(matrix) for matrix in matrices]
    left = SingularVectors([factor.U for factor in factors], dtype)
    right = SingularVectors([factor.Vh.T for factor in factors], dtype)
    singular = functools.reduce(np.multiply.outer, [factor.S for factor in factors])
    singular[singular <= 4 * np.finfo(np.float64).eps * singular.max()] = 0
    counts = (np.arange(left.layout[0] * WIDTH) < left.shape[-1]).reshape(-1, WIDTH).astype(float)
    by_row, by_column = identity_eigenvalues(left.layout, dtype)
    diagonal = Diagonal(left.to_strips(singular), by_row, by_column, False, counts, [slice(None)], 1)
    return left, right, diagonal
