"""The table of methods. The library, the command and docs/solvers.md all follow it.

A new solver is one file that follows ``protocol.Solver``, and one row here. This module imports nothing heavy.
"""

from typing import NamedTuple

from ..common.options import EXPLICIT_BOUNDARIES, PENALTIES, QUADRATIC_PENALTIES, RULES

#: Stands in ``Method.lam`` for any number.
NUMBER = "a number"
#: What a method may need of the ``psf`` argument, in the words of its error message.
ANY_PSF, ONE_PSF, ONE_2D_PSF, SYMMETRIC_PSF, SEPARABLE_PSF = (
    "any psf",
    "one psf",
    "one 2-D psf",
    "one psf that is symmetric about each axis",
    "a separable psf",
)


class Method(NamedTuple):
    """What a method accepts and needs. The first of its ``boundaries`` is what ``boundary="auto"`` means for it."""

    #: ``module:name`` in this package of what makes the solver from a ``Problem``. Without one, the fastest exact
    #: solver runs, on the problem that ``approximation`` makes if there is that.
    solver: str | None
    summary: str
    psf: str = ANY_PSF
    boundaries: tuple[str, ...] = ("unknown", *EXPLICIT_BOUNDARIES)
    penalties: tuple[str, ...] = QUADRATIC_PENALTIES  #: empty if it uses none
    lam: tuple[str, ...] = (NUMBER, *RULES)
    direct: bool = False  #: it takes no steps, and so no mask or weights
    approximation: str | None = None
    constrained: bool = False  #: it takes the options that make the problem non-linear

    @property
    def linear(self) -> bool:
        """Whether it solves eq. 12, and so has a noise map and an effective PSF."""
        return NUMBER in self.lam and not self.constrained

    @property
    def needs(self) -> str:
        """What it asks of the problem, or an empty string."""
        needs = [self.psf] if self.psf != ANY_PSF else []
        if self.constrained:
            needs.append("nonnegative, poisson or penalty='tv'")
        if len(self.boundaries) == 1:
            needs.append(f"boundary={self.boundaries[0]!r}")
        elif "unknown" not in self.boundaries:
            needs.append("a boundary other than 'unknown'")
        return ", ".join(needs + [f"penalty={name!r}" for name in self.penalties if len(self.penalties) == 1])


_NO_CV = (NUMBER, "auto", "gcv", "lcurve", "discrepancy")
_STOPPING_RULES = ("auto", "gcv", "discrepancy")

METHODS = {
    "auto": Method(None, "The fastest exact solver"),
    "dct": Method("direct.solver:by_transform", "Direct", SYMMETRIC_PSF, ("reflexive",), direct=True),
    "fft": Method("direct.solver:by_transform", "Direct", ONE_PSF, ("periodic",), direct=True),
    "kronecker": Method(
        "direct.solver:by_singular_vectors",
        "Direct, by SVDs",
        SEPARABLE_PSF,
        EXPLICIT_BOUNDARIES,
        ("identity",),
        direct=True,
    ),
    "cg": Method("cg.solver:ConjugateGradientSolver", "Preconditioned conjugate gradients", lam=_NO_CV),
    "hybrid": Method("cg.hybrid:HybridSolver", "Golub–Kahan, with rules applied to the projected problem", lam=_NO_CV),
    "symmetric-approx": Method(
        None,
        "Solves for the mean of the PSF's flips",
        ONE_PSF,
        ("reflexive",),
        approximation="direct.approximations:symmetric",
    ),
    "kronecker-approx": Method(
        None,
        "Solves for the nearest separable PSF",
        ONE_2D_PSF,
        EXPLICIT_BOUNDARIES,
        approximation="direct.approximations:separable",
    ),
    "admm": Method(
        None,
        "Alternating directions, from the linear solution",
        penalties=PENALTIES,
        lam=(NUMBER, "auto"),
        constrained=True,
    ),
    "cgls": Method("truncated.solver:CGLS", "Stopped early", penalties=(), lam=_STOPPING_RULES),
    "landweber": Method("truncated.solver:Landweber", "Stopped early", penalties=(), lam=_STOPPING_RULES),
    "richardson-lucy": Method(
        "truncated.richardson_lucy:RichardsonLucy", "Stopped early", penalties=(), lam=_STOPPING_RULES
    ),
}
