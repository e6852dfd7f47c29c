"""Saturated spots that no longer hold one value, because they were calibrated or compressed afterwards.

Such a spot has a flat top, and a rim that is sharper than the PSF can make that of a flat object.
"""

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..common.frame import Frame

#: Of the image's range: the level at which spots are outlined, and the least level and height of a top. The bright
#: patches of a texture can be as flat and as sharp, but are lower.
_OUTLINE, _HIGH, _TALL = 0.6, 0.9, 0.5
_FEWEST, _WIDEST, _MOST = 10, 200, 2000  # pixels in a top; pixels across a spot; and spots that are tested
#: How far a spot's mean may fall short of its top, above half of it. An unsaturated star's falls short by 0.18 or more.
_FLAT = 0.14
_SHARP = 0.42  # the most for that shortfall, over that of a flat object of the same outline after the blur
_OVER_A_POINT = 1.25  # the least area of a top, over that of the PSF above half its peak
_ON_TOP = 0.8  # of the top's height
_MARGIN = 4  # pixels; the surroundings lie in the outer half of this


def _top(values: np.ndarray, spot: np.ndarray, psf: np.ndarray, low: float, span: float) -> np.ndarray | None:
    """The saturated pixels of this spot, if it has any."""
    top, near = np.quantile(values[spot], 0.6), scipy.ndimage.binary_dilation(spot, iterations=_MARGIN // 2)
    if top < low + _HIGH * span or near.all():
        return None
    if (height := top - (ground := np.median(values[~near]))) < _TALL * span:
        return None
    shares = np.minimum((values - ground) / height, 1)
    inside = near & (shares > 0.5)
    shortfall, on_top = 1 - shares[inside].mean(), inside & (shares > _ON_TOP)
    # A point source can be as flat as a disk of defocus, and a cosmic ray is thin.
    fewest = max(_FEWEST, _OVER_A_POINT * np.count_nonzero(psf > psf.max() / 2))
    if shortfall > _FLAT or np.count_nonzero(on_top) < fewest or not scipy.ndimage.minimum_filter(on_top, 3).any():
        return None
    blurred = scipy.signal.fftconvolve(inside, psf / psf.sum(), "same")
    return on_top if shortfall < _SHARP * (1 - blurred[inside].mean()) else None


def flat_tops(frame: Frame, psf: np.ndarray) -> np.ndarray:
    """For a 2-D frame, and a PSF whose centre is its middle."""
    image, span = frame.image, frame.high - frame.low
    found, outlined = np.zeros(image.shape, bool), image > frame.low + _OUTLINE * span
    labels = scipy.ndimage.label(outlined, np.ones((3, 3)))[0]
    sizes = np.bincount(labels[outlined], minlength=1)
    boxes = scipy.ndimage.find_objects(labels)
    for label in np.flatnonzero(sizes >= _FEWEST)[:_MOST]:
        if max(run.stop - run.start for run in boxes[label - 1]) <= _WIDEST:
            box = tuple(slice(max(run.start - _MARGIN, 0), run.stop + _MARGIN) for run in boxes[label - 1])
            if (top := _top(image[box], labels[box] == label, psf, frame.low, span)) is not None:
                found[box] |= top
    return found
