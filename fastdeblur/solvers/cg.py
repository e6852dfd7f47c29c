"""Conjugate gradients on the exact problem, with λ chosen on it or on a stand-in (Appendix B.4)."""

import math

import numpy as np

from ..common.result import Result
from ..kernels.vectors import dot
from ..psf.invariant import PSF
from ..psf.model import bandwidth, flux_gain
from ..regularization import edges, rules
from ..regularization.rules import Choice
from ..regularization.spectrum import Spectrum
from ..runtime.forking import cached_property
from . import quadrature, robust
from .completion import Completion
from .krylov import Control, System
from .normal_equations import NormalEquations
from .pilot import Pilot
from .protocol import Frame, Problem, Request

TOLERANCE = 1e-5
_LARGEST_LAM = 1e9  # the penalty has long since won by here, and beyond it λ² would swamp the data in rounding
_MOST_TRIALS = 6
_NOISE_DRAWS = 256


def stopped_short(iterations: int) -> str:
    """The warning for a solve that did not converge."""
    return f"the solve stopped after {iterations} iterations without converging; raise max_iterations, or lam"


class IterativeSolver:
    """Completes the data where a transform diagonalises the blur, and otherwise solves the normal equations."""

    def __init__(self, problem: Problem) -> None:
        self.problem, model = problem, problem.model
        self._bandwidth = bandwidth(model)
        diagonal = isinstance(model, PSF) and (
            problem.boundary in ("unknown", "periodic") or (problem.boundary == "reflexive" and model.symmetric)
        )
        self._plan = Completion(problem) if diagonal else NormalEquations(problem)

    @cached_property
    def _pilot(self) -> Pilot:
        return Pilot(self.problem, self._plan.system)

    def _system(self, weights: np.ndarray | None, lam: float, workers: int) -> System:
        return self._plan.system(weights, min(lam, _LARGEST_LAM * flux_gain(self.problem.model)), workers)

    def spectrum(self, frame: Frame, request: Request) -> Spectrum:
        return self._pilot.evidence(frame, request.workers).spectrum

    def _search(self, frame: Frame, request: Request, lam: float) -> Choice:
        """Apply a rule to the exact problem, moving a local spectrum until the rule's λ lies well inside it."""
        for _ in range(_MOST_TRIALS):
            spectrum = quadrature.local_spectrum(
                self._system(frame.weights, lam, request.workers), frame, lam, request.max_iterations
            )
            choice = rules.choose(spectrum, request)
            previous, lam = lam, choice.lam
            if abs(2 * math.log(lam / previous)) < 0.6 * quadrature.REACH:
                break
        return choice

    def _choose(self, frame: Frame, request: Request) -> Choice:
        if not isinstance(request.lam, str):
            return Choice(request.lam)
        spectrum, trial = self._pilot.evidence(frame, request.workers)
        estimate = robust.Estimate(spectrum, self._bandwidth, request.gcv_factor)
        if rules.is_featureless(spectrum):
            return Choice(estimate.lam)
        if request.lam != "auto":
            return self._search(frame, request, max(estimate.lam, estimate.safe / 100))
        choice = estimate.checked(trial)
        if self.problem.boundary != "unknown" and estimate.amplifies and not choice.warnings:
            fit = self._system(frame.weights, choice.lam, request.workers).fit(
                frame.image, Control(1e-2, request.max_iterations)
            )
            if (
                edges.excess_in_residual(fit.residual, None if frame.weights is None else frame.weights > 0)
                > edges.GROSS
            ):
                return estimate.wrong_boundary(self.problem.boundary)
        return choice

    def solve(self, frame: Frame, request: Request) -> Result:
        choice = self._choose(frame, request)
        system = self._system(frame.weights, choice.lam, request.workers)
        fit = system.fit(frame.image, Control(TOLERANCE, request.max_iterations, request.callback))
        free = quadrature.free_dimensions(system, frame, request.max_iterations)
        return Result(
            image=fit.image,
            lam=choice.lam,
            sigma=math.sqrt(dot(fit.residual, fit.residual) / free) if free > 0 else 0.0,
            dof=quadrature.pixel_count(frame) - free,
            boundary=self.problem.boundary,
            method="cg",
            iterations=fit.iterations,
            converged=fit.converged,
            curve=choice.curve,
            criterion=choice.criterion,
            warnings=choice.warnings + (() if fit.converged else (stopped_short(fit.iterations),)),
        )

    def noise_map(self, lam: float, weights: np.ndarray | None, request: Request) -> np.ndarray:
        """Exact for images of up to ``_NOISE_DRAWS`` pixels, and by that many random draws for larger ones."""
        shape, generator = self.problem.shape, np.random.default_rng(0)
        size = math.prod(shape)
        draws = (
            (unit.reshape(shape) for unit in np.eye(size))
            if size <= _NOISE_DRAWS
            else (generator.choice((-1.0, 1.0), shape) / math.sqrt(_NOISE_DRAWS) for _ in range(_NOISE_DRAWS))
        )
        system, control = (
            self._system(weights, lam, request.workers),
            Control(1e-3, request.max_iterations),
        )
        return np.sqrt(sum(system.fit(quadrature.unwhitened(draw, weights), control).image ** 2 for draw in draws))
