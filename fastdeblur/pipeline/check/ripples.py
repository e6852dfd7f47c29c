"""Keep the error of a wrong PSF near the edge or the lamp that caused it.

A detail that is restored has left a trace in the data. A ripple that has run into a flat part has none there.
"""

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...blurs.base import Blur
from ...common.frame import Frame
from ...psf.width import extents
from ...solvers.precision import SINGLE
from ...transforms import filters

_MAX_CHANGE = 6.0  # the rms of what a restoration changes, over that of the detail that a further blur would remove


def ripple_free(frame: Frame, restored: np.ndarray, blur: Blur, workers: int) -> np.ndarray:
    """The share of the change from the data to the ``restored`` plane that those support, at each pixel."""
    psf = blur.central_psf.values
    flux, side = float(psf.sum()), max(max(extents(psf)) // 2, 5) | 1
    data = (frame.image if frame.weights is None else np.where(frame.weights > 0, frame.image, flux * restored)) / flux
    data, added = (data - data.mean()).astype(SINGLE), (restored - data).astype(SINGLE)
    detail = data - blur.operator("reflexive", SINGLE, workers).apply(data, workers) / flux
    trace, change = (scipy.ndimage.uniform_filter(each**2, side).clip(0) for each in (detail, added))

    allowed = _MAX_CHANGE**2 * filters.maximum(trace, side)
    support = np.divide(allowed, change, out=np.ones_like(change), where=change > allowed)
    return scipy.ndimage.uniform_filter(support, side).clip(0, 1)
