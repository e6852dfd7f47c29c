"""Whether a fit shows a PSF: an error if its sources are not points on a sky, and warnings if it is in doubt."""

import math

import numpy as np

from ...common.warnings import Advice, Notice, Notices
from ..width import full_width
from .detection import Level, NoStars, Sources
from .fitting import StarFit
from .search import FEWEST_FITTING_STARS, StarField
from .sky import pixel_noise, sample
from .variation import Variation

_DARK_QUANTILE = 0.02  # the quantile of the smoothed image that measures its dark structure
_LEAST_STRUCTURE = 3.0  # times the pixels' noise; white or resampled noise stays under this
_LEAST_CONTRAST = 4.0  # of the brightest stars over the depth of dark structure; a photograph's highlights reach half
_LEAST_STACK_CONTRAST = 20.0  # the same for their stack
_MOST_TRUSTED_MISFIT = 0.03  # of the peak; a misfit of this size changes a PSF's peak by several percent
_MOST_DENSITY = 1 / 16  # sources to a square FWHM; above it their wings overlap everywhere
_MOST_CONFUSION = 0.01  # of the stars' peaks; more unresolved light makes the PSF's peak several percent too high
_FEWEST_TRUSTED_STARS = 5  # galaxies are unlikely to give so many sources of one shape
_MOST_STAR_WINGS = 0.05  # of the peak at 1.5 FWHM, as for a Moffat β of 1.8; seeing and diffraction have less
_MOST_ELONGATION = 1.3  # of the axes; a guided exposure has less
_LEAST_CLEARANCE = 5.0  # FWHM; a brighter source that is nearer spoils the wings of a lone star
_LEAST_STAR_WINGS = 0.02  # of the peak at 1 FWHM; a star has twice this, even if clipped, and a cell has half at most
_MOST_GOOD_RESIDUAL = 0.1  # of the peak, with the noise; the highlights of photographs and knots in nebulae leave more
_MOST_USABLE_MISFIT = 0.05  # of the peak, in the stars beyond their noise or in their stack; more would make rings
_MOST_CLIPPED_SPREAD = 1.25  # of the heights of stars that are all clipped at one level
_MOST_NARROWING = 3.0  # from the sources as they were detected to the fit; stars give about 1
_MOST_MISFIT = 0.2  # of the peak; with such a misfit the sources have no shape in common


def _excess(total: float, part: float) -> float:
    return math.sqrt(max(total**2 - part**2, 0))


def _narrowing(fit: StarFit, root: np.ndarray) -> float:
    """The least FWHM of the sources as they were detected, over that of the fit."""
    place, radii = fit.positions[:1], np.ceil(fit.model.profile.widths).astype(int)
    return float(1 / np.linalg.norm(root, 2) / full_width(fit.model.draw(place, 0 * place, radii)[0]))


def _check_sky(fit: StarFit, level: Level) -> None:
    """Stars only add light, so what lies below the sky measures the rest of the scene."""
    smooth, height = level.smooth[np.isfinite(level.binned)], np.median(np.sort(fit.heights)[-5:])
    depth = -np.quantile(sample(smooth), _DARK_QUANTILE)
    needed = max(_LEAST_CONTRAST, _LEAST_STACK_CONTRAST / math.sqrt(fit.heights.size))
    is_rough = depth > _LEAST_STRUCTURE * pixel_noise(level.binned) and height < needed * depth
    # Noise can hide that structure, but not dark spots that are as strong as the bright ones.
    limit = max(height / 4, _LEAST_STRUCTURE * depth / 2)
    if is_rough or np.count_nonzero(smooth < -limit) > np.count_nonzero(smooth > limit) / 2:
        raise NoStars("its bright spots are no stronger than the structure around them")


def _galaxies(fit: StarFit, stars: Sources, sources: Sources) -> Notices:
    """A few sources of one shape may be galaxies, so test their wings, their elongation and their neighbours."""
    if (count := fit.heights.size) >= _FEWEST_TRUSTED_STARS or fit.positions.shape[1] == 3:
        return ()
    profile, rivals = fit.model.profile, sources.significance > stars.significance.max() / 3
    has_wings = fit.model.ring(fit.positions[0], 1.5) > _MOST_STAR_WINGS
    is_extended = has_wings or np.linalg.cond(profile.root) > _MOST_ELONGATION
    is_alone = count == 1 and np.count_nonzero(rivals & ~sources.thin) > 1
    brighter = sources.positions[(sources.significance > stars.significance.max()) & ~sources.thin]
    if is_alone and np.any(profile.radii(brighter - fit.positions[0]) < _LEAST_CLEARANCE):
        raise NoStars("its sources differ in shape, and the narrowest lies in the light of a brighter one")
    if is_extended and is_alone:
        raise NoStars("its sources differ in shape, and the narrowest looks like a galaxy")
    if not (is_extended or is_alone):
        return ()
    reason = "with the wings or the elongation of a galaxy" if is_extended else "whose shape no other has"
    text = (
        f"the PSF comes from {count} source{'s' * (count > 1)} {reason}, and is too wide unless that is a star's shape"
    )
    return (Notice("stars-doubtful", text, Advice("use a field with more stars"), Advice("give the PSF")),)


