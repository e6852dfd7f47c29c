"""When an iterative solver takes its steps in float32, which halves their time and memory."""

import numpy as np

from .stopping import Tolerance

SINGLE = np.dtype(np.float32)
DOUBLE = np.dtype(np.float64)
_ROUNDING = 6e-8  # float32's unit roundoff
_DRIFT_PER_GAP_PIXEL = 1e-8  # measured: the share of the residual that rounding leaves in a gap
_MIN_EXACT_LAM = 3e-3  # measured: between these two, rounding stays under 1e-4 of the image
_MAX_EXACT_LAM = 1e3


def step_dtype(data: np.dtype, tolerance: Tolerance, lam: float, gap: float = 0.0, even: bool = True) -> np.dtype:
    """float32 if its rounding errors stay within the tolerance, and otherwise float64.

    Rounding acts as noise in the data, in proportion to their magnitude. It also drives the slowest modes across a
    ``gap`` of so many pixels without data, which only the penalty holds, so that error grows as gap / λ; here ``lam``
    is for a blur of gain 1. An automatic solve compares both with the change in the data that it may ignore.

    An exact solve has at least the precision of its ``data``. Unless the weights are ``even``, it needs its residual
    to fall further than float32 can follow.
    """
    if tolerance.excess:
        suffices = tolerance.of_data > _ROUNDING and lam * tolerance.of_residual > _DRIFT_PER_GAP_PIXEL * gap
    else:
        suffices = data == SINGLE and even and _MIN_EXACT_LAM * max(gap / 4, 1) < lam < _MAX_EXACT_LAM
    return SINGLE if suffices else DOUBLE
