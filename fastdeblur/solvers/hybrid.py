"""The hybrid method: Golub-Kahan bidiagonalisation, with λ chosen on the projected problem at each check.

Plain GCV on the projected problem counts each of its k singular values once, and fails until k is large. Here the
trace is weighted instead: a second bidiagonalisation, from random signs, measures how many modes of the full
problem each projected value stands for.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy.fft

from ..common.result import Result
from ..kernels import gcv
from ..operators.eigenvalues import laplacian_eigenvalues
from ..operators.factory import operator_for
from ..operators.penalty import Penalty
from ..regularization import rules
from ..regularization.rules import Choice
from ..regularization.spectrum import Nodes, Spectrum, merged
from . import quadrature, robust
from .cg import IterativeSolver, stopped_short
from .krylov import Operator, keep_going
from .protocol import Frame, Problem, Request

_BASIS_BYTES = 512 << 20
_MOST_STEPS = 600
_GIVEN_TOLERANCE, _CHOSEN_TOLERANCE = 1e-6, 1e-3


def _inverse_penalty(penalty: Penalty) -> Operator:
    """L⁻¹, which turns the penalty into the identity. A constant, which L ignores, gets a negligible penalty."""
    if penalty.name == "identity":
        return lambda scene: scene
    shift, stretch = {"reflexive": (0, 2), "periodic": (0, 1), "zero": (1, 2)}[penalty.boundary]
    terms = [laplacian_eigenvalues(np.arange(n) + shift, stretch * (n + shift)) for n in penalty.shape]
    values = np.maximum(functools.reduce(np.add.outer, terms), 1e-4 / max(penalty.shape) ** 2)
    if penalty.boundary == "periodic":
        return lambda scene: scipy.fft.ifftn(scipy.fft.fftn(scene) / values).real
    if penalty.boundary == "zero":
        return lambda scene: scipy.fft.idstn(scipy.fft.dstn(scene, 1) / values, 1)
    return lambda scene: scipy.fft.idctn(scipy.fft.dctn(scene) / values)


class _Bidiagonalisation:
    """A V = U B for flat vectors, with the first column of U along ``start`` and V reorthogonalised."""

    def __init__(self, apply: Operator, adjoint: Operator, start: np.ndarray, size: int, capacity: int) -> None:
        self._apply, self._adjoint = apply, adjoint
        self._basis, self._matrix = np.empty((capacity, size)), np.zeros((capacity + 1, capacity))
        self._length = float(np.linalg.norm(start))
        self._left = start / (self._length or 1)
        self.steps, self.exhausted = 0, self._length == 0

    def step(self) -> None:
        if self.exhausted:
            return
        step, known, vector = self.steps, self._basis[: self.steps], self._adjoint(self._left)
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

    def project(self) -> tuple[Nodes, Operator]:
        """The projected problem's nodes, and a function from λ to its solution."""
        steps = self.steps
        left, singular, right = np.linalg.svd(self._matrix[: steps + 1, :steps])
        data = self._length * left[0]
        nodes = merged(Nodes(np.append(singular**2, gcv.SMALLEST), data**2))
        return (
            nodes,
            lambda lam: (singular * data[:steps] / (singular**2 + lam * lam)) @ right @ self._basis[:steps],
        )


class HybridSolver(IterativeSolver):
    """Iterates until λ and the image settle. If the basis fills its memory first, conjugate gradients take over."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._blur = operator_for(problem.model, problem.shape, problem.boundary, np.dtype(float), problem.workers)
        self._invert = _inverse_penalty(Penalty(problem.penalty, self._blur.scene_shape, problem.boundary))

    def solve(self, frame: Frame, request: Request) -> Result:
        blur, workers = self._blur, request.workers
        doubts: tuple[str, ...] = ()
        if request.lam == "auto":
            estimate = robust.Estimate(rough := self.spectrum(frame, request), self._bandwidth)
            if (choice := estimate.checked(None)).warnings or rules.is_featureless(rough):
                request, doubts = dataclasses.replace(request, lam=choice.lam), choice.warnings
        rule = dataclasses.replace(request, lam="gcv") if request.lam == "auto" else request
        root = 1.0 if frame.weights is None else np.sqrt(frame.weights)

        def apply(vector: np.ndarray) -> np.ndarray:
            return (root * blur.apply(self._invert(vector.reshape(blur.scene_shape)), workers)).ravel()

        def adjoint(vector: np.ndarray) -> np.ndarray:
            return self._invert(blur.adjoint(root * vector.reshape(blur.shape), workers)).ravel()

        size, share = math.prod(blur.scene_shape), 1 / quadrature.probe_count(frame)
        starts = [root * frame.image, *quadrature.probes(frame)]
        capacity = min(size, _MOST_STEPS, max(_BASIS_BYTES // (8 * size * len(starts)), 10))
        data, *probes = (_Bidiagonalisation(apply, adjoint, start.ravel(), size, capacity) for start in starts)

        def evaluate() -> tuple[Spectrum, Choice, np.ndarray]:
            energy, solution = data.project()
            counts = merged(*(probe.project()[0] for probe in probes))
            spectrum = Spectrum(energy, Nodes(counts.ratios, counts.weights * share))
            choice = rules.choose(spectrum, rule)
            scene = self._invert(solution(np.array(choice.lam)).reshape(blur.scene_shape))
            return spectrum, choice, np.ascontiguousarray(scene[blur.frame])

        tolerance = _CHOSEN_TOLERANCE if isinstance(request.lam, str) else _GIVEN_TOLERANCE
        earlier, checkpoint, converged = None, 4, False
        for step in range(1, min(capacity, request.max_iterations) + 1):
            for process in (data, *probes):
                process.step()
            if not keep_going(request.callback, lambda: evaluate()[2]):
                break
            finished = all(process.exhausted for process in (data, *probes))
            if finished or step == checkpoint:
                image = evaluate()[2]
                settled = earlier is not None and np.linalg.norm(image - earlier) <= tolerance * np.linalg.norm(
                    image - image.mean()
                )
                if converged := bool(finished or settled):
                    break
                earlier, checkpoint = image, max(checkpoint * 5 // 4, checkpoint + 3)
        else:
            if step < request.max_iterations:
                rest = super().solve(frame, dataclasses.replace(request, max_iterations=request.max_iterations - step))
                return dataclasses.replace(
                    rest,
                    method="hybrid+cg",
                    iterations=step + rest.iterations,
                    warnings=doubts + rest.warnings,
                )
        spectrum, (lam, curve, criterion, warnings), image = evaluate()
        warnings = doubts + warnings + (() if converged else (stopped_short(step),))
        sigma, dof = spectrum.noise_and_dof(lam)
        return Result(
            image,
            lam,
            sigma,
            dof,
            self.problem.boundary,
            "hybrid",
            step,
            converged,
            curve,
            criterion,
            warnings,
        )
