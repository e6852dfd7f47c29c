"""The options of a call, once they are parsed. This module imports nothing heavy, so that ``--help`` is quick."""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


class Rule(enum.Enum):
    """How λ is chosen. The values are those of the ``lam`` argument."""

    GIVEN = "a number"
    AUTO = "auto"
    GCV = "gcv"
    CV = "cv"
    LCURVE = "lcurve"
    DISCREPANCY = "discrepancy"


EXPLICIT_BOUNDARIES = ("reflexive", "periodic", "zero")
BOUNDARIES = ("auto", *EXPLICIT_BOUNDARIES, "unknown", "padded")
QUADRATIC_PENALTIES = ("laplacian", "identity")
BLUR_MODELS = ("auto", "shake", "motion", "disk", "gaussian")  #: of ``estimate_psf``
ADAPTIVE = "adaptive"
KINDS = ("sky", "specimen", "picture")
LIGHTS = ("encoded", "linear", "auto")
RULES = tuple(rule.value for rule in Rule if rule is not Rule.GIVEN)

Callback = Callable[[Any], object]


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of ``deblur`` other than the image, the PSF, the mask and the weights.

    ``pipeline.arguments.checked_options`` makes it.
    """

    rule: Rule = Rule.AUTO
    lam: float | None = None  #: the caller's for ``Rule.GIVEN``; with ``Rule.AUTO``, that of the frame's pool
    boundary: str | None = None  #: None to choose it from the data
    padded: bool = False  #: whether an unknown boundary has the narrow pad of ``boundary="padded"``
    penalty: str = "laplacian"
    method: str = "auto"  #: a key of ``solvers.methods.METHODS``
    center: Sequence[float] | str | None = None
    normalize: bool = True
    sigma: float | None = None
    gcv_factor: float = 1.0
    workers: int = 1
    callback: Callback | None = None
    max_iterations: int = 5000
    pooled: bool = False
    target: Any = None  #: as given, until ``pipeline.plan.with_target`` makes a ``psf.target.Target`` of it
    nonnegative: bool = False
    background: Any = 0.0  #: a number, an array, or None to measure it
    poisson: bool = False
    auto_mask: bool = False  #: ``mask="auto"``
    fill: bool | str = False
    check: bool = False

    @property
    def bounded(self) -> bool:
        """Whether the scene must stay at or above the background."""
        return self.nonnegative or self.poisson or self.penalty == "multiscale"

    @property
    def adaptive(self) -> bool:
        """Whether the linear solution is refined by local shrinkage."""
        return self.penalty == ADAPTIVE

    @property
    def is_gated(self) -> bool:
        """Whether a source that the PSF does not explain is left as it is, and so cannot ring."""
        return self.check and self.penalty == "multiscale"

    @property
    def nonlinear(self) -> str:
        """An option that makes the problem non-linear, as a message would name it; or an empty string."""
        if self.nonnegative or self.poisson:
            return "`poisson=True`" if self.poisson else "`nonnegative=True`"
        return "" if self.penalty in QUADRATIC_PENALTIES else f"`penalty={self.penalty!r}`"

    @property
    def quadratic_penalty(self) -> str:
        """The penalty of the linear problem, from whose solution a non-linear solve starts."""
        return self.penalty if self.penalty in QUADRATIC_PENALTIES else "laplacian"
