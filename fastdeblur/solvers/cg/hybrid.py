"""The hybrid method: Golub-Kahan bidiagonalisation, with λ chosen on the projected problem at each check.

Plain GCV on the projected problem counts each of its k singular values once, and fails until k is large. Here the
trace is weighted instead: a second bidiagonalisation, from random signs, measures how many modes of the full
problem each projected value stands for.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options, Rule
from ...common.result import Result
from ...kernels import gcv
from ...operators.krylov import Operator
from ...operators.penalty import Penalty
from ...operators.protocol import BlurOperator
from ...operators.smoothing import SceneSmoothing
from ...operators.spectral.binning import Nodes, merged
from ...operators.spectral.tikhonov import Filter
from ...operators.torus import TorusBlur
from ...regularization.rules import criteria, quadrature
from ...regularization.rules.spectrum import Spectrum, Traces
from ..protocol import Problem
from ..stopping import Monitor, Tolerance
from .beam_step import BeamStep
from .inverse_penalty import inverse_penalty
from .solver import ConjugateGradientSolver

_MAX_BASIS_BYTES = 512 << 20
_MAX_STEPS = 600  # reorthogonalising a larger basis costs more than conjugate gradients
_RULE_TOLERANCE = Tolerance(1e-3)  # the rule's λ comes from random probes, whose scatter moves the image by more


class _Bidiagonalisation:
    """A V = U B for flat vectors, with the first column of U along ``start`` and V reorthogonalised."""

    def __init__(self, apply: Operator, adjoint: Operator, start: np.ndarray, size: int, capacity: int) -> None:
        self._apply, self._adjoint = apply, adjoint
        self._basis = np.empty((capacity, size))
        self._matrix = np.zeros((capacity + 1, capacity))
        self._length = float(np.linalg.norm(start))
        self._left = start / (self._length or 1)
        self.steps, self.exhausted = 0, self._length == 0

    def step(self) -> None:
        if self.exhausted:
            return
        step = self.steps
        known = self._basis[: self.steps]
        vector = self._adjoint(self._left)
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (known @ vector) @ known
        if (alpha := np.linalg.norm(vector)) <= 1e-13 * before:
            self.exhausted = True
            return
        self._basis[step] = vector / alpha
        left = self._apply(self._basis[step]) - alpha * self._left
        beta = np.linalg.norm(left)
        self._matrix[step : step + 2, step], self._left = (alpha, beta), left / (beta or 1)
        self.steps += 1
        self.exhausted = self.steps == self._basis.shape[1] or beta <= 1e-13 * alpha

    def project(self) -> "_Projection":
        left, singular, right = np.linalg.svd(self._matrix[: self.steps + 1, : self.steps])
        return _Projection(singular, self._length * left[0], right, self._basis[: self.steps])


class _Projection(NamedTuple):
    """The SVD of B, and the data in its left singular vectors."""

    singular: np.ndarray
    data: np.ndarray
    right: np.ndarray
    basis: np.ndarray

    @property
    def nodes(self) -> Nodes:
        return merged(Nodes(np.append(self.singular**2, gcv.SMALLEST), self.data**2))

    def solution(self, lam: float) -> np.ndarray:
        return (self.singular * self.data[:-1] * Filter(self.singular**2, 1, lam).inverse) @ self.right @ self.basis


class _Run:
    """The bidiagonalisations of W^½ H L⁻¹ for one frame: from its data, and from the probes of the trace."""

    def __init__(
        self, blur: BlurOperator, invert: Operator, smoothing: SceneSmoothing, frame: Frame, options: Options
    ) -> None:
        self._smoothing = smoothing
        self._blur, self._invert, self._options = blur, invert, options
        self._root = np.sqrt(1.0 if frame.weights is None else frame.weights)
        size = math.prod(blur.scene_shape)
        starts = [self._root * frame.image, *quadrature.probes(frame)]
        self.capacity = min(size, _MAX_STEPS, max(_MAX_BASIS_BYTES // (8 * size * len(starts)), 10))
        self._processes = [
            _Bidiagonalisation(self._apply, self._adjoint, s.ravel(), size, self.capacity) for s in starts
        ]

    def _scene(self, vector: np.ndarray) -> np.ndarray:
        return self._invert(vector.reshape(self._blur.scene_shape))

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        return (self._root * self._blur.apply(self._scene(vector), self._options.workers)).ravel()

    def _adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self._invert(
            self._blur.adjoint(self._root * vector.reshape(self._blur.shape), self._options.workers)
        ).ravel()

    def step(self) -> bool:
        """Take a step. True if that was the last that can change anything."""
        for process in self._processes:
            process.step()
        return all(process.exhausted for process in self._processes)

    def evaluate(self) -> tuple[Spectrum, criteria.Choice, np.ndarray]:
        """The projected problem's spectrum, its λ and its image."""
        data, *probes = (process.project() for process in self._processes)
        counts = merged(*(probe.nodes for probe in probes))
        spectrum = Spectrum(data.nodes, Traces(Nodes(counts.ratios, counts.weights / len(probes))))
        choice = criteria.apply_rule(spectrum, self._options)
        scene = self._smoothing(self._scene(data.solution(choice.lam)), self._options.workers)
        return spectrum, choice, np.ascontiguousarray(scene[self._blur.frame])

    def image(self) -> np.ndarray:
        return self.evaluate()[2]


