"""Warnings about the data and the result. They change nothing in the solve."""

from typing import Any

import numpy as np

from ..common.frame import Frame
from ..common.options import Options, Rule
from ..common.warnings import Advice, Notice, Notices
from ..diagnostics import low_counts, rings
from ..diagnostics.findings import WHOLE, Part
from ..psf.kernel import PSF
from ..psf.width import full_width
from ..solvers.methods import METHODS
from .planned import Planned
from .prepare import extremes


def reports_defects(options: Options) -> bool:
    """Only the automatic λ sets defects aside, and its tests for them assume Gaussian noise."""
    is_surveyed = options.rule is Rule.AUTO and not METHODS[options.method].stops_early
    return is_surveyed and not (options.poisson or options.auto_mask or options.is_gated)


def gives_advice(options: Options) -> bool:
    """Whether the caller left the resolution to the defaults. A bound that lies under the sky still lets stars ring."""
    is_default = options.rule is Rule.AUTO and options.target is None and options.penalty != "multiscale"
    return is_default and not METHODS[options.method].stops_early


def about_counts(frame: Frame, options: Options) -> Notices:
    """A warning if the Poisson likelihood would do better than a linear solve. Rings are then beside the point."""
    is_low = not options.nonlinear and frame.low == 0 and low_counts.are_low_counts(frame.image, frame.weights)
    return (low_counts.WARNING,) if is_low else ()


def about_the_field(psf: PSF, shape: tuple[int, ...]) -> Notices:
    """A warning for a non-linear solve, which cannot tell light in so small a frame from light outside it."""
    if not (width := full_width(np.abs(psf.values))) > max(max(shape) / 2, 1):
        return ()
    text = f"the PSF is {width:.3g} pixels wide and the image only {max(shape)}, so its detail and flux are uncertain"
    return (Notice("image-too-small", text, Advice("restore a larger part of the field")),)


def _flux(plan: Planned) -> float:
    return float(plan.solvers.problem.blur.central_psf.values.sum())


def about_rings(plan: Planned, frame: Frame, restored: np.ndarray, noise: float, part: Part = WHOLE) -> Notices:
    """A warning if the brightest point sources ring by more than the restored ``noise``."""
    if abs((flux := _flux(plan)) - 1) > 1e-3:  # the sky is compared with the input's
        restored, noise = restored * restored.dtype.type(flux), noise * abs(flux)
    if frame.weights is None:
        peak = extremes(restored[None])[0, 1]
    else:
        peak = np.max(restored, where=frame.weights > 0, initial=-np.inf)
    if not rings.may_ring(frame.low, frame.high, peak, noise):
        return ()
    return plan.ring_finder.warnings(frame.image, restored, frame.weights, noise, part)


def may_need_advice(
    plan: Planned, frames: np.ndarray, ranges: np.ndarray, restored: np.ndarray, noise: Any
) -> np.ndarray:
    """Which frames of a stack, with these least and greatest values, might get either warning."""
    flux = _flux(plan)
    suspects = rings.may_ring(ranges[:, 0], ranges[:, 1], (flux * extremes(restored)).max(1), abs(flux) * noise)
    for index in np.flatnonzero(~suspects & (ranges[:, 0] == 0)):
        suspects[index] = low_counts.are_low_counts(frames[index])
    return suspects
