"""The last step to a target beam: T applied to the restored scene."""

import numpy as np
from numpy.typing import DTypeLike

from ..kernels import per_mode
from ..psf.kernel import PSF
from ..transforms.fourier import Transform
from .factory import convolution
from .spectral.eigenvalues import blur_eigenvalues


class ModeSmoothing:
    """T as one more factor for each mode, where the solver's transform diagonalises it."""

    def __init__(self, target: PSF, transform: Transform, workers: int) -> None:
        self.factors = blur_eigenvalues(target, transform, workers)
        self._paired = not transform.cosine

    @classmethod
    def of(cls, target: PSF | None, transform: Transform, workers: int) -> "ModeSmoothing | None":
        """None if there is no target, or if the transform does not diagonalise it."""
        return cls(target, transform, workers) if target and (target.symmetric or not transform.cosine) else None

    def apply(self, strips: slice, data: np.ndarray) -> None:
        """Multiply the coefficients of these strips."""
        per_mode.multiply(self.factors[strips], self._paired, False, data)


class SceneSmoothing:
    """T as a convolution, or the identity if there is no target. An unknown boundary is taken as reflexive."""

    def __init__(
        self, target: PSF | None, shape: tuple[int, ...], boundary: str, workers: int, dtype: DTypeLike = float
    ) -> None:
        boundary = "reflexive" if boundary == "unknown" else boundary
        self._blur = None if target is None else convolution(target, shape, boundary, np.dtype(dtype), workers)

    def __bool__(self) -> bool:
        return self._blur is not None

    def __call__(self, scene: np.ndarray, workers: int) -> np.ndarray:
        return scene if self._blur is None else self._blur.apply(scene, workers)
