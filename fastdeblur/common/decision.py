"""What ``pipeline.choose`` decides, and a solver carries out."""

import math
from typing import Any, NamedTuple

from .options import Rule
from .result import Curve
from .warnings import Notices


class Route(NamedTuple):
    """A solver and the boundary that it assumes. A ``direct`` one takes no steps, and needs every pixel."""

    method: str
    boundary: str
    direct: bool = False


class Noise(NamedTuple):
    """The noise of a frame, and what a λ makes of it. Each field is a root mean square over pixels."""

    sigma: Any  #: in the data, for a pixel of weight 1
    residual: Any = 0.0  #: of g - Hf, away from the edges
    restored: Any = 0.0  #: in the result
    contrast: Any = 0.0  #: of the result itself, about its mean


class Blend(NamedTuple):
    """How ``penalty="adaptive"`` refines the linear solution."""

    shares: tuple[float, ...] = ()  #: of each pass in the result; the rest is the linear solution's
    colour: tuple[float, float] = (0.0, 0.0)  #: of the noise, as ``Estimate.noise_colour`` gives it
    weight: float = 1.0  #: the weight that the passes assume for every pixel


class Decision(NamedTuple):
    """How to restore a frame. For a stack of frames each number is an array, as in a ``Result``."""

    route: Route
    lam: Any
    #: ``Rule.GIVEN`` if ``lam`` is final. Otherwise the solver applies this rule as it iterates: the hybrid method to
    #: its projected problem, a truncated iteration to its step count, and ADMM to the strength of its penalty.
    rule: Rule = Rule.GIVEN
    noise: Noise | None = None  #: from the survey; without it, the solver estimates σ from its residual (eq. A.4)
    exact: bool = True  #: whether to iterate to convergence, or only until the rest is hidden by the noise
    linear_lam: float = math.nan  #: a non-linear solve starts from the linear solution at this λ
    background: Any = None  #: the lower bound of the scene, if there is one
    steps: int = 0  #: of Richardson-Lucy with momentum; 0 for any other method
    with_admm: bool = False  #: whether the result of those steps is averaged with ADMM's
    blend: Blend | None = None  #: for ``penalty="adaptive"``, whose ``lam`` is the linear one
    curve: Curve | None = None
    criterion: str = ""
    warnings: Notices = ()
    unusual: Any = False  #: which frames of a stack got a warning or cannot take the route, and so go alone
