"""What is measured on a finished result."""

import math
from typing import Any

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...blurs.base import Blur
from ...common.frame import Frame, typical_weight
from ...common.result import Checks
from ...common.robust import median, scatter, thinned
from ...psf.width import full_width
from ...solvers.precision import SINGLE
from ...transforms import filters

_MAX_MEASURED_SOURCES = 25
_MAX_TRIED_PEAKS = 100
_MAX_WIDTH_MISMATCH = 0.25  # between a source in the input and the PSF; a wider one is no point
_MIN_SOURCE_SIGMAS = 10.0  # of its peak; a fainter one's width is noise


def _rim(stamp: np.ndarray) -> np.ndarray:
    return stamp[np.pad(np.zeros(np.subtract(stamp.shape, 2), bool), 1, constant_values=True)]


def _width(stamp: np.ndarray) -> float:
    """Of the source in its middle, above the level of its rim."""
    above = stamp - median(_rim(stamp))
    labels = scipy.ndimage.label(above > 0.1 * above.max())[0]
    own = labels.flat[above.argmax()]
    return full_width(np.where((labels == own) | (labels == 0), above, 0))


def source_widths(
    image: np.ndarray, restored: np.ndarray, fwhm: float, sigma: float, among: Any = True
) -> tuple[float, float]:
    """The median FWHM of the brightest sources that are as narrow as the PSF, before and after; NaN if it has none."""
    reach = math.ceil(1.5 * fwhm) + 1
    inner = (slice(reach, -reach),) * image.ndim
    is_peak = ((image == filters.maximum(image, 2 * reach + 1)) & among)[inner]
    heights = (image - filters.minimum(image, 4 * reach + 1))[inner][is_peak]
    tallest = np.argsort(-heights)[: min(_MAX_TRIED_PEAKS, np.count_nonzero(heights > _MIN_SOURCE_SIGMAS * sigma))]
    found = []
    for corner, height in zip(np.argwhere(is_peak)[tallest], heights[tallest], strict=True):
        box = tuple(slice(at, at + 2 * reach + 1) for at in corner)
        stands_out = image[box].max() - median(rim := _rim(image[box])) > max(
            _MIN_SOURCE_SIGMAS * scatter(rim), height / 2
        )
        if stands_out and abs((before := _width(image[box])) / fwhm - 1) < _MAX_WIDTH_MISMATCH:
            found.append((before, _width(restored[box])))
        if len(found) == _MAX_MEASURED_SOURCES:
            break
    return tuple(np.median(found, 0).tolist()) if found else (math.nan, math.nan)


def measured(
    frame: Frame, restored: np.ndarray, support: np.ndarray, residual: np.ndarray, floor: Any, blur: Blur, sigma: float
) -> Checks:
    """``residual`` is what the estimate leaves of the data, and the flux is counted above ``floor``.

    The widths are those of sources that were sharpened.
    """
    psf = blur.central_psf.values
    image = frame.image if frame.weights is None else np.where(frame.weights > 0, frame.image, psf.sum() * restored)
    flux, change = (
        float(np.sum(each, dtype=float)) for each in (image - psf.sum() * floor, psf.sum() * restored - image)
    )
    some = thinned(residual) * (1 if frame.weights is None else np.sqrt(thinned(frame.weights)))
    misfit = scatter(some[some != 0]) / sigma if sigma and some.any() else 0.0
    sigma /= math.sqrt(typical_weight(frame.weights))
    is_known = not change or flux > _MIN_SOURCE_SIGMAS * sigma * math.sqrt(image.size)
    if image.ndim == 3:  # light that fell outside a stack comes back into it, so the result is blurred again
        change = -float(residual.sum(dtype=float))
        image, restored, support, psf = (each.max(0) for each in (image, restored, support, psf))
    widths = source_widths(image.astype(SINGLE), restored.astype(SINGLE), full_width(np.abs(psf)), sigma, support > 0.5)
    return Checks(1 + change / (flux or 1) if is_known else math.nan, *widths, misfit)