def _chosen(result: Result, choice: criteria.Choice) -> Result:
    return dataclasses.replace(result, **choice._replace(warnings=choice.warnings + result.warnings)._asdict())


class HybridSolver(ConjugateGradientSolver):
    """Iterates until λ and the image settle. If the basis fills its memory first, conjugate gradients take over."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._blur: BlurOperator
        if problem.boundary == "unknown" and problem.blur.psf is not None:
            self._blur = TorusBlur(problem.shape, problem.psf, np.dtype(float), problem.workers)
            boundary = "periodic"
        else:
            boundary = problem.boundary
            self._blur = problem.blur.operator(boundary, np.dtype(float), problem.workers)
        self._invert = inverse_penalty(Penalty(problem.penalty, self._blur.scene_shape, boundary))
        self._smoothing = SceneSmoothing(problem.target, self._blur.scene_shape, boundary, problem.workers)

    def _handed_over(self, frame: Frame, decision: Decision, options: Options, steps: int) -> Result:
        """The result of conjugate gradients, after so many steps of this method."""
        choice = criteria.Choice(decision.lam)
        if decision.rule is not Rule.GIVEN:
            choice = criteria.follow_rule(lambda lam: self.spectrum_near(frame, lam, options), decision.lam, options)
        rest = super().solve(frame, decision._replace(lam=choice.lam), options)
        return _chosen(dataclasses.replace(rest, method="hybrid+cg", iterations=steps + rest.iterations), choice)

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        lam = float(decision.lam) if decision.rule is Rule.GIVEN else None
        if lam is not None and BeamStep.of(self.problem, frame.weights, lam):
            return super().solve(frame, decision, options)  # at so small a λ the basis would never settle
        rule = dataclasses.replace(options, rule=decision.rule, lam=lam)
        run = _Run(self._blur, self._invert, self._smoothing, frame, rule)
        tolerance = _RULE_TOLERANCE if lam is None else self._tolerance(frame, decision, lam)
        monitor = Monitor(tolerance, options.max_iterations, options.callback)
        while monitor.is_running:
            if (steps := monitor.steps) == run.capacity:
                remaining = dataclasses.replace(options, max_iterations=options.max_iterations - steps)
                return self._handed_over(frame, decision, remaining, steps)
            is_exhausted = run.step()
            if monitor.count(run.image):
                monitor.converged = is_exhausted
                if not is_exhausted and monitor.is_due():
                    monitor.check_change(run.image(), None)
        spectrum, choice, image = run.evaluate()
        sigma, dof = spectrum.noise_and_dof(choice.lam)
        sigma = decision.noise.sigma if decision.noise else sigma
        return _chosen(monitor.result(image, choice.lam, sigma, dof, self.problem.boundary, "hybrid"), choice)
