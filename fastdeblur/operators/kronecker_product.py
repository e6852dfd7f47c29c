"""Blurs that are Kronecker products (Appendix B.3), and the nearest such blur to any PSF (B.4)."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..psf.kernel import PSF
from .boundaries import source_index


def along_axes(matrices: Sequence[np.ndarray], array: np.ndarray) -> np.ndarray:
    """(A ⊗ B ⊗ …) applied to an array, one matrix along each axis (eq. B.11)."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


class KroneckerProduct:
    """H = A ⊗ B."""

    def __init__(self, matrices: Sequence[np.ndarray], dtype: np.dtype) -> None:
        self._matrices = [matrix.astype(dtype) for matrix in matrices]
        self.shape = self.scene_shape = tuple(map(len, matrices))
        self.frame = (slice(None),) * len(matrices)

    def apply(self, scene: np.ndarray, workers: int) -> np.ndarray:
        return along_axes(self._matrices, scene)

    def adjoint(self, image: np.ndarray, workers: int) -> np.ndarray:
        return along_axes([matrix.T for matrix in self._matrices], image)


def _shifts(offsets: np.ndarray, length: int, boundary: str) -> "scipy.sparse.csr_array":
    """Row j is the flattened matrix that blurs an axis by a unit impulse at ``offsets[j]``."""
    sources = source_index(np.arange(length) - offsets[:, None], length, boundary)
    tap, pixel = np.nonzero(sources >= 0)
    entries = (np.ones(tap.size), (tap, pixel * length + sources[tap, pixel]))
    return scipy.sparse.csr_array(entries, shape=(offsets.size, length * length))


def axis_matrices(psf: PSF, shape: tuple[int, ...], boundary: str) -> list[np.ndarray]:
    """A and B of eqs. B.17 to B.20, for a separable PSF."""
    assert psf.factors is not None
    axes = zip(psf.factors, psf.offsets, shape, strict=True)
    return [(factor @ _shifts(offsets, n, boundary)).reshape(n, n) for factor, offsets, n in axes]


def kronecker_approximation(psf: PSF, shape: tuple[int, ...], boundary: str) -> PSF:
    """The separable PSF that minimises ‖H - A ⊗ B‖ (eq. B.22, Kamm and Nagy), for a 2-D image.

    H is linear in the PSF, so its Frobenius norm is a weighted norm of the PSF. The weights are the square roots
    of the shifts' Gram matrices, and the optimum is the leading singular pair of the weighted PSF.
    """
    roots = []
    for offsets, length in zip(psf.offsets, shape, strict=True):
        shifts = _shifts(offsets, length, boundary)
        values, vectors = np.linalg.eigh((shifts @ shifts.T).toarray())
        roots.append(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T)
    left, singular, right = np.linalg.svd(roots[0] @ psf.values @ roots[1].T)
    column, row = psf.values @ roots[1].T @ right[0], left[:, 0] @ roots[0] @ psf.values
    return PSF(np.outer(column, row) / singular[0], psf.center)
