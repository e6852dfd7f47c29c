"""What ``combine`` does when no λ, method or target is named."""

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
from .exposure import Exposure, RestoredChannel
from .reduction import Reduced

_NAMING_A_METHOD = "rule", "boundary", "penalty", "method", "gcv_factor", "nonnegative", "poisson"


def is_automatic(options: Options) -> bool:
    """Whether the caller left the method open."""
    return options.target is None and all(getattr(options, name) == getattr(Options, name) for name in _NAMING_A_METHOD)


def chosen(frame: Reduced, first: Exposure, options: Options) -> tuple[Options, tuple[str, ...]]:
    """The options that suit the combined frame, and the reasons."""
    holes, weights = frame.pixels
    cutout = Cutout(frame.image, np.zeros(weights.shape, bool) if holes is None else holes, weights, 0.0)
    traits = Traits([cutout], InvariantBlur(weights.shape, PSF.at_middle(frame.psf)), options.workers)
    found, reasons = recipe.split(recipe.for_exposures(traits, first.blurring.kind, first.blurring.on_stars))
    if first.low_counts and found.get("penalty") == "multiscale":
        found["poisson"] = True
    return checked_options(options, **found), tuple(reasons)


def widens_stars(channel: RestoredChannel) -> bool:
    """Whether the brightest sources are wider in the result than in the mean of the frames."""
    result, mean = channel.result, channel.mean
    fwhm = float(np.mean([full_width(each.psf.values) for each in channel.layers]))
    restored = np.where(np.isnan(result.image), mean, result.image)
    if mean.ndim == 3:
        mean, restored = mean.max(0), restored.max(0)
    before, after = source_widths(mean, restored, fwhm, float(result.sigma))
    return after > before
