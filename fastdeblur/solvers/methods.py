"""The tables of methods and of penalties. The library, the command and docs/solvers.md all follow them.

A new solver is one file that follows ``protocol.Solver``, and one row here. This module imports nothing heavy.
"""

import enum
import importlib
from typing import Any, NamedTuple

from ..common.options import ADAPTIVE, EXPLICIT_BOUNDARIES, QUADRATIC_PENALTIES, Options, Rule

#: For each penalty, ``module:name`` of its term in ADMM. The quadratic ones have linear solvers as well.
PENALTY_TERMS = {
    "laplacian": "splitting.terms.quadratic:QuadraticPenalty",
    "identity": "splitting.terms.quadratic:QuadraticPenalty",
    "tv": "splitting.terms.total_variation:TotalVariation",
}
#: The last two have no term, because they minimise no objective.
PENALTIES = (*PENALTY_TERMS, ADAPTIVE, "multiscale")


def load(place: str | None) -> Any:
    """Import what a table names as ``module:name``."""
    module, name = str(place).split(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)


class Needs(enum.Enum):
    """What a method needs of the ``psf`` argument, in the words of its error message."""

    ANY_PSF = "any psf"
    ONE_PSF = "one psf"
    ONE_2D_PSF = "one 2-D psf"
    SYMMETRIC_PSF = "one psf that is symmetric about each axis"
    SEPARABLE_PSF = "a separable psf"


class Method(NamedTuple):
    """What a method accepts and needs. The first of its ``boundaries`` is what ``boundary="auto"`` means for it."""

    #: ``module:name`` in this package of what makes the solver from a ``Problem``. Without one, the fastest exact
    #: solver runs, on the problem that ``approximation`` makes if there is that.
    solver: str | None
    summary: str
    psf: Needs = Needs.ANY_PSF
    boundaries: tuple[str, ...] = ("unknown", *EXPLICIT_BOUNDARIES)
    penalties: tuple[str, ...] = QUADRATIC_PENALTIES  #: empty if it uses none
    rules: tuple[Rule, ...] = tuple(Rule)
    direct: bool = False  #: it takes no steps, and so no mask or weights
    approximation: str | None = None
    constrained: bool = False  #: it takes the options that make the problem non-linear
    automatic: bool = False  #: it stands for whichever method suits the problem
    projects: bool = False  #: it applies a named rule for λ itself, to its projected problem
    multiplicative: bool = False  #: with ``lam="auto"`` it has momentum, takes a bound, and stops by cross-validation
    needs_survey: bool = False  #: its stopping rule uses the survey's noise level

    @property
    def linear(self) -> bool:
        """Whether it solves eq. 12, and so has a noise map and an effective PSF."""
        return Rule.GIVEN in self.rules and not self.constrained

    @property
    def stops_early(self) -> bool:
        """Whether it has no λ, and regularises by the number of its steps."""
        return Rule.GIVEN not in self.rules

    @property
    def needs(self) -> str:
        """What it asks of the problem, or an empty string."""
        needs = [self.psf.value] if self.psf is not Needs.ANY_PSF else []
        if self.constrained:
            needs.append("`nonnegative`, `poisson` or `penalty='tv'`")
        if len(self.boundaries) == 1:
            needs.append(f"`boundary={self.boundaries[0]!r}`")
        elif "unknown" not in self.boundaries:
            needs.append("a boundary other than 'unknown'")
        return ", ".join(needs + [f"`penalty={name!r}`" for name in self.penalties if len(self.penalties) == 1])


_NO_CV = tuple(rule for rule in Rule if rule is not Rule.CV)
_STOPPING_RULES = Rule.AUTO, Rule.GCV, Rule.DISCREPANCY

METHODS = {
    "auto": Method(None, "The fastest exact solver", automatic=True),
    "dct": Method("direct.solver:by_transform", "Direct", Needs.SYMMETRIC_PSF, ("reflexive",), direct=True),
    "fft": Method("direct.solver:by_transform", "Direct", Needs.ONE_PSF, ("periodic",), direct=True),
    "kronecker": Method(
        "direct.solver:by_singular_vectors",
        "Direct, by SVDs",
        Needs.SEPARABLE_PSF,
        EXPLICIT_BOUNDARIES,
        ("identity",),
        direct=True,
    ),
    "cg": Method("cg.solver:ConjugateGradientSolver", "Preconditioned conjugate gradients", rules=_NO_CV),
    "hybrid": Method(
        "cg.hybrid:HybridSolver",
        "Golub–Kahan, with rules applied to the projected problem",
        rules=_NO_CV,
        projects=True,
    ),
    "symmetric-approx": Method(
        None,
        "Solves for the mean of the PSF's flips",
        Needs.ONE_PSF,
        ("reflexive",),
        approximation="direct.approximations:symmetric",
    ),
    "kronecker-approx": Method(
        None,
        "Solves for the nearest separable PSF",
        Needs.ONE_2D_PSF,
        EXPLICIT_BOUNDARIES,
        approximation="direct.approximations:separable",
    ),
    "admm": Method(
        None,
        "Alternating directions, from the linear solution",
        penalties=tuple(PENALTY_TERMS),
        rules=(Rule.GIVEN, Rule.AUTO),
        constrained=True,
    ),
    "cgls": Method("truncated.solver:CGLS", "Stopped early", penalties=(), rules=_STOPPING_RULES, needs_survey=True),
    "landweber": Method("truncated.solver:Landweber", "Stopped early", penalties=(), rules=_STOPPING_RULES),
    "richardson-lucy": Method(
        "truncated.richardson_lucy:RichardsonLucy",
        "Stopped early",
        penalties=(),
        rules=_STOPPING_RULES,
        multiplicative=True,
    ),
}

#: What ``Result.method`` calls the methods that only the automatic choice runs, by their penalty.
OWN_METHODS = {ADAPTIVE: ADAPTIVE, "multiscale": "richardson-lucy"}
MEAN_OF_TWO = "admm+richardson-lucy"
METHOD_NAMES = (*METHODS, ADAPTIVE, MEAN_OF_TWO)


def is_linear(options: Options) -> bool:
    """Whether the result is linear in the data, at a given λ."""
    return METHODS[options.method].linear and not options.nonlinear


def holds_target(options: Options) -> bool:
    """Whether there is a target that λ must hold. A non-linear estimate is only shown through its target."""
    return options.target is not None and is_linear(options)
