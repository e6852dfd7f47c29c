"""What a solver is given, and what it provides."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..common.frame import Frame
from ..common.options import Options
from ..common.result import Result
from ..psf.kernel import PSF
from ..psf.model import Model
from ..regularization.known_beam import BeamChoice
from ..regularization.survey.expected_error import Estimate


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same from frame to frame. The boundary is never ``"auto"``, and ``dtype`` is the data's."""

    shape: tuple[int, ...]
    model: Model
    boundary: str
    penalty: str
    method: str
    dtype: np.dtype
    workers: int
    target: PSF | None = None  #: a linear solver returns its scene as this beam would show it
    beam: BeamChoice | None = None  #: what the target asks of λ


class Solver(Protocol):
    """One way to restore the frames of a ``Problem``. Solvers hold no state of a call, so threads may share them."""

    def solve(self, frame: Frame, options: Options, estimate: Estimate | None) -> Result:
        """Restore a frame. The image may be float64 whatever the data's type, and has no NaN.

        A linear solver is given the survey's ``estimate`` for ``lam="auto"``, and then uses its λ and σ̂. One that
        iterates is given it for the other rules too, as a place to start. One that stops early may ask for it.
        """


class LinearSolver(Solver, Protocol):
    """A solver of eq. 12."""

    def face_misfits(self, frame: Frame, lam: float, options: Options) -> np.ndarray:
        """``operators.faces.face_misfits`` of the residual at ``lam``, roughly."""

    def noise_map(self, lam: float, weights: np.ndarray | None, options: Options) -> np.ndarray:
        """The standard deviation of each restored pixel, for noise of variance ``1 / weights``."""
