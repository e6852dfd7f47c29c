"""The direct solver: transform, one Givens rotation a mode, transform back (Appendices B.1 to B.3)."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options
from ...common.result import Result
from ...operators.smoothing import ModeSmoothing, SceneSmoothing
from ...operators.spectral.diagonal import Diagonal
from ...regularization.rules.spectrum import Spectrum, Traces
from ...runtime.forking import cached_property
from ...transforms.fourier import planned
from ..noise_draws import NOISE_DRAWS, noise_by_draws
from ..protocol import Problem
from .singular_vectors import decomposed
from .strip_basis import StripBasis


class Transformed(NamedTuple):
    """A frame's coefficients; and their spectrum, if it was asked for."""

    coefficients: np.ndarray
    spectrum: Spectrum | None


class DirectSolver:
    """Solves a problem in the basis that makes it diagonal."""

    def __init__(self, problem: Problem, basis: StripBasis) -> None:
        self.problem, self.basis = problem, basis
        #: What is left to do for a target, unless the basis applies it.
        self.smoothing = SceneSmoothing(
            None if basis.beam else problem.target, problem.shape, problem.boundary, problem.workers
        )
        self.rounding = float(np.finfo(problem.dtype).eps)

    @cached_property
    def traces(self) -> Traces:
        """What the rules need of the problem alone."""
        return Traces(self.basis.counts)

    @contextlib.contextmanager
    def transformed(self, frame: Frame, workers: int, with_spectrum: bool) -> Iterator[Transformed]:
        """The first half of ``solve``, from which the caller may choose λ and test the edges before it goes on."""
        basis = self.basis
        with basis.scratch() as coefficients:
            if with_spectrum:
                energy = basis.transform_and_bin(frame.image, coefficients, workers)
                yield Transformed(coefficients, Spectrum(energy, self.traces, self.rounding))
            else:
                basis.transform(frame.image, coefficients, workers)
                yield Transformed(coefficients, None)

    def _restore(self, coefficients: np.ndarray, lam: float, out: np.ndarray, workers: int) -> np.ndarray:
        self.basis.restore(coefficients, lam, out, workers)
        if self.smoothing:
            out[...] = self.smoothing(out, workers)
        return out

    def dof(self, lam: float) -> float:
        """The trace of eq. 22."""
        return float(self.traces.at_each(np.array([lam]))[0, 0])

    def finish(self, frame: Frame, transformed: Transformed, decision: Decision, workers: int) -> Result:
        """The second half of ``solve``."""
        (coefficients, spectrum), problem, lam = transformed, self.problem, float(decision.lam)
        if decision.noise is None:
            assert spectrum is not None
            sigma, dof = spectrum.noise_and_dof(lam)
        else:
            sigma, dof = decision.noise.sigma, self.dof(lam)
        image = np.empty(problem.shape, problem.dtype) if frame.out is None else frame.out
        self._restore(coefficients, lam, image, workers)
        return Result(image, lam, sigma, dof, problem.boundary, problem.method)

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        with self.transformed(frame, options.workers, decision.noise is None) as transformed:
            return self.finish(frame, transformed, decision, options.workers)

    scene = solve  # it has nothing outside the frame

    def rough_scene(self, frame: Frame, decision: Decision, workers: int) -> np.ndarray:
        with self.transformed(frame, workers, False) as transformed:
            return self.finish(frame, transformed, decision._replace(lam=decision.linear_lam), workers).image

    def noise_map(
        self, lam: float, weights: np.ndarray | None, options: Options, draws: int = NOISE_DRAWS
    ) -> np.ndarray:
        if not self.smoothing:
            return np.sqrt(self.basis.variance(lam))

        def restored(draw: np.ndarray) -> np.ndarray:
            with self.basis.scratch() as coefficients:
                self.basis.transform(image := draw.astype(self.problem.dtype), coefficients, options.workers)
                return self._restore(coefficients, lam, image, options.workers)

        return noise_by_draws(restored, self.problem.shape, draws)


def by_transform(problem: Problem) -> DirectSolver:
    """By the DCT for a reflexive boundary and a symmetric PSF, or by the FFT for a periodic boundary."""
    transform = planned(problem.shape, problem.dtype, cosine=problem.boundary == "reflexive")
    diagonal = Diagonal.of(problem.psf, problem.penalty, transform, problem.workers)
    beam = ModeSmoothing.of(problem.target, transform, problem.workers)
    return DirectSolver(problem, StripBasis(transform, transform, diagonal, beam))


def by_singular_vectors(problem: Problem) -> DirectSolver:
    """By one SVD for each axis of a separable blur."""
    return DirectSolver(problem, StripBasis(*decomposed(problem.blur.axis_matrices(problem.boundary), problem.dtype)))
