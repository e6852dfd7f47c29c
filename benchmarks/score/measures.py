"""Measures of a sky, a specimen or a spectrum whose truth is known."""

import numpy as np
from scipy import ndimage

from .scene import Reference

PEAK_SIGMAS = 5.0
FREE_SIGMAS = 2.0  # an error within these costs nothing, so that keeping the noise is as good as smoothing it
FREE_SHARE = 0.05  # of a source's true height, which is added to its noise
MIN_ERROR = 0.01  # that of the truth with the input's noise
MIN_LIGHT = 0.01  # σ; less in a blank region is rounding
MAX_SCALE = 2.0  # of a widefield stack's truth, either way

Measures = dict[str, float]


def false_peaks(image: np.ndarray, result: np.ndarray, level: np.ndarray, reference: Reference) -> Measures:
    """The significant peaks above ``level`` in the empty region, apart from those that the input has."""
    before, after = ((each - level) / reference.noise for each in (image, result))
    peaks = (after > PEAK_SIGMAS) & (after == ndimage.maximum_filter(after, 3))
    new = peaks & reference.empty & (ndimage.maximum_filter(before, 3) <= PEAK_SIGMAS)
    count = ndimage.label(new, np.ones((3,) * new.ndim))[1]
    return {"false_peaks": count, "empty_megapixels": reference.empty.sum() / 1e6}


def deepest_dip(image: np.ndarray, result: np.ndarray, floor: np.ndarray, reference: Reference) -> float:
    """In σ, how far the result falls under both ``floor`` and the input."""
    return float(np.max((np.minimum(floor, image) - result) / reference.noise, where=~reference.blank, initial=0))


def coverage(image: np.ndarray, result: np.ndarray, blank: np.ndarray, noise: np.ndarray) -> Measures:
    """The share of the blank pixels that have light, and the share of the others that lost their value."""
    lit = abs(result[blank]) > MIN_LIGHT * noise[blank]
    lost = np.isfinite(image) & ~np.isfinite(result) & ~blank
    return {"blank_lit": float(lit.mean()) if lit.size else 0.0, "pixels_lost": float(lost.mean())}


def filled(image: np.ndarray, filler: np.ndarray, blank: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(image) & ~blank, image, filler)


def flux_kept(
    image: np.ndarray, result: np.ndarray, truth: np.ndarray, reference: Reference, where: np.ndarray
) -> float:
    """The result's flux over the nearest right one.

    Sharpening moves light into an aperture, so all is right from the input's flux to the truth's, with the input's
    noise or without it.
    """
    right = image, truth, truth + image - reference.expected
    found, *fluxes = (float(np.sum(each - reference.background, where=where)) for each in (result, *right))
    nearest = np.clip(found, min(fluxes), max(fluxes))
    return float(found / nearest)


def error(image: np.ndarray, truth: np.ndarray, reference: Reference) -> float:
    """The mean square of the error beyond the noise, compressed so that bright stars do not hide the sky."""
    sigma = np.hypot(reference.noise, FREE_SHARE * (truth - reference.background))
    excess = (abs(image - truth) / sigma - FREE_SIGMAS).clip(0)
    return max(float(np.mean(np.arcsinh(excess) ** 2, where=~reference.blank)), MIN_ERROR)


def at_the_scale_of(result: np.ndarray, truth: np.ndarray, reference: Reference) -> np.ndarray:
    """A widefield PSF has the same light in every slice, so the depth at which it is cut sets a result's scale."""
    found, true = (np.sum(each - reference.background, where=reference.calibrators) for each in (result, truth))
    return reference.background + np.clip(found / true, 1 / MAX_SCALE, MAX_SCALE) * (truth - reference.background)


def against_truth(image: np.ndarray, result: np.ndarray, truth: np.ndarray, reference: Reference) -> Measures:
    covered = coverage(image, result, reference.blank, reference.noise)
    image = filled(image, reference.expected, reference.blank)
    result = filled(result, image, reference.blank)
    if reference.calibrators is not None:
        truth = at_the_scale_of(result, truth, reference)
    return {
        "gain": 10 * np.log10(error(image, truth, reference) / error(result, truth, reference)),
        **false_peaks(image, result, np.maximum(reference.expected, truth), reference),
        "faint_flux": flux_kept(image, result, truth, reference, reference.faint),
        "total_flux": flux_kept(image, result, truth, reference, ~reference.blank),
        "dip": deepest_dip(image, result, reference.background, reference),
        **covered,
    }
