"""Unknown boundaries, masks and weights for a blur that a transform diagonalises: solve for the data that are missing.

With complete data y of equal weight, the minimum of eq. 12 is yᵀRy, where R has the eigenvalues
λ²δ² / (σ² + λ²δ²). A pixel of lower weight w is one of full weight 1 whose value may move by u at the cost
u² w / (1 - w), which for a missing pixel is no cost. Conjugate gradients find u at one pair of transforms a step,
and a direct solve of the completed data is the exact answer.
"""

import numpy as np

from ..operators.convolution import scale_modes
from ..operators.diagonal import Diagonal
from ..operators.krylov import ConjugateGradients, MinimumResidual
from ..operators.torus import torus_shape
from ..psf.invariant import PSF
from ..regularization.quadrature import unwhitened
from ..runtime import threads
from ..transforms.fourier import planned
from .bands import Band
from .iteration import Control, Fit, hole_pixels, iterate
from .protocol import Problem

_LEAST_SHARED_UNKNOWNS = 30_000
_FEW_HOLES = 50
_HOLE_RIDGE = 1e-2  # bounds the harm that R⁻¹, which is right inside a hole, does at its rim


class Completion:
    """The plan: the diagonal problem on the frame, or for an unknown boundary on a padded periodic grid."""

    def __init__(self, problem: Problem) -> None:
        psf = problem.model
        assert isinstance(psf, PSF)
        self.shape = grid = problem.shape
        if problem.boundary == "unknown":
            grid = torus_shape(grid, psf)
        self.transform = planned(grid, np.float64, cosine=problem.boundary == "reflexive")
        self.diagonal = Diagonal.of(psf, problem.penalty, self.transform, problem.workers)

    def system(self, weights: np.ndarray | None, lam: float, workers: int) -> "CompletionSystem":
        """Prepare for solves at one λ."""
        return CompletionSystem(self, weights, lam, workers)


class CompletionSystem:
    """A ``System`` whose unknowns are the changes u to the pixels of less than full weight."""

    def __init__(self, plan: Completion, weights: np.ndarray | None, lam: float, workers: int) -> None:
        self._transform, self._diagonal, self._workers, self._weights = (
            plan.transform,
            plan.diagonal,
            workers,
            weights,
        )
        self._shape, self._grid, self._frame = plan.shape, plan.transform.shape, tuple(map(slice, plan.shape))
        self._full = 1.0
        self._lam = lam / self._full**0.5
        self._factors = plan.diagonal.filter(self._lam).left
        self._mean_factor = plan.transform.mean(self._factors)

        relative = np.zeros(self._grid)
        relative[self._frame] = 1 if weights is None else weights / self._full
        self._observed = relative > 0
        self._free = np.flatnonzero(np.abs(relative - 1) > 1e-12)
        shares = relative.ravel()[self._free]
        self._cost = shares / (1 - shares)

        places = np.zeros(self._grid, np.intp)
        places.ravel()[self._free] = np.arange(self._free.size)
        self._scaling = 1 / np.maximum(np.abs(self._mean_factor + self._cost), 1e-12)
        self._holes = 0 if weights is None else hole_pixels(weights == 0)
        scattered = 0 if weights is None else np.count_nonzero(weights == 0) // 4
        self._missing = shares == 0
        self._inverse_factors = 1 / (self._factors + _HOLE_RIDGE) if self._holes > max(_FEW_HOLES, scattered) else None
        self._bands = []
        if self._grid != plan.shape:
            natural = plan.transform.to_natural(self._factors).real
            for axis, length in enumerate(plan.shape):
                if self._grid[axis] > length:
                    band = Band(natural, self._grid, axis, length)
                    self._bands.append((band, places[band.region].copy()))
                    self._scaling[places[band.region]] = 0

    def _misfit(self, completed: np.ndarray, out: np.ndarray) -> np.ndarray:
        return scale_modes(self._transform, self._factors, completed, out, self._workers)

    def _restore(self, completed: np.ndarray) -> np.ndarray:
        out = np.empty(self._shape)
        self._transform.filter(
            completed, lambda at, data: self._diagonal.solve(at, self._lam, data), out, self._workers
        )
        return out

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        result = residual * self._scaling
        solved = [np.empty(0)] * len(self._bands)

        def solve(index: int) -> None:
            band, places = self._bands[index]
            solved[index] = band.solve(residual[places])

        threads.for_each(solve, len(solved), self._workers if residual.size > _LEAST_SHARED_UNKNOWNS else 1)
        for (_, places), values in zip(self._bands, solved, strict=True):
            result[places] += values
        if self._inverse_factors is not None:
            spread = np.zeros(self._grid)
            spread.ravel()[self._free] = residual * self._missing
            scale_modes(self._transform, self._inverse_factors, spread, spread, self._workers)
            result += spread.ravel()[self._free] * self._missing
        return result

    def fit(self, data: np.ndarray, control: Control) -> Fit:
        start, spread, field = np.zeros(self._grid), np.zeros(self._grid), np.empty(self._grid)
        start[self._frame] = data
        start[~self._observed] = np.average(
            data, weights=None if self._weights is None else np.minimum(self._weights, 1)
        )

        def multiply(change: np.ndarray) -> np.ndarray:
            spread.ravel()[self._free] = change
            return self._misfit(spread, field).ravel()[self._free] + self._cost * change

        def completed(change: np.ndarray) -> np.ndarray:
            spread.ravel()[self._free] = change
            return start + spread

        krylov = MinimumResidual if self._cost.min(initial=0) < 0 else ConjugateGradients
        method = krylov(multiply, self._precondition, -self._misfit(start, field).ravel()[self._free])
        iterations, converged = iterate(
            method,
            lambda change: self._restore(completed(change)),
            control.tolerance / 10 if self._weights is None else control.reduction,  # the bands are nearly exact
            control,
            self._weights,
            self._holes,
        )
        final = completed(method.solution)
        residual = unwhitened(self._misfit(final, np.empty(self._shape)), self._weights)
        return Fit(self._restore(final), residual, iterations, converged)

    def nearby_residual(self, data: np.ndarray) -> tuple[np.ndarray, float]:
        return self._misfit(data, np.empty(self._shape)), self._mean_factor
