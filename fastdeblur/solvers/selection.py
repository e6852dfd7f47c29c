"""Which solvers a problem has, by the table of methods."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..blurs.base import Blur
from ..blurs.invariant import InvariantBlur
from ..common.decision import Route
from ..common.options import Options, Rule
from ..common.warnings import Notices
from ..psf.kernel import scaled
from ..regularization import known_beam
from ..runtime.forking import cached_property
from .direct.solver import DirectSolver
from .methods import METHODS, Method, Needs, holds_target, load
from .protocol import Problem

_MAX_SVD_WORK_PER_PIXEL = 4096  # the cube of each side; it beats conjugate gradients up to a square of 2048
_NEGLIGIBLE_SVD_WORK = 160**3  # over in milliseconds


class Routes(NamedTuple):
    """The solvers that can take some data: a direct one if there is any, and one that always can.

    If their boundaries differ, the caller named none, and the direct solver's mirror has to fit the data.
    """

    direct: Route | None
    general: Route

    @property
    def first(self) -> Route:
        """The faster of the two."""
        return self.direct or self.general


def _has(blur: Blur, needs: Needs) -> bool:
    if needs is Needs.SEPARABLE_PSF:
        return blur.is_separable
    if needs is Needs.ANY_PSF or blur.psf is None:
        return needs is Needs.ANY_PSF
    return blur.psf.symmetric if needs is Needs.SYMMETRIC_PSF else needs is Needs.ONE_PSF or len(blur.shape) == 2


def _accepts(method: Method, problem: Problem) -> bool:
    suits = problem.boundary in method.boundaries and (problem.penalty in method.penalties or not method.penalties)
    return suits and _has(problem.blur, method.psf)


def _general_boundary(blur: Blur, method: Method, options: Options) -> str:
    if options.boundary == "unknown" and not blur.has_psfs:
        name = "padded" if options.padded else "unknown"
        raise ValueError(f"`boundary={name!r}` needs a PSF; a SeparableBlur's matrices already hold their boundary")
    return options.boundary or next(name for name in method.boundaries if name != "unknown" or blur.has_psfs)


def _direct_problem(problem: Problem, options: Options) -> Problem | None:
    """The problem as a direct solver would take it, under that solver's name."""
    method = METHODS[problem.method]
    mirrored = dataclasses.replace(problem, boundary="reflexive", method="dct")
    if (
        method.automatic
        and options.boundary is None
        and not problem.blur.central_psf.padded
        and _accepts(METHODS["dct"], mirrored)
    ):
        return mirrored
    names = METHODS if method.solver is None else [problem.method]
    name = next((name for name in names if METHODS[name].direct and _accepts(METHODS[name], problem)), None)
    return None if name is None else dataclasses.replace(problem, method=name)


class Solvers:
    """A problem's direct solver, if it has one, and its general solver. Each is planned when first used.

    A non-linear problem has those of the linear one too, for its start.
    """

    def __init__(self, blur: Blur, dtype: np.dtype, options: Options) -> None:
        self.method = METHODS["admm" if options.nonlinear else options.method]
        self._penalty, self._nonlinear = options.penalty, dict[tuple[type, str], Any]()
        name = "auto" if options.nonlinear else options.method
        method = METHODS[name]
        boundary = _general_boundary(blur, method, options)
        problem = Problem(blur, boundary, options.quadratic_penalty, name, dtype, options.workers)
        if not _accepts(method, problem):
            raise ValueError(f"`method={name!r}` needs {method.needs}; `method='auto'` solves any problem exactly")
        if method.approximation:
            nearest = load(method.approximation)(problem)
            nearest = dataclasses.replace(nearest, values=scaled(nearest.values, options.normalize))
            problem = dataclasses.replace(problem, blur=InvariantBlur(blur.shape, nearest))
        #: Says if the target is out of reach.
        self.beam_warnings: Notices = ()
        if holds_target(options):
            psfs = problem.blur.local_psfs
            beam, self.beam_warnings = known_beam.lam_for_target(psfs, options.target, blur.shape, options.penalty)
            problem = dataclasses.replace(problem, target=options.target.psf, beam=beam)
        self.problem, self._direct = problem, _direct_problem(problem, options)
        self._general_route = Route(name if method.solver else "cg", boundary)
        self._direct_route = Route(self._direct.method, self._direct.boundary, True) if self._direct else None
        svd_work = sum(length**3 for length in blur.shape)
        self._avoids_svd = (
            not method.direct
            and problem.blur.has_psfs
            and getattr(self._direct, "method", None) == "kronecker"
            and svd_work > max(_MAX_SVD_WORK_PER_PIXEL * math.prod(blur.shape), _NEGLIGIBLE_SVD_WORK)
        )

    def routes(self, weights: np.ndarray | None, rule: Rule = Rule.GIVEN) -> Routes:
        """Those for a frame with these weights. Only a direct solver can cross-validate, however slow it is to plan."""
        if weights is not None and self.method.direct:
            raise ValueError(
                f"`method={self.problem.method!r}` cannot take a mask, weights or NaN; use `method='auto'`"
            )
        is_direct = weights is None and (rule is Rule.CV or not self._avoids_svd)
        return Routes(self._direct_route if is_direct else None, self._general_route)

    def on(self, route: Route) -> Any:
        """The solver of one of its ``routes``."""
        return self.direct if route.direct else self.general

    @cached_property
    def direct(self) -> DirectSolver:
        """The direct solver."""
        assert self._direct is not None
        return load(METHODS[self._direct.method].solver)(self._direct)

    @cached_property
    def general(self) -> Any:
        """The ``Solver`` that takes any frame."""
        return load(METHODS[self._general_route.method].solver)(self.problem)

    def nonlinear_problem(self, boundary: str) -> Problem:
        """The problem with the caller's penalty, and this boundary."""
        return dataclasses.replace(self.problem, boundary=boundary, penalty=self._penalty, method="admm")

    def nonlinear(self, kind: type, boundary: str) -> Any:
        """A solver of that problem."""
        if (kind, boundary) not in self._nonlinear:
            self._nonlinear[kind, boundary] = kind(self.nonlinear_problem(boundary))
        return self._nonlinear[kind, boundary]
