"""The direct solver: transform, choose λ, one Givens rotation a mode, transform back (Appendices B.1 to B.3)."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...common.frame import Frame
from ...common.options import Options
from ...common.result import Result
from ...operators.smoothing import ModeSmoothing, SceneSmoothing
from ...operators.spectral.diagonal import Diagonal
from ...psf.kernel import PSF
from ...psf.separable import SeparableBlur
from ...regularization.rules import criteria
from ...regularization.rules.spectrum import Spectrum, Traces
from ...regularization.survey.expected_error import Estimate
from ...runtime.forking import cached_property
from ...transforms.fourier import planned
from ..cg.iteration import NOISE_DRAWS, noise_by_draws
from ..protocol import Problem
from .eigenbasis import Eigenbasis
from .singular_vectors import singular_basis
from .strip_basis import StripBasis


class Transformed(NamedTuple):
    """A frame's coefficients; and unless λ is the survey's, their spectrum."""

    coefficients: Any
    spectrum: Spectrum | None


class DirectSolver:
    """Solves a problem in its ``Eigenbasis``."""

    def __init__(self, problem: Problem, basis: Eigenbasis[Any], has_beam: bool = False) -> None:
        self.problem, self.basis = problem, basis
        #: What is left to do for a target, unless the basis ``has_beam``.
        self.smoothing = SceneSmoothing(
            None if has_beam else problem.target, problem.shape, problem.boundary, problem.workers
        )
        self.rounding = float(np.finfo(problem.dtype).eps)

    @cached_property
    def traces(self) -> Traces:
        """What the rules need of the problem alone."""
        return Traces(self.basis.counts)

    @contextlib.contextmanager
    def transformed(self, frame: Frame, options: Options) -> Iterator[Transformed]:
        """The first half of ``solve``, after which the caller may look at the edges before it goes on."""
        basis = self.basis
        with basis.scratch() as coefficients:
            if options.lam == "auto":
                basis.transform(frame.image, coefficients, options.workers)
                yield Transformed(coefficients, None)
            else:
                energy = basis.transform_and_bin(frame.image, coefficients, options.workers)
                yield Transformed(coefficients, Spectrum(energy, self.traces, self.rounding))

    def _choose(self, coefficients: Any, spectrum: Spectrum, options: Options) -> criteria.Choice:
        if options.lam != "cv":
            return criteria.choose(spectrum, options)
        basis, workers = self.basis, options.workers
        return criteria.cross_validate(
            lambda lam: basis.residual(coefficients, lam, workers) / basis.one_minus_leverage(lam), spectrum, options
        )

    def _restore(self, coefficients: Any, lam: float, out: np.ndarray, workers: int) -> np.ndarray:
        self.basis.restore(coefficients, lam, out, workers)
        if self.smoothing:
            out[...] = self.smoothing(out, workers)
        return out

    def finish(self, frame: Frame, transformed: Transformed, options: Options, estimate: Estimate | None) -> Result:
        """The second half of ``solve``."""
        (coefficients, spectrum), problem = transformed, self.problem
        if spectrum is None:
            assert estimate is not None
            choice, sigma = criteria.Choice(estimate.lam), estimate.sigma
            dof = float(self.traces.at_each(np.array([estimate.lam]))[0, 0])
        else:
            choice = self._choose(coefficients, spectrum, options)
            sigma, dof = spectrum.noise_and_dof(choice.lam)
        image = np.empty(problem.shape, problem.dtype) if frame.out is None else frame.out
        self._restore(coefficients, choice.lam, image, options.workers)
        return Result(image, sigma=sigma, dof=dof, boundary=problem.boundary, method=problem.method, **choice._asdict())

    def solve(self, frame: Frame, options: Options, estimate: Estimate | None) -> Result:
        with self.transformed(frame, options) as transformed:
            return self.finish(frame, transformed, options, estimate)

    def face_misfits(self, frame: Frame, lam: float, options: Options) -> np.ndarray:
        with self.basis.scratch() as coefficients:
            self.basis.transform(frame.image, coefficients, options.workers)
            return self.basis.face_misfits(coefficients, lam, options.workers)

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
    assert isinstance(problem.model, PSF)
    transform = planned(problem.shape, problem.dtype, cosine=problem.boundary == "reflexive")
    diagonal = Diagonal.of(problem.model, problem.penalty, transform, problem.workers)
    beam = ModeSmoothing.of(problem.target, transform, problem.workers)
    return DirectSolver(problem, StripBasis(transform, transform, diagonal, beam), beam is not None)


def by_singular_vectors(problem: Problem) -> DirectSolver:
    """By one SVD for each axis of a separable blur."""
    assert isinstance(problem.model, PSF | SeparableBlur)
    return DirectSolver(problem, singular_basis(problem.model, problem.shape, problem.boundary, problem.dtype))
