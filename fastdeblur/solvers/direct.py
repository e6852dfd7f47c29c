"""The direct solvers: transform, choose λ, one Givens rotation a mode, transform back (Appendices B.1, B.2)."""

import dataclasses
import math
from typing import Protocol

import numpy as np

from ..common.result import Result
from ..operators.diagonal import Diagonal
from ..operators.eigenvalues import penalty_eigenvalues
from ..psf.invariant import PSF
from ..psf.model import bandwidth, flux_gain
from ..regularization import edges, rules
from ..regularization.rules import Choice
from ..regularization.spectrum import Spectrum, empty_moments, nodes_from_moments
from ..runtime import memory_cache
from ..transforms.fourier import Transform, Visit, planned
from . import robust
from .protocol import EdgesDoNotFit, Frame, OutOfRange, Problem, Request
from .trials import Trial

_CV_RANGE = 2 * math.log(100)  # around GCV's choice, of which cross-validation is the unsmoothed form


class Basis(Protocol):
    """An orthogonal basis of images, with the methods that ``Transform`` documents."""

    def scratch(self) -> memory_cache.Borrowed[np.ndarray]: ...

    def forward(self, image: np.ndarray, modes: np.ndarray, workers: int, visit: Visit | None = None) -> None: ...

    def inverse(self, modes: np.ndarray, out: np.ndarray, workers: int, visit: Visit | None = None) -> None: ...

    def sum_of_squares(self, per_mode: np.ndarray) -> np.ndarray: ...