def _about_misfit(fit: StarFit, misfit: float, white: float) -> Notices:
    """``misfit`` is what the PSF leaves beyond the stars' surroundings, and ``white`` is their pixels' noise."""
    count, left = fit.heights.size, fit.mean(fit.misfits)
    advice = Advice("check that they are all stars"), Advice("pass {grid} if the PSF varies across the field")
    if count < 2:
        return ()
    if max(misfit, left / math.sqrt(count)) > _MOST_USABLE_MISFIT or _excess(left, white) > _MOST_GOOD_RESIDUAL:
        text = f"subtracted from its {count} sources, the PSF leaves {left:.0%} of their peaks, so it is unreliable"
        return (Notice("stars-misfit", text, *advice),)
    text = f"the {count} stars differ from the PSF by {misfit:.0%} of their peaks, beyond their noise"
    return (Notice("stars-disagree", text, *advice),) if misfit > _MOST_TRUSTED_MISFIT else ()


def judge(fit: StarFit, found: StarField, wanted: Variation) -> Notices:
    """The warnings about a fit to the stars that were found, for which this variation was asked.

    A PSF that leaves little of several sources is trusted, whatever its shape and whatever lies around them.
    """
    if _narrowing(fit, found.root) > _MOST_NARROWING:
        raise NoStars("the fit has left its sources for the defects that lie on them")
    stars, sources, count, left = found.stars, found.sources, fit.heights.size, fit.mean(fit.misfits)
    around, white = fit.mean(fit.noises), fit.mean(pixel_noise(found.image) / fit.heights)
    misfit = _excess(left, 1.25 * around)  # the margin covers the error of the noise, and its photons
    fits = count >= FEWEST_FITTING_STARS and left < _MOST_GOOD_RESIDUAL
    if not fits:
        _check_sky(fit, found.level)
    notices = [] if fits and left < _MOST_TRUSTED_MISFIT else [*_galaxies(fit, stars, sources)]
    if misfit > _MOST_MISFIT:
        raise NoStars("no one shape fits its sources")
    are_alike = (fits or 2 * count > np.count_nonzero(~sources.thin)) and misfit < _MOST_TRUSTED_MISFIT
    if fit.model.ring(fit.positions[0], 1) < _LEAST_STAR_WINGS and not are_alike:
        raise NoStars("its sources are discs of different shapes")
    if stars.flat.mean() > 0.5 and not (
        fits and fit.heights.max() > _MOST_CLIPPED_SPREAD * np.quantile(fit.heights, 0.25)
    ):
        text = "the stars have flat tops, as if clipped or resolved, so the PSF is too wide unless they are defocused"
        notices.append(Notice("stars-flat-topped", text, Advice("use a shorter exposure"), Advice("use smaller beads")))
    if found.is_undersampled:
        text = "the stars are about one pixel wide, so the PSF is uncertain, and deblurring can gain little"
        notices.append(Notice("stars-undersampled", text, Advice("check that they are not resampled hot pixels")))
    density = len(found.level.peaks) / np.linalg.det(found.root) / found.image.size
    if density > _MOST_DENSITY and _excess(around, white) > _MOST_CONFUSION:
        text = f"other sources around the stars reach {around:.0%} of their peaks, so the PSF is unreliable"
        notices.append(Notice("stars-crowded", text, Advice("measure a sparser part of the image")))
    notices += _about_misfit(fit, misfit, white)
    if (order := max(fit.model.variation.orders)) < max(wanted.orders):
        text = f"{count} stars are too few, or too close together, for a variation of order {max(wanted.orders)}"
        text += f", so the PSFs of the grid vary to order {order}"
        notices.append(Notice("grid-order-lowered", text, Advice("pass a smaller {grid}")))
    return tuple(notices)
