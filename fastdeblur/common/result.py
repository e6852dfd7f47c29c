"""What a solve returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class DeblurWarning(UserWarning):
    """The result may not be what was asked for: λ could not be chosen from the data, or a solve stopped short."""


class Curve(NamedTuple):
    """A criterion at values of λ around the chosen one."""

    lam: np.ndarray
    value: np.ndarray


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image and how it was made.

    For channels and batches, ``lam``, ``sigma``, ``dof``, ``iterations`` and ``converged`` are arrays with one
    value for each frame, and ``curve`` is a list for channels, and None for a batch unless λ was pooled.

    Attributes
    ----------
    image : the restoration, in the input's shape and units; NaN where the input was masked or NaN.
    lam : the λ of eq. 12; 0 for the truncated iterations, which have none.
    sigma : the noise's estimated standard deviation (eq. A.4). With weights, that of a pixel of weight 1.
    dof : the degrees of freedom of the fit, the trace of eq. 22.
    boundary, method : what ran. Where frames differ, the names are joined by "+".
    iterations : the steps that led to ``image``; 0 for a direct one.
    converged : False if an iteration stopped before its tolerance or its stopping rule was met.
    curve : ``(lam, value)`` of the criterion, for plots. The truncated iterations give it against the step
        number, and an iterative solve at a given λ has none.
    criterion : the name of what ``curve`` shows.
    warnings : the text of every ``DeblurWarning`` that the solve raised.
    """

    image: Any
    lam: Any
    sigma: Any
    dof: Any
    boundary: str
    method: str
    iterations: Any = 0
    converged: Any = True
    curve: Any = None
    criterion: str = ""
    warnings: tuple[str, ...] = ()
