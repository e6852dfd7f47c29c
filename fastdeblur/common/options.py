"""The record that carries the options of a call. This module imports nothing heavy, so that ``--help`` is quick."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

EXPLICIT_BOUNDARIES = ("reflexive", "periodic", "zero")
BOUNDARIES = ("auto", *EXPLICIT_BOUNDARIES, "unknown")
QUADRATIC_PENALTIES = ("laplacian", "identity")
PENALTIES = (*QUADRATIC_PENALTIES, "tv")
RULES = ("auto", "gcv", "cv", "lcurve", "discrepancy")

Callback = Callable[[Any], object]


class Whole(NamedTuple):
    """What a tile is told about its image, whose survey has already checked the floor and given its warnings."""

    linear_lam: float  #: where a non-linear solve starts
    chose_lam: bool  #: whether a number in ``Options.lam`` is an automatic choice, and not the caller's


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of ``deblur`` that are not arrays, as ``api.validation`` has checked them."""

    lam: float | str = "auto"
    boundary: str = "auto"
    penalty: str = "laplacian"
    method: str = "auto"
    center: Sequence[float] | str | None = None
    normalize: bool = True
    sigma: float | None = None
    gcv_factor: float = 1.0
    workers: int = 1
    callback: Callback | None = None
    max_iterations: int = 5000
    pooled: bool = False
    target: Any = None  #: as given, until the plan has made a ``psf.target.Target`` of it
    nonnegative: bool = False
    background: Any = 0.0  #: a number, an array or "auto"
    poisson: bool = False
    whole: Whole | None = None  #: for a tile

    @property
    def nonlinear(self) -> str:
        """An option that makes the problem non-linear, as a message would name it; or an empty string."""
        asked = {
            "poisson=True": self.poisson,
            "nonnegative=True": self.nonnegative,
            "penalty='tv'": self.penalty == "tv",
        }
        return next((name for name, is_set in asked.items() if is_set), "")

    @property
    def quadratic_penalty(self) -> str:
        """The penalty of the linear problem, from whose solution a non-linear solve starts."""
        return "laplacian" if self.penalty == "tv" else self.penalty
