"""What ``combine`` does when no λ, method or target is named."""

import dataclasses

import numpy as np

from ..automatic import recipe
from ..blurs.invariant import InvariantBlur
from ..common.options import Options
from ..observation.traits import Traits
from ..pipeline.arguments import checked_options
from ..pipeline.check.measures import source_widths
from ..psf.kernel import PSF
from ..psf.width import full_width
from ..tiles.large_image import Cutout
from ..transforms import filters
from .exposure import Exposure, RestoredChannel
from .reduction import Reduced

_NAMING_A_METHOD = "rule", "boundary", "penalty", "method", "gcv_factor", "nonnegative", "poisson"


def is_automatic(options: Options) -> bool:
    """Whether the caller left the method open."""
    return options.target is None and all(getattr(options, name) == getattr(Options, name) for name in _NAMING_A_METHOD)


def linear_if_open(options: Options) -> Options:
    """The linear solve, for a call that names the default penalty and so would seem to leave the method open."""
    return dataclasses.replace(options, method="cg") if is_automatic(options) else options


def chosen(frame: Reduced, first: Exposure, options: Options) -> tuple[Options, tuple[str, ...]]:
    """The options that suit the combined frame, and the reasons."""
    holes, weights = frame.pixels
    cutout = Cutout(frame.image, np.zeros(weights.shape, bool) if holes is None else holes, weights, 0.0)
    traits = Traits([cutout], InvariantBlur(weights.shape, PSF.at_middle(frame.psf)), options.workers)
    found, reasons = recipe.split(recipe.for_exposures(traits, first.blurring.kind, first.blurring.on_stars))
    if first.low_counts and found.get("penalty") == "multiscale":
        found["poisson"] = True
    return checked_options(options, **found), tuple(reasons)


def flaw_beside_the_mean(channel: RestoredChannel) -> str:
    """How the result is worse than the mean of the frames, if it is."""
    result, mean = channel.result, channel.mean
    fwhm = float(np.mean([full_width(each.psf.values) for each in channel.layers]))
    # At several times the PSF's width, sharpening changes little.
    change, scene = (
        float(filters.gaussian(each, 2 * fwhm).std(dtype=float)) for each in (result.image - mean, mean - mean.mean())
    )
    if not change <= scene + channel.layers[0].sigma:
        return "sharpening changed the light of the scene"
    flat, restored = (mean, result.image) if mean.ndim < 3 else (mean.max(0), result.image.max(0))
    before, after = source_widths(flat, restored, fwhm, float(result.sigma))
    return "sharpening left the stars wider than they are in it" if after > before else ""
