"""Which solvers a problem has, by the table of methods."""

import dataclasses
import importlib
import math
from typing import Any

import numpy as np

from ..common.options import Options
from ..psf.kernel import PSF, scaled
from ..psf.model import Model, local_psfs
from ..psf.separable import SeparableBlur
from ..regularization import known_beam
from ..runtime.forking import cached_property
from . import methods
from .direct.solver import DirectSolver
from .methods import METHODS, Method
from .protocol import Problem
from .splitting.solver import AdmmSolver

# An SVD costs the cube of each side. It repays that, against conjugate gradients, up to this much a pixel, which
# is a square of 2048; and whenever it is over in milliseconds.
_SVD_WORK_PER_PIXEL, _NEGLIGIBLE_SVD_WORK = 4096, 160**3


def _load(place: str) -> Any:
    module, name = place.split(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


def _is_kind(model: Model, kind: str) -> bool:
    if not isinstance(model, PSF):
        return kind == methods.ANY_PSF or (kind == methods.SEPARABLE_PSF and isinstance(model, SeparableBlur))
    if kind == methods.SEPARABLE_PSF:
        return model.factors is not None
    return model.symmetric if kind == methods.SYMMETRIC_PSF else kind != methods.ONE_2D_PSF or model.values.ndim == 2


def _accepts(method: Method, problem: Problem) -> bool:
    suits = problem.boundary in method.boundaries and (problem.penalty in method.penalties or not method.penalties)
    return suits and _is_kind(problem.model, method.psf)


def _direct_problem(problem: Problem) -> Problem | None:
    """The problem under the name of the first direct method that accepts it."""
    name = next((name for name, method in METHODS.items() if method.direct and _accepts(method, problem)), None)
    return None if name is None else dataclasses.replace(problem, method=name)


def _boundary_for(model: Model, options: Options) -> str:
    if options.boundary == "unknown" and isinstance(model, SeparableBlur):
        raise ValueError("boundary='unknown' needs a PSF; a SeparableBlur's matrices already hold their boundary")
    if options.boundary != "auto":
        return options.boundary
    usable = (
        name for name in METHODS[options.method].boundaries if name != "unknown" or not isinstance(model, SeparableBlur)
    )
    return next(usable)


class Selection:
    """A problem's direct solver, if it has one, and its general solver. Each is planned when first used.

    If ``tentative``, the direct solver is for a mirror boundary, which only some frames fit.
    """

    def __init__(self, shape: tuple[int, ...], model: Model, dtype: np.dtype, options: Options) -> None:
        #: The caller's method. A non-linear problem has the solvers of the linear one too, for its start.
        self.method = METHODS["admm" if options.nonlinear else options.method]
        self._penalty, self._nonlinear = options.penalty, dict[str, AdmmSolver]()
        if options.nonlinear:
            options = dataclasses.replace(options, method="auto", penalty=options.quadratic_penalty)
        method = METHODS[options.method]
        boundary = _boundary_for(model, options)
        problem = Problem(shape, model, boundary, options.penalty, options.method, dtype, options.workers)
        if not _accepts(method, problem):
            raise ValueError(
                f"method={problem.method!r} needs {method.needs}; method='auto' solves any problem exactly"
            )
        if method.approximation:
            nearest = _load(method.approximation)(problem)
            problem = dataclasses.replace(
                problem, model=dataclasses.replace(nearest, values=scaled(nearest.values, options.normalize))
            )
        #: Says if the target is out of reach.
        self.beam_warnings: tuple[str, ...] = ()
        if options.target is not None:
            psfs = local_psfs(problem.model, shape)
            beam, self.beam_warnings = known_beam.choose(psfs, options.target, shape, options.penalty)
            problem = dataclasses.replace(problem, target=options.target.psf, beam=beam)
        self.problem = problem

        mirrored = dataclasses.replace(problem, boundary="reflexive", method="dct")
        self.tentative = options.boundary == options.method == "auto" and _accepts(METHODS["dct"], mirrored)
        self._direct = mirrored if self.tentative else problem if method.direct else None
        if self._direct is None and method.solver is None:
            self._direct = _direct_problem(problem)
        self._slow_to_plan = (
            not method.direct
            and self._direct is not None
            and self._direct.method == "kronecker"
            and isinstance(problem.model, PSF)
            and sum(n**3 for n in shape) > max(_SVD_WORK_PER_PIXEL * math.prod(shape), _NEGLIGIBLE_SVD_WORK)
        )

    @property
    def has_direct(self) -> bool:
        """Whether some frames can be solved directly."""
        return self._direct is not None

    def goes_direct(self, weights: np.ndarray | None, lam: float | str) -> bool:
        """Whether a frame with these weights goes to the direct solver first. Only that one can cross-validate."""
        if weights is not None and self.method.direct:
            raise ValueError(f"method={self.problem.method!r} cannot take a mask, weights or NaN; use method='auto'")
        return weights is None and self.has_direct and (lam == "cv" or not self._slow_to_plan)

    @cached_property
    def direct(self) -> DirectSolver:
        """The direct solver."""
        assert self._direct is not None
        return _load(str(METHODS[self._direct.method].solver))(self._direct)

    @cached_property
    def general(self) -> Any:
        """The ``Solver`` that takes any frame. It is a ``LinearSolver`` if the method is linear."""
        return _load(str(self.method.solver or METHODS["cg"].solver))(self.problem)

    def nonlinear(self, boundary: str) -> AdmmSolver:
        """The solver of the non-linear problem with this boundary."""
        if boundary not in self._nonlinear:
            problem = dataclasses.replace(self.problem, boundary=boundary, penalty=self._penalty, method="admm")
            self._nonlinear[boundary] = AdmmSolver(problem)
        return self._nonlinear[boundary]

    def first(self, weights: np.ndarray | None, lam: float | str) -> Any:
        """The solver that a frame with these weights goes to first."""
        return self.direct if self.goes_direct(weights, lam) else self.general
