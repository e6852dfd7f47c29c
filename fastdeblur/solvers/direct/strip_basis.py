"""The ``Eigenbasis`` of the DCT, the FFT and a Kronecker product, whose coefficients the kernels hold in strips."""

from typing import Protocol

import numpy as np

from ...diagnostics import faces
from ...operators.smoothing import ModeSmoothing
from ...operators.spectral.binning import Nodes, empty_moments, nodes_from_moments
from ...operators.spectral.diagonal import Diagonal
from ...runtime import memory_cache
from ...runtime.forking import cached_property
from ...transforms.fourier import Transform, Visit


class StripTransform(Protocol):
    """An orthogonal transform to coefficients of shape (strips, rows, WIDTH), as ``Transform`` documents it."""

    shape: tuple[int, ...]
    dtype: np.dtype

    def scratch(self) -> memory_cache.Borrowed[np.ndarray]: ...

    def forward(self, image: np.ndarray, modes: np.ndarray, workers: int, visit: Visit | None = None) -> None: ...

    def inverse(self, modes: np.ndarray, out: np.ndarray, workers: int, visit: Visit | None = None) -> None: ...

    def sum_of_squares(self, per_mode: np.ndarray) -> np.ndarray: ...


class StripBasis:
    """U is ``left`` and V is ``right``. Each block of coefficients is worked on while it is still in the cache."""

    def __init__(
        self, left: StripTransform, right: StripTransform, diagonal: Diagonal, beam: ModeSmoothing | None = None
    ) -> None:
        self.left, self.right, self.diagonal, self.beam = left, right, diagonal, beam

    @property
    def counts(self) -> Nodes:
        return self.diagonal.mode_counts

    def scratch(self) -> memory_cache.Borrowed[np.ndarray]:
        return self.left.scratch()

    def transform(self, image: np.ndarray, coefficients: np.ndarray, workers: int) -> None:
        self.left.forward(image, coefficients, workers)

    def transform_and_bin(self, image: np.ndarray, coefficients: np.ndarray, workers: int) -> Nodes:
        gather = self.diagonal.gather
        with empty_moments(len(self.diagonal.parts)) as moments:
            self.left.forward(image, coefficients, workers, lambda i, run: gather(run, coefficients[run], moments[i]))
            return nodes_from_moments(moments)

    def restore(self, coefficients: np.ndarray, lam: float, out: np.ndarray, workers: int) -> None:
        def solve(_: int, run: slice) -> None:
            self.diagonal.solve(run, lam, coefficients[run])
            if self.beam is not None:
                self.beam.apply(run, coefficients[run])

        self.right.inverse(coefficients, out, workers, solve)

    def residual(self, coefficients: np.ndarray, lam: float, workers: int) -> np.ndarray:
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
        return self.left.sum_of_squares(self.diagonal.filter(lam).left)

    def variance(self, lam: float) -> np.ndarray:
        passed = 1 if self.beam is None else self.diagonal.power(self.beam.factors)
        return np.maximum(self.right.sum_of_squares(self.diagonal.filter(lam).variance * passed), 0)
