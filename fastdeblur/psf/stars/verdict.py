"""Whether a fit shows a PSF: an error if its sources are not points on a sky, and warnings if it is in doubt."""

import math

import numpy as np

from ...common.warnings import Notice, Notices
from .detection import Level, NoStars, Sources
from .fitting import Fit
from .search import Found
from .selection import flat_topped
from .sky import pixel_noise, sample
from .variation import Variation

LAST = {}  # TRACE
_DARKEST = 0.02  # the quantile of the smoothed image that measures its dark structure; stars only add light
_STRUCTURED = 3.0  # times the pixels' noise; white or resampled noise stays under this
#: Over dark structure, the brightest stars must stand so many times its depth, and so many times in their stack.
#: The highlights of a photograph reach about half of either.
_CONTRAST, _STACK_CONTRAST = 4.0, 20.0
_AGREEMENT = 0.03  # of the peak; a misfit or a confusion of this size changes a PSF's peak by several percent
_CONFIRMED = 5  # so many sources of one shape are no chance group of galaxies
_GALAXY_BETA, _GALAXY_RATIO = 1.5, 1.3  # seeing has a larger β, and a guided exposure has a smaller ratio of axes
_WINGLESS_BETA = 10.0  # a clipped star keeps its wings, and has a smaller β


def _excess(total: float, part: float) -> float:
    return math.sqrt(max(total**2 - part**2, 0))


def _check_sky(fit: Fit, level: Level) -> None:
    depth = -np.quantile(sample(np.where(np.isnan(level.binned), np.nan, level.smooth)), _DARKEST)
    needed = max(_CONTRAST, _STACK_CONTRAST / math.sqrt(fit.heights.size))
    if depth > _STRUCTURED * pixel_noise(level.binned) and np.median(np.sort(fit.heights)[-5:]) < needed * depth:
        raise NoStars("its bright spots are no stronger than the structure around them")


def _galaxies(fit: Fit, stars: Sources, sources: Sources) -> Notices:
    """A few sources cannot vouch for each other, so their shape and the other sources have to."""
    if (count := fit.heights.size) >= _CONFIRMED or fit.positions.shape[1] == 3:
        return ()
    profile, rivals = fit.model.profile, sources.significance > stars.significance.max() / 3
    is_extended = 1 / profile.softness < _GALAXY_BETA or np.linalg.cond(profile.root) > _GALAXY_RATIO
    is_alone = count == 1 and np.count_nonzero(rivals & ~sources.thin) > 1
    if is_extended and is_alone:
        raise NoStars("its sources differ in shape, and the narrowest looks like a galaxy")
    if not (is_extended or is_alone):
        return ()
    reason = "with the wings or the elongation of a galaxy" if is_extended else "whose shape no other has"
    text = (
        f"the PSF comes from {count} source{'s' * (count > 1)} {reason}, and is too wide unless that is a star's shape"
    )
    return (Notice("stars-doubtful", f"{text}; use a field with more stars, or give the PSF"),)


def judge(fit: Fit, found: Found, wanted: Variation) -> Notices:
    """The warnings about a fit to the stars that were found, for which this variation was asked."""
    stars, sources = found.stars, found.sources
    LAST["s"] = (
        f"n={fit.heights.size}/{len(stars.thin)}/{len(sources.thin)} thin={sources.thin.sum()} w={fit.model.profile.widths.round(1)} b={1 / fit.model.profile.softness:.1f} mis={fit.mean(fit.misfits):.3f} nz={fit.mean(fit.noises):.3f}"  # TRACE
    )
    _check_sky(fit, found.level)
    notices, count = [*_galaxies(fit, stars, sources)], fit.heights.size
    around, white = fit.mean(fit.noises), fit.mean(pixel_noise(found.image) / fit.heights)
    misfit = _excess(fit.mean(fit.misfits), 1.25 * around)  # the margin covers the error of the noise, and its photons
    if flat_topped(stars).mean() > 0.5:
        is_typical = 2 * count > np.count_nonzero(~sources.thin) and misfit < _AGREEMENT
        if 1 / fit.model.profile.softness > _WINGLESS_BETA and not is_typical:
            raise NoStars("its sources are discs of different shapes")
        text = "the stars have flat tops: unless they are out of focus, they are clipped or resolved and the PSF is too wide"
        notices.append(Notice("stars-flat-topped", f"{text}; use a shorter exposure, or smaller beads"))
    if found.is_undersampled:
        text = "the stars are about one pixel wide, so their shape depends on where they fall, and they may be resampled defects"
        notices.append(Notice("stars-undersampled", f"{text}; deblurring can gain little on this image"))
    if around > _STRUCTURED * white and _excess(around, white) > _AGREEMENT:
        text = f"other sources around the stars reach {around:.0%} of their peaks, so the PSF's wings and peak are unreliable"
        notices.append(Notice("stars-crowded", f"{text}; measure a sparser part of the image"))
    if count > 1 and misfit > _AGREEMENT:
        text = f"the {count} stars differ from the PSF by {misfit:.0%} of their peaks, beyond their noise"
        notices.append(Notice("stars-disagree", f"{text}; the PSF may vary across the field, or some are not stars"))
    if (order := max(fit.model.variation.orders)) < max(wanted.orders):
        text = f"{count} stars are too few, or cover too little of the field, for a variation of order {max(wanted.orders)}"
        notices.append(Notice("grid-order-lowered", f"{text}; the PSFs of the grid vary to order {order}"))
    return tuple(notices)
