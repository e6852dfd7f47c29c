"""Saturated spots that no longer hold one value, because they were calibrated or compressed afterwards.

Such a spot has a flat top, and a rim that is sharper than the PSF can make that of a flat object.
"""

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..common.frame import Frame

_OUTLINE_LEVEL = 0.6  # of the image's range, as are the next two
_LEAST_TOP_LEVEL = 0.9  # the bright patches of a texture can be as flat and as sharp, but are lower
_LEAST_TOP_HEIGHT = 0.5
_FEWEST_TOP_PIXELS = 10
_WIDEST_SPOT = 200  # pixels
_MOST_SPOTS = 2000
_MOST_SHORTFALL = 0.14  # of the mean of a spot's upper half from its top; an unsaturated star has 0.18 or more
_MOST_SHORTFALL_RATIO = 0.42  # over that of a flat object of the same outline, after the blur
_LEAST_TOP_AREA = 1.25  # over that of the PSF above half its peak
_TOP_RIM_LEVEL = 0.8  # of the top's height
_MARGIN = 4  # pixels; the surroundings lie in the outer half of this


def _top(values: np.ndarray, spot: np.ndarray, psf: np.ndarray, low: float, span: float) -> np.ndarray | None:
    """The saturated pixels of this spot, if it has any."""
    top, near = np.quantile(values[spot], 0.6), scipy.ndimage.binary_dilation(spot, iterations=_MARGIN // 2)
    if top < low + _LEAST_TOP_LEVEL * span or near.all():
        return None
    if (height := top - (ground := np.median(values[~near]))) < _LEAST_TOP_HEIGHT * span:
        return None
    shares = np.minimum((values - ground) / height, 1)
    inside = near & (shares > 0.5)
    shortfall, on_top = 1 - shares[inside].mean(), inside & (shares > _TOP_RIM_LEVEL)
    # A point source can be as flat as a disk of defocus, and a cosmic ray is thin.
    fewest = max(_FEWEST_TOP_PIXELS, _LEAST_TOP_AREA * np.count_nonzero(psf > psf.max() / 2))
    is_solid = np.count_nonzero(on_top) >= fewest and scipy.ndimage.minimum_filter(on_top, 3).any()
    if shortfall > _MOST_SHORTFALL or not is_solid:
        return None
    blurred = scipy.signal.fftconvolve(inside, psf / psf.sum(), "same")
    return on_top if shortfall < _MOST_SHORTFALL_RATIO * (1 - blurred[inside].mean()) else None


def flat_tops(frame: Frame, psf: np.ndarray) -> np.ndarray:
    """For a 2-D frame, and a PSF whose centre is its middle."""
    image, span = frame.image, frame.high - frame.low
    found, outlined = np.zeros(image.shape, bool), image > frame.low + _OUTLINE_LEVEL * span
    labels = scipy.ndimage.label(outlined, np.ones((3, 3)))[0]
    sizes = np.bincount(labels[outlined], minlength=1)
    boxes = scipy.ndimage.find_objects(labels)
    for label in np.flatnonzero(sizes >= _FEWEST_TOP_PIXELS)[:_MOST_SPOTS]:
        if max(run.stop - run.start for run in boxes[label - 1]) <= _WIDEST_SPOT:
            box = tuple(slice(max(run.start - _MARGIN, 0), run.stop + _MARGIN) for run in boxes[label - 1])
            if (top := _top(image[box], labels[box] == label, psf, frame.low, span)) is not None:
                found[box] |= top
    return found | (image >= np.median(image[found])) if found.any() else found  # smaller spots saturate there too
