"""Reaching a target beam in two stages.

A λ that holds the beam is tiny. At it, an iterative solve is slow, and extrapolates the noise into the holes and past
the edges, so that their rims are many times noisier than the rest. So the scene f is solved for at a moderate λ. The
result is then T f + K (g - H f), where K is the filter at the tiny λ, and the residual is 0 where data are missing.
With complete data that is K g, to within the beam's error.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.frame import typical_weight
from ...diagnostics.response import PointResponse
from ...operators.protocol import BlurOperator
from ...psf.kernel import PSF
from ..protocol import Problem

SAME_LAM_FACTOR = 1.1  # a λ up to this many times the target's counts as it, so a rounded one can be passed back
MIN_FULL_WEIGHT = 0.01  # of the typical weight; below it, a pixel gives way to the fit


class BeamStep(NamedTuple):
    """The λ of the solve, that of K for pixels of weight 1, and the weight from which a residual counts in full."""

    solve_lam: float
    filter_lam: float
    full_weight: float

    @classmethod
    def of(cls, problem: Problem, weights: np.ndarray | None, lam: float) -> "BeamStep | None":
        """None unless there is a target, and ``lam`` is as small as the one that it sets."""
        if problem.beam is None or not problem.blur.has_psfs:
            return None
        root = math.sqrt(weight := typical_weight(weights))
        is_tiny = lam <= SAME_LAM_FACTOR * problem.beam.lam * root < problem.beam.moderate * root
        return cls(problem.beam.moderate * root, lam / root, MIN_FULL_WEIGHT * weight) if is_tiny else None

    def trust(self, weights: np.ndarray) -> np.ndarray:
        """The share of each pixel's residual that is kept."""
        return np.minimum(weights / self.full_weight, 1)

    def filter(self, problem: Problem) -> BlurOperator:
        """K."""
        return restoring_filter(problem, self.filter_lam, "zero" if problem.boundary == "unknown" else problem.boundary)


def restoring_filter(problem: Problem, lam: float, boundary: str, power: int = 1) -> BlurOperator:
    """The filter at ``lam`` as a convolution, or for a grid as a blend of each node's own; or a power of its taps."""
    blur = problem.blur
    responses = (PointResponse(psf, blur.shape, problem.penalty, lam, 1, problem.target) for psf in blur.local_psfs)
    kernels = [PSF.at_middle(response.restoring_kernel() ** power) for response in responses]
    return blur.blending(kernels).operator(boundary, np.dtype(float), problem.workers)
