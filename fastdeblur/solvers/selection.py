"""Which solver runs, for a problem and then for each frame."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..common.options import APPROXIMATE, DIRECT, TRUNCATED
from ..operators.kronecker_product import kronecker_approximation
from ..psf.invariant import PSF, scaled
from ..psf.model import Model
from ..psf.separable import SeparableBlur
from .cg import IterativeSolver
from .direct import spectral_solver
from .early_stopping import TruncatedSolver
from .hybrid import HybridSolver
from .kronecker import kronecker_solver
from .protocol import EdgesDoNotFit, Frame, Problem, Solver

Value = TypeVar("Value")

_LONGEST_SVD = 2048  # beyond this side, conjugate gradients cost less than the SVD
_NEEDS = {
    "dct": "boundary='reflexive' and one psf that is symmetric about each axis",
    "fft": "boundary='periodic' and one psf",
    "kronecker": "a separable psf, penalty='identity' and a boundary other than 'unknown'",
    "symmetric-approx": "boundary='reflexive' and one psf",
    "kronecker-approx": "one 2-D psf and a boundary other than 'unknown'",
}


def _allows(problem: Problem, method: str) -> bool:
    model, boundary = problem.model, problem.boundary
    if method == "kronecker":
        usable = problem.penalty == "identity" and boundary != "unknown"
        return usable and (isinstance(model, SeparableBlur) or (isinstance(model, PSF) and model.factors is not None))
    if not isinstance(model, PSF):
        return False
    if method == "kronecker-approx":
        return len(problem.shape) == 2 and boundary != "unknown"
    if method == "fft":
        return boundary == "periodic"
    return boundary == "reflexive" and (method == "symmetric-approx" or model.symmetric)


def _direct_method(problem: Problem) -> str | None:
    worth_it = isinstance(problem.model, SeparableBlur) or max(problem.shape) <= _LONGEST_SVD
    return next((method for method in DIRECT[: 3 if worth_it else 2] if _allows(problem, method)), None)


def _boundary_for(model: Model, boundary: str, method: str) -> str:
    if boundary == "unknown" and isinstance(model, SeparableBlur):
        raise ValueError("boundary='unknown' needs a PSF; a SeparableBlur's matrices already hold their boundary")
    if boundary != "auto":
        return boundary
    if method == "fft":
        return "periodic"
    return "reflexive" if method in _NEEDS or isinstance(model, SeparableBlur) else "unknown"


def _approximated(problem: Problem, method: str, normalize: bool) -> Problem:
    assert isinstance(problem.model, PSF)
    if method == "symmetric-approx":
        return dataclasses.replace(problem, model=problem.model.flip_mean)
    nearest = kronecker_approximation(problem.model, problem.shape, problem.boundary)
    return dataclasses.replace(problem, model=PSF(scaled(nearest.values, normalize), nearest.center))


class Selection:
    """The solvers of one problem: a direct one if there is any, and a general one that is planned when needed."""

    def __init__(self, problem: Problem, method: str, normalize: bool, weighted: bool) -> None:
        self.method = method
        automatic = problem.boundary == "auto" and method == "auto"
        problem = dataclasses.replace(problem, boundary=_boundary_for(problem.model, problem.boundary, method))
        if method in _NEEDS and not _allows(problem, method):
            raise ValueError(f"method={method!r} needs {_NEEDS[method]}; method='auto' solves any problem exactly")
        if method in APPROXIMATE:
            problem = _approximated(problem, method, normalize)
        self.problem = problem
        self._general: Solver | None = None
        self._direct: Solver | None = None
        mirrored = dataclasses.replace(problem, boundary="reflexive")
        direct = method if method in DIRECT else _direct_method(problem) if method in ("auto", *APPROXIMATE) else None
        if weighted:
            self._refuse_if_direct()
        elif automatic and _allows(mirrored, "dct"):
            self._direct = spectral_solver(mirrored, tentative=True)
        elif direct is not None:
            self._direct = kronecker_solver(problem) if direct == "kronecker" else spectral_solver(problem)
        if self._direct is None:
            self.general()

    def _refuse_if_direct(self) -> None:
        if self.method in DIRECT:
            raise ValueError(f"method={self.method!r} cannot take a mask, weights or NaN; use method='auto'")

    def general(self) -> Solver:
        """The solver that takes any frame. Two threads may both plan it, which only wastes time."""
        if self._general is None:
            if self.method in TRUNCATED:
                self._general = TruncatedSolver(self.problem, self.method)
            else:
                self._general = (HybridSolver if self.method == "hybrid" else IterativeSolver)(self.problem)
        return self._general

    def is_direct(self, weights: np.ndarray | None) -> bool:
        """Whether a frame with these weights goes to the direct solver first."""
        return self._direct is not None and weights is None

    def first(self, weights: np.ndarray | None) -> Solver:
        """The solver that a frame with these weights goes to first."""
        if self._direct is not None and weights is None:
            return self._direct
        self._refuse_if_direct()
        return self.general()

    def run(self, frame: Frame, action: Callable[[Solver, Frame], Value]) -> Value:
        """Apply ``action`` with the right solver. The general ones get float64."""
        if self.is_direct(frame.weights):
            try:
                return action(self.first(None), frame)
            except EdgesDoNotFit:
                pass
        else:
            self._refuse_if_direct()
        return action(self.general(), Frame(np.array(frame.image, np.float64, order="C"), frame.weights))
