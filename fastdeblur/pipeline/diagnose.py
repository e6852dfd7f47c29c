"""Warnings about the data and the result. They change nothing in the solve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.frame import Frame
from ..common.options import Options, Rule
from ..common.warnings import Notices
from ..diagnostics import low_counts, rings
from ..diagnostics.findings import WHOLE, Part
from ..solvers.methods import METHODS
from .prepare import extremes

if TYPE_CHECKING:
    from .plan import Plan


def reports_defects(options: Options) -> bool:
    """Only the automatic λ sets defects aside, and its tests for them assume Gaussian noise."""
    return options.rule is Rule.AUTO and not options.poisson and not METHODS[options.method].stops_early


def gives_advice(options: Options) -> bool:
    """Whether the caller left the estimator to the defaults, so that another may be suggested."""
    return reports_defects(options) and not options.nonlinear and options.target is None


def about_counts(frame: Frame) -> Notices:
    """A warning if the Poisson likelihood would do better. Rings are then beside the point."""
    return (low_counts.WARNING,) if frame.low == 0 and low_counts.are_low_counts(frame.image, frame.weights) else ()


def about_rings(plan: "Plan", frame: Frame, restored: np.ndarray, noise: float, part: Part = WHOLE) -> Notices:
    """A warning if the brightest point sources ring by more than the restored ``noise``."""
    if frame.weights is None:
        peak = extremes(restored[None])[0, 1]
    else:
        peak = np.max(restored, where=frame.weights > 0, initial=-np.inf)
    if not rings.may_ring(frame.low, frame.high, peak, noise):
        return ()
    return plan.ring_finder.warnings(frame.image, restored, frame.weights, noise, part)


def may_need_advice(frames: np.ndarray, ranges: np.ndarray, restored: np.ndarray, noise: Any) -> np.ndarray:
    """Which frames of a stack, with these least and greatest values, might get either warning."""
    suspects = rings.may_ring(ranges[:, 0], ranges[:, 1], extremes(restored)[:, 1], noise)
    for index in np.flatnonzero(~suspects & (ranges[:, 0] == 0)):
        suspects[index] = low_counts.are_low_counts(frames[index])
    return suspects
