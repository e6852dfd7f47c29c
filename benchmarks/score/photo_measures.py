"""Measures of a photograph, in stored values from 0 to 1."""

import numpy as np
from scipy import fft, ndimage

from .measures import Measures

MAX_SHIFT_SHARE = 1 / 16  # of the shorter side; a margin of this width is not scored
SHIFT_STEP = 0.1  # pixels
MIN_SQUARED_ERROR = 1 / 255**2 / 12  # that of rounding to 8 bits
EDGE_PERCENTILE = 98
FLAT_PERCENTILE = 25
FLAT_WINDOW = 15


def grey(image: np.ndarray) -> np.ndarray:
    return np.atleast_3d(image).mean(-1)


def best_shift(image: np.ndarray, truth: np.ndarray, margin: int) -> np.ndarray:
    """The shift of the truth that leaves the least squared error inside the margin."""
    inside = np.pad(np.ones(np.subtract(image.shape, 2 * margin)), margin)
    errors = fft.fft2(inside) * fft.fft2(truth**2).conj() - 2 * fft.fft2(inside * image) * fft.fft2(truth).conj()
    shifts = np.arange(-margin, margin, SHIFT_STEP)
    rows, columns = (np.exp(2j * np.pi * np.outer(shifts, fft.fftfreq(n))) for n in image.shape)
    surface = (rows @ errors @ columns.T).real
    return shifts[list(np.unravel_index(surface.argmin(), surface.shape))]


def aligned_error(image: np.ndarray, truth: np.ndarray) -> float:
    margin = int(MAX_SHIFT_SHARE * min(image.shape[:2]))
    shift = best_shift(grey(image), grey(truth), margin)
    colours = np.moveaxis(np.atleast_3d(truth), -1, 0)
    moved = np.dstack([ndimage.shift(colour, shift, order=5, mode="mirror") for colour in colours])
    return float(np.mean((np.atleast_3d(image) - moved)[margin:-margin, margin:-margin] ** 2)) + MIN_SQUARED_ERROR


def against_truth(image: np.ndarray, result: np.ndarray, truth: np.ndarray) -> Measures:
    return {"gain": 10 * np.log10(aligned_error(image, truth) / aligned_error(result, truth))}


def without_truth(image: np.ndarray, result: np.ndarray) -> Measures:
    """How much steeper the strong edges are, and the ripple that was added where the input is flattest.

    The ripple is divided by the sharpening, since a wide blur also hides true detail in flat regions.
    """
    before, after = (ndimage.gaussian_gradient_magnitude(grey(each), 1) for each in (image, result))
    activity = ndimage.maximum_filter(before, FLAT_WINDOW)
    flat = activity <= np.percentile(activity, FLAT_PERCENTILE)
    change = ndimage.gaussian_filter(grey(result) - grey(image), 1)
    sharpening = float(np.percentile(after, EDGE_PERCENTILE) / np.percentile(before, EDGE_PERCENTILE))
    return {"sharpening": sharpening, "ripple": float(change[flat].std()) / max(sharpening, 1)}
