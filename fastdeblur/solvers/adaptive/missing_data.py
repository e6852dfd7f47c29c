"""Better values for the data that were not observed: those beyond an unknown boundary, and any holes with them.

The passes take the linear solve's completion of these for data. Under a wide PSF it is poor, and its error rings far
into the frame. Total variation continues edges without overshoot, so its prediction replaces the linear one.
"""

import dataclasses
import math

import numpy as np

from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options, Rule
from ...diagnostics.response import Modes
from ...operators.spectral.tikhonov import Filter
from ...psf.width import extents
from ..protocol import Problem
from ..splitting.solver import AdmmSolver

_MAX_PIXELS = 1 << 19  # TV takes several times as long as the passes
_MIN_RIM_SHARE = 0.05  # of the pixels, from which the PSF reaches past an edge
_MAX_STEPS = 200  # most frames need under 30


def repays(problem: Problem) -> bool:
    """Whether the missing data affect enough of the frame to be worth a solve."""
    if problem.boundary != "unknown" or problem.blur.psf is None or sum(n > 1 for n in problem.shape) > 2:
        return False
    inner = math.prod(
        max(1 - (extent - 1) / n, 0) for extent, n in zip(extents(problem.psf.values), problem.shape, strict=True)
    )
    return math.prod(problem.shape) <= _MAX_PIXELS and 1 - inner >= _MIN_RIM_SHARE


class MissingData(AdmmSolver):
    """The TV problem of a frame with one PSF and an unknown boundary."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(dataclasses.replace(problem, penalty="tv"))

    def correction(self, frame: Frame, decision: Decision, options: Options, scene: np.ndarray) -> np.ndarray:
        """What the linear ``scene`` would gain if the missing data had the values that TV predicts."""
        steps = min(options.max_iterations, _MAX_STEPS)
        options = dataclasses.replace(options, penalty="tv", callback=None, max_iterations=steps)
        automatic = decision._replace(rule=Rule.AUTO, exact=False, linear_lam=decision.lam)
        _, sharper, _ = self._run(frame, automatic, options, scene)
        modes, axes = Modes(scene.shape, "laplacian"), range(scene.ndim)
        blur = modes.spectrum(self.problem.psf)
        change = np.fft.irfftn(blur * np.fft.rfftn(sharper - scene), scene.shape, axes)
        change[tuple(map(slice, frame.image.shape))] *= 0 if frame.weights is None else frame.weights == 0
        restoring = blur.conj() * Filter(np.abs(blur) ** 2, modes.penalty, float(decision.lam)).inverse
        return np.fft.irfftn(restoring * np.fft.rfftn(change), scene.shape, axes)
