"""A problem that some orthogonal basis has made diagonal (eq. B.6)."""

import dataclasses

import numpy as np

from ...kernels import gcv, per_mode
from ...psf.kernel import PSF
from ...runtime import threads
from ...runtime.forking import cached_property
from ...transforms.fourier import Transform
from .binning import Nodes, empty_moments, nodes_from_moments
from .eigenvalues import blur_eigenvalues, penalty_eigenvalues
from .tikhonov import Filter


@dataclasses.dataclass(frozen=True, eq=False)
class Diagonal:
    """The eigenvalues of the blur and the penalty, in the layout that ``kernels.per_mode`` describes.

    ``counts`` is the number of modes in each lane, and ``parts`` cuts the strips up for the threads.
    """

    blur: np.ndarray
    by_row: np.ndarray
    by_column: np.ndarray
    paired: bool
    counts: np.ndarray
    parts: list[slice]
    workers: int

    @classmethod
    def of(cls, psf: PSF, penalty: str, transform: Transform, workers: int) -> "Diagonal":
        """Diagonalise a PSF by the DCT or the FFT."""
        blur = blur_eigenvalues(psf, transform, workers)
        by_row, by_column = penalty_eigenvalues(penalty, transform)
        return cls(blur, by_row, by_column, not transform.cosine, transform.counts, transform.parts, workers)

    @classmethod
    def nearest(cls, autocorrelation: PSF, penalty: str, transform: Transform, workers: int) -> "Diagonal":
        """The problem that has a blur's mean power in each mode, averaged over the flips for the DCT.

        Unlike the power of the mean PSF, this has no zero where some flip or some node passes the mode.
        """
        diagonal = cls.of(autocorrelation, penalty, transform, workers)
        np.sqrt(np.maximum(diagonal.blur, 0), out=diagonal.blur)
        return diagonal

    def gather(self, strips: slice, data: np.ndarray, moments: np.ndarray) -> None:
        """Add the energy of the coefficients ``data`` of these strips to the bins."""
        gcv.bin_modes(self.blur[strips], self.by_row, self.by_column[strips], self.paired, data, moments)

    def energy(self, data: np.ndarray, workers: int) -> Nodes:
        """Bin all the coefficients."""
        parts = self.parts
        with empty_moments(len(parts)) as moments:
            threads.for_each(lambda i: self.gather(parts[i], data[parts[i]], moments[i]), len(parts), workers)
            return nodes_from_moments(moments)

    @cached_property
    def mode_counts(self) -> Nodes:
        """The number of modes against σ²/δ²."""
        return self.energy(np.sqrt(self.counts)[:, None].astype(self.blur.dtype), self.workers)

    @cached_property
    def most_nodes(self) -> int:
        """The most nodes that the energy of any image can have: two for each bin that any lane falls into."""
        return 2 * self.energy(np.ones_like(self.blur[:, :1]), 1).ratios.size

    def solve(self, strips: slice, lam: float, data: np.ndarray) -> None:
        """Turn the data's coefficients of these strips into the solution's."""
        per_mode.givens_solve(self.blur[strips], self.by_row, self.by_column[strips], self.paired, lam, data)

    def leave_residual(self, strips: slice, lam: float, data: np.ndarray) -> None:
        """Turn the data's coefficients of these strips into the residual's."""
        per_mode.leave_residual(self.blur[strips], self.by_row, self.by_column[strips], self.paired, lam, data)

    def power(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The squared magnitude of each eigenvalue in every lane, in float64."""
        power = np.square(eigenvalues, dtype=np.float64)
        if self.paired:
            power[..., ::2] += power[..., 1::2]
            power[..., 1::2] = power[..., ::2]
        return power

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """|σ|² and δ² in every lane, in float64."""
        return self.power(self.blur), np.square(self.by_row[:, None] + self.by_column[:, None], dtype=np.float64)

    def filter(self, lam: float) -> Filter:
        """The filter in every lane."""
        return Filter(*self.squares(), lam)
