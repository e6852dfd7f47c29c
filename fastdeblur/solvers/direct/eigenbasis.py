"""What the direct solver needs of a problem that an orthogonal basis makes diagonal."""

from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

import numpy as np

from ...operators.spectral.binning import Nodes

Coefficients = TypeVar("Coefficients")


class Eigenbasis(Protocol[Coefficients]):
    """H = U Σ Vᵀ and LᵀL = V Δ² Vᵀ. How ``Coefficients`` are laid out is the basis's own affair."""

    @property
    def counts(self) -> Nodes:
        """The number of modes against σ²/δ²."""

    def scratch(self) -> AbstractContextManager[Coefficients]:
        """Lend room for the coefficients of one image."""

    def transform(self, image: np.ndarray, coefficients: Coefficients, workers: int) -> None:
        """Write Uᵀg to ``coefficients``."""

    def transform_and_bin(self, image: np.ndarray, coefficients: Coefficients, workers: int) -> Nodes:
        """The same, and return their energy against σ²/δ²."""

    def restore(self, coefficients: Coefficients, lam: float, out: np.ndarray, workers: int) -> None:
        """Write the solution of eq. 12 to ``out``. This may destroy the coefficients."""

    def residual(self, coefficients: Coefficients, lam: float, workers: int) -> np.ndarray:
        """g - Hf."""

    def face_misfits(self, coefficients: Coefficients, lam: float, workers: int) -> np.ndarray:
        """What ``faces.face_misfits`` gives for that residual. A basis may know a quicker way."""

    def one_minus_leverage(self, lam: float) -> np.ndarray:
        """The diagonal of the matrix that takes the data to the residual."""

    def variance(self, lam: float) -> np.ndarray:
        """The variance that unit noise leaves in each pixel of the solution."""
