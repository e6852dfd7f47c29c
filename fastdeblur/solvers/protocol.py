"""What a solver is given, and what it provides."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..blurs.base import Blur
from ..common.decision import Decision
from ..common.frame import Frame
from ..common.options import Options
from ..common.result import Result
from ..psf.kernel import PSF
from ..regularization.known_beam import BeamChoice


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same from frame to frame. ``dtype`` is the data's."""

    blur: Blur
    boundary: str
    penalty: str
    method: str
    dtype: np.dtype
    workers: int
    target: PSF | None = None  #: a linear solver returns its scene as this beam would show it
    beam: BeamChoice | None = None  #: what the target asks of λ

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a frame."""
        return self.blur.shape

    @property
    def psf(self) -> PSF:
        """The one PSF, for the solvers that need a space-invariant blur."""
        assert self.blur.psf is not None
        return self.blur.psf

    @property
    def is_diagonal(self) -> bool:
        """Whether a transform diagonalises the blur, on the frame or on a torus around it."""
        psf = self.blur.psf
        return psf is not None and self.boundary != "zero" and (self.boundary != "reflexive" or psf.symmetric)


class Solver(Protocol):
    """One way to restore the frames of a ``Problem``. Solvers hold no state of a call, so threads may share them.

    A solver of eq. 12 also has ``noise_map``; and ``rough_scene`` and ``scene``, which start non-linear solves.
    """

    def solve(self, frame: Frame, decision: Decision, options: Options) -> Result:
        """Restore a frame. The image may be float64 whatever the data's type, and has no NaN."""
