"""Whether the frames' PSFs can be trusted, and what stands in for those that cannot."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..observation.model import NoPSF
from ..psf.kernel import PSF, checked_psf
from ..psf.models.profiles import FWHM_PER_SIGMA, gaussian_psf
from ..psf.width import full_width
from .noise import noise_of
from .source import STAND_IN, Blurring, FrameSource, Pixels, naming
from .workplace import Workplace

_STAND_IN_WIDTHS = 2, 4, 8, 16  # FWHM in pixels
_MIN_WIDTHS_ACROSS = 16  # a frame; with fewer, too little is left inside its margins to compare


def _finest_scale(values: np.ndarray) -> int:
    """The least width at which a frame shows more scene than noise. Anything finer would align its warm pixels."""
    noise = np.random.default_rng(0).normal(0, noise_of(values, None).sigma, values.shape)
    both = scipy.ndimage.median_filter([values, noise], 3, axes=range(1, values.ndim + 1))
    for fwhm in _STAND_IN_WIDTHS:
        fine, coarse = (
            scipy.ndimage.gaussian_filter(both, (0, *[by * fwhm / FWHM_PER_SIGMA] * values.ndim)) for by in (1, 2)
        )
        own, of_noise = map(np.var, fine - coarse)
        if own > 2 * of_noise or _MIN_WIDTHS_ACROSS * 2 * fwhm > min(values.shape):
            break
    return fwhm


def _stand_ins(pixels: Pixels, fwhm: int) -> tuple[PSF, ...]:
    return (checked_psf(gaussian_psf(fwhm, shape=(4 * fwhm + 1,) * len(pixels.shape))),) * len(pixels.values)


def _searched(source: FrameSource) -> Blurring:
    with naming(source):
        pixels = source.read().cleaned()
        try:
            return source.found or source.blurring(pixels)
        except NoPSF:
            return Blurring(_stand_ins(pixels, _STAND_IN_WIDTHS[0]), STAND_IN, doubt="it shows none")


def _width(found: Blurring) -> float:
    return full_width(found.psfs[0].values)


def settle_psfs(sources: Sequence[FrameSource], place: Workplace) -> str:
    """Give each source its PSFs. If the frames should only be averaged, return the cause.

    Faint stars give widths that are mostly noise, and frames are aligned far better with one PSF than with wrong ones.
    So a frame with such stars borrows another's PSF. A shake cannot be borrowed, so most shakes must be trusted.
    """
    found = list(place.map(_searched, sources))
    trusted = sorted((each for each in found if each.is_sharp or not each.doubt), key=_width)
    if 2 * sum(each.is_sharp for each in found) > len(found):
        cause = "most frames look sharp already"
    elif 2 * len(trusted) >= len(found) or any(each.on_stars for each in trusted):
        cause, typical = "", trusted[len(trusted) // 2]
        for index, own in enumerate(found):
            if own.doubt and typical.on_stars and len(own.psfs) == len(typical.psfs):
                found[index] = typical._replace(origin="borrowed from another frame")
    else:
        name, first = next((a.name, b) for a, b in zip(sources, found, strict=True) if b.doubt and not b.is_sharp)
        cause = f"too few frames have a PSF that can be trusted ({name}: {first.doubt})"
    if cause:
        pixels = sources[0].read().cleaned()
        psfs = _stand_ins(pixels, _finest_scale(pixels.values.mean(0, float)))[:1]
        found = [Blurring(psfs * len(each.psfs), STAND_IN, kind=each.kind, doubt=cause) for each in found]
    for source, own in zip(sources, found, strict=True):
        source.found = own if cause or own.origin != STAND_IN else None  # the survey then leaves it out
    return cause
