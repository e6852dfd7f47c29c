"""The matrix R that takes complete data of equal weight to their residual, where a transform diagonalises the blur.

Its eigenvalues are λ²δ² / (σ² + λ²δ²), and the minimum of eq. 12 for the data y is yᵀRy.
"""

from typing import Any

import numpy as np

from ...operators.smoothing import ModeSmoothing
from ...operators.spectral.binning import Nodes
from ...operators.spectral.diagonal import Diagonal
from ...psf.kernel import PSF
from ...transforms.fourier import Transform, planned

_MIN_SINGLE_LAM = 1e-4  # for a gain of 1; a smaller λ would pass the rounding of float32 eigenvalues


class Misfit:
    """R and the solution at any λ, for fields of shape ``grid`` in float32 or float64.

    The eigenvalues are computed when first needed, in the field's type. ``dtype`` is the data's.
    """

    def __init__(
        self, psf: PSF, penalty: str, grid: tuple[int, ...], cosine: bool, dtype: np.dtype, workers: int
    ) -> None:
        self.psf, self.penalty, self.grid = psf, penalty, grid
        self._cosine, self._dtype, self._workers = cosine, dtype, workers
        self._diagonals: dict[np.dtype, Diagonal] = {}

    def transform(self, dtype: Any) -> Transform:
        """The transform of fields of this type."""
        return planned(self.grid, dtype, self._cosine)

    def diagonal(self, dtype: Any) -> Diagonal:
        """The eigenvalues for fields of this type."""
        if (dtype := np.dtype(dtype)) not in self._diagonals:
            self._diagonals[dtype] = Diagonal.of(self.psf, self.penalty, self.transform(dtype), self._workers)
        return self._diagonals[dtype]

    def counts(self, lam: float) -> Nodes:
        """The number of modes against σ²/δ², precise enough for this λ."""
        is_tiny = lam < _MIN_SINGLE_LAM * np.abs(self.psf.values).sum()
        return self.diagonal(self._dtype if is_tiny else np.float32).mode_counts

    def apply(self, field: np.ndarray, lam: float, out: np.ndarray, workers: int) -> np.ndarray:
        """Write R y to ``out`` and return it. That may be ``field`` itself; either may be a corner of the grid."""
        leave = self.diagonal(out.dtype).leave_residual
        self.transform(out.dtype).filter(field, lambda strips, data: leave(strips, lam, data), out, workers)
        return out

    def restore(
        self, field: np.ndarray, lam: float, out: np.ndarray, workers: int, beam: ModeSmoothing | None = None
    ) -> None:
        """Write the solution of eq. 12 to ``out``, which may be smaller, and may lie in the memory of ``field``."""
        diagonal = self.diagonal(field.dtype)

        def solve(strips: slice, data: np.ndarray) -> None:
            diagonal.solve(strips, lam, data)
            if beam is not None:
                beam.apply(strips, data)

        self.transform(field.dtype).filter(field, solve, out, workers)
