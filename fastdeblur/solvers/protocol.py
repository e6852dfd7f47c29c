"""The protocol that every solver follows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..common.result import Result
from ..psf.model import Model
from ..regularization.spectrum import Spectrum

Callback = Callable[[np.ndarray], object]


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same from frame to frame. ``dtype`` is that of the data."""

    shape: tuple[int, ...]
    model: Model
    boundary: str
    penalty: str
    dtype: np.dtype
    workers: int


@dataclass(frozen=True, eq=False)
class Request:
    """The checked options of one solve."""

    lam: float | str
    sigma: float | None = None
    gcv_factor: float = 1.0
    callback: Callback | None = None
    max_iterations: int = 5000
    workers: int = 1
    out: np.ndarray | None = None  #: a C-ordered array of the problem's type, which a solver may fill and return


@dataclass(frozen=True, eq=False)
class Frame:
    """One image, and the inverse variances of its pixels. A pixel of weight 0 is left out, and is 0 itself."""

    image: np.ndarray
    weights: np.ndarray | None = None


class OutOfRange(Exception):
    """The image holds NaN or infinity, or its squares leave the range of the floats.

    A direct solve learns this from its sums at no cost, so the image is only inspected afterwards.
    """


class EdgesDoNotFit(Exception):
    """The scene outside the frame is not the mirror image that ``boundary="auto"`` tried first."""


class Solver(Protocol):
    """One way to solve eq. 12 for one ``Problem``. Solvers hold no state of a call, so threads may share them."""

    def solve(self, frame: Frame, request: Request) -> Result:
        """Restore a frame. The image may be float64 whatever the data's type, and has no NaN."""

    def spectrum(self, frame: Frame, request: Request) -> Spectrum:
        """What this frame tells about λ, for pooling with others."""

    def noise_map(self, lam: float, weights: np.ndarray | None, request: Request) -> np.ndarray:
        """The standard deviation of each restored pixel, for noise of variance ``1 / weights``."""
