"""A problem in the basis that makes it diagonal: the DCT, the FFT, or the singular vectors of a separable blur."""

import numpy as np

from ...diagnostics import faces
from ...operators.smoothing import ModeSmoothing
from ...operators.spectral.binning import Nodes, empty_moments, nodes_from_moments
from ...operators.spectral.diagonal import Diagonal
from ...runtime import memory_cache
from ...runtime.forking import cached_property
from ...transforms.fourier import Transform
from .singular_vectors import SingularVectors

StripTransform = Transform | SingularVectors


class StripBasis:
    """H = U Σ Vᵀ and LᵀL = V Δ² Vᵀ, where U is ``left`` and V is ``right``."""

    def __init__(
        self, left: StripTransform, right: StripTransform, diagonal: Diagonal, beam: ModeSmoothing | None = None
    ) -> None:
        self.left, self.right, self.diagonal, self.beam = left, right, diagonal, beam

    @property
    def counts(self) -> Nodes:
        """The number of modes against σ²/δ²."""
        return self.diagonal.mode_counts

    def scratch(self) -> memory_cache.Borrowed[np.ndarray]:
        return self.left.scratch()

    def transform(self, image: np.ndarray, coefficients: np.ndarray, workers: int) -> None:
        self.left.forward(image, coefficients, workers)

    def transform_and_bin(self, image: np.ndarray, coefficients: np.ndarray, workers: int) -> Nodes:
        """Write Uᵀg to ``coefficients``, and return their energy against σ²/δ²."""
        gather = self.diagonal.gather
        with empty_moments(len(self.diagonal.parts)) as moments:
            self.left.forward(image, coefficients, workers, lambda i, run: gather(run, coefficients[run], moments[i]))
            return nodes_from_moments(moments)

    def restore(self, coefficients: np.ndarray, lam: float, out: np.ndarray, workers: int) -> None:
        """Write the solution of eq. 12 to ``out``. This destroys the coefficients."""

        def solve(_: int, run: slice) -> None:
            self.diagonal.solve(run, lam, coefficients[run])
            if self.beam is not None:
                self.beam.apply(run, coefficients[run])

        self.right.inverse(coefficients, out, workers, solve)

    def residual(self, coefficients: np.ndarray, lam: float, workers: int) -> np.ndarray:
        """g - Hf."""
        out = np.empty(self.left.shape, self.left.dtype)
        with self.scratch() as left_over:
            self.left.inverse(np.multiply(coefficients, self.diagonal.filter(lam).left, out=left_over), out, workers)
        return out

    @cached_property
    def faces_from_dct(self) -> faces.FacesFromDCT:
        """The quick way to the faces' misfits, which only the DCT has."""
        assert isinstance(self.left, Transform)
        return faces.FacesFromDCT(self.left, self.diagonal)

    def face_misfits(self, coefficients: np.ndarray, lam: float, workers: int) -> np.ndarray:
        if isinstance(self.left, Transform) and self.left.cosine:
            return self.faces_from_dct(coefficients[None], np.array([lam]), workers)[0]
        return faces.face_misfits(self.residual(coefficients, lam, workers))

    def one_minus_leverage(self, lam: float) -> np.ndarray:
        """The diagonal of the matrix that takes the data to the residual."""
        return self.left.sum_of_squares(self.diagonal.filter(lam).left)

    def variance(self, lam: float) -> np.ndarray:
        """The variance that unit noise leaves in each pixel of the solution."""
        passed = 1 if self.beam is None else self.diagonal.power(self.beam.factors)
        return np.maximum(self.right.sum_of_squares(self.diagonal.filter(lam).variance * passed), 0)