class DirectSolver:
    """Solves a problem with H = U Σ Vᵀ and LᵀL = V Δ² Vᵀ, where U is ``left`` and V is ``right``.

    If ``tentative``, it raises ``EdgesDoNotFit`` for an image that the boundary condition does not suit.
    """

    def __init__(
        self,
        problem: Problem,
        method: str,
        left: Basis,
        right: Basis,
        diagonal: Diagonal,
        tentative: bool = False,
    ) -> None:
        self.problem, self._method, self._tentative = problem, method, tentative
        self._left, self._right, self._diagonal = left, right, diagonal
        self._bandwidth = bandwidth(problem.model)
        self._limits = np.finfo(problem.dtype)

    def _analyse(self, image: np.ndarray, modes: np.ndarray, workers: int) -> Spectrum:
        diagonal = self._diagonal
        moments = empty_moments(len(diagonal.parts))
        self._left.forward(image, modes, workers, lambda i, strips: diagonal.gather(strips, modes[strips], moments[i]))
        energy = nodes_from_moments(moments)
        total = energy.weights.sum()
        if not float(self._limits.tiny) ** 0.8 < total < float(self._limits.max) ** 0.8 and np.any(image):
            raise OutOfRange
        return Spectrum(energy, diagonal.mode_counts, float(self._limits.eps))

    def _synthesise(self, modes: np.ndarray, lam: float, workers: int, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(self.problem.shape, self.problem.dtype) if out is None else out
        self._right.inverse(modes, out, workers, lambda _, strips: self._diagonal.solve(strips, lam, modes[strips]))
        return out

    def trial(self, image: np.ndarray, modes: np.ndarray, workers: int) -> Trial:
        """Restorations of ``image`` at any λ, which overwrite ``modes``."""

        def restore(lam: float) -> np.ndarray:
            self._left.forward(image, modes, workers)
            return self._synthesise(modes, lam, workers)

        def flatness(lam: float) -> float:
            if not isinstance(self._left, Transform):  # singular vectors have no frequency
                return 0.0
            self._left.forward(image, modes, workers)
            return self._diagonal.flatness(modes, lam, penalty_eigenvalues("laplacian", self._left))

        return Trial(image, restore, flatness, 1 / flux_gain(self.problem.model))

    def _residual(self, modes: np.ndarray, factors: np.ndarray, workers: int) -> np.ndarray:
        out = np.empty(self.problem.shape, self.problem.dtype)
        with self._left.scratch() as residual:
            self._left.inverse(np.multiply(modes, factors, out=residual), out, workers)
        return out

    def _edge_excess(self, modes: np.ndarray, spectrum: Spectrum, lam: float, workers: int) -> float:
        if rules.is_featureless(spectrum):
            return 0.0
        if isinstance(self._left, Transform) and self._left.cosine:
            mean_square = spectrum.sums(np.array([2 * math.log(lam)])).misfit[0] / spectrum.size
            return edges.excess_in_dct(self._left, self._diagonal, modes, lam, mean_square, workers)
        return edges.excess_in_residual(self._residual(modes, self._diagonal.residual_factors(lam), workers))

    def _cross_validate(self, modes: np.ndarray, spectrum: Spectrum, request: Request) -> Choice:
        def score(x: float) -> float:  # eq. A.2
            factors = self._diagonal.residual_factors(math.exp(x / 2))
            left_out = self._residual(modes, factors, request.workers) / self._left.sum_of_squares(factors)
            return float(np.mean(np.square(left_out)))

        near = rules.choose(spectrum, dataclasses.replace(request, lam="gcv"))
        if rules.is_featureless(spectrum):
            return near
        middle = 2 * math.log(near.lam)
        return rules.minimise(np.vectorize(score, [float]), middle - _CV_RANGE, middle + _CV_RANGE, "cv")

    def _estimate(self, image: np.ndarray, modes: np.ndarray, spectrum: Spectrum, request: Request) -> robust.Estimate:
        """The automatic λ; and for a tentative boundary, the test of whether it fits."""
        estimate = robust.Estimate(spectrum, self._bandwidth, request.gcv_factor)
        if self._tentative and (
            (estimate.amplifies and edges.slopes_cross_edges(image, estimate.sigma))
            or self._edge_excess(modes, spectrum, estimate.lam, request.workers) > edges.NOTICEABLE
        ):
            raise EdgesDoNotFit
        return estimate

    def _choose_automatically(
        self, image: np.ndarray, modes: np.ndarray, spectrum: Spectrum, request: Request
    ) -> Choice:
        estimate, workers = self._estimate(image, modes, spectrum, request), request.workers
        suspect = estimate.amplifies and not self._tentative
        if suspect and self._edge_excess(modes, spectrum, estimate.lam, workers) > edges.GROSS:
            return estimate.wrong_boundary(self.problem.boundary)
        if not estimate.needs_trial:
            return estimate.checked(None)
        choice = estimate.checked(self.trial(image, modes, workers))
        self._left.forward(image, modes, workers)  # cheaper in memory than a second array for the trial
        return choice

    def _choose(self, image: np.ndarray, modes: np.ndarray, spectrum: Spectrum, request: Request) -> Choice:
        if request.lam == "auto":
            return self._choose_automatically(image, modes, spectrum, request)
        if self._tentative:
            self._estimate(image, modes, spectrum, request)
        if request.lam == "cv":
            return self._cross_validate(modes, spectrum, request)
        return rules.choose(spectrum, request)

    def solve(self, frame: Frame, request: Request) -> Result:
        with self._left.scratch() as modes:
            spectrum = self._analyse(frame.image, modes, request.workers)
            lam, curve, criterion, warnings = self._choose(frame.image, modes, spectrum, request)
            image = self._synthesise(modes, lam, request.workers, request.out)
        sigma, dof = spectrum.noise_and_dof(lam)
        return Result(image, lam, sigma, dof, self.problem.boundary, self._method, 0, True, curve, criterion, warnings)

    def spectrum(self, frame: Frame, request: Request) -> Spectrum:
        with self._left.scratch() as modes:
            spectrum = self._analyse(frame.image, modes, request.workers)
            if self._tentative:
                self._estimate(frame.image, modes, spectrum, request)
            return spectrum

    def noise_map(self, lam: float, weights: np.ndarray | None, request: Request) -> np.ndarray:
        return np.sqrt(np.maximum(self._right.sum_of_squares(self._diagonal.noise_gains(lam)), 0))


def spectral_solver(problem: Problem, tentative: bool = False) -> DirectSolver:
    """The DCT solver for a reflexive boundary and a symmetric PSF, or the FFT solver for a periodic one."""
    assert isinstance(problem.model, PSF)
    transform = planned(problem.shape, problem.dtype, cosine=problem.boundary == "reflexive")
    diagonal = Diagonal.of(problem.model, problem.penalty, transform, problem.workers)
    return DirectSolver(problem, "dct" if transform.cosine else "fft", transform, transform, diagonal, tentative)
