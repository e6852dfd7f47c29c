"""Measures of a real sky or specimen. The input's own background, noise and sources stand in for a truth."""

import numpy as np
from scipy import ndimage, stats

from .measures import Measures, coverage, deepest_dip, false_peaks, filled
from .scene import Reference

BLOCK = 32  # pixels, over which the background and the noise are taken as constant
FILTER_SIGMAS = (1.0, 2.0, 4.0)  # pixels; the matched filters, since the PSF is not known
MAX_EMPTY_SNR = 4.0
MAX_NOISE_OVER_WHITE = 2.0  # in a matched filter; more is taken for sources, as in a crowded field
MIN_FAINT_SNR = 6.0
MAX_FAINT_SNR = 20.0
MIN_FAINT_SOURCES = 5
BRIGHT_SOURCES = 30
PEAK_SMOOTHING = 0.8  # pixels, so that less noise is not taken for a lower peak
APERTURE_RADIUS = 4
MIN_BLANK_WIDTH = 7  # narrower gaps may be filled in
MAX_ZERO_SHARE = 0.1  # of the pixels outside the blank regions; with more, zeros are counts


def local_median(image: np.ndarray) -> np.ndarray:
    """The medians of blocks, interpolated."""
    strips = np.array_split(image, max(1, len(image) // BLOCK))
    medians = [[np.median(block) for block in np.array_split(s, max(1, s.shape[1] // BLOCK), 1)] for s in strips]
    return ndimage.zoom(medians, np.divide(image.shape, np.shape(medians)), order=1, mode="nearest", grid_mode=True)


def local_scatter(residual: np.ndarray) -> np.ndarray:
    """A robust σ, which is nowhere under the whole image's. Sparse counts have no median deviation."""
    least = stats.median_abs_deviation(residual, None, scale="normal") or residual.std()
    return np.maximum(local_median(abs(residual)) / stats.norm.ppf(0.75), least)


def significance(residual: np.ndarray) -> np.ndarray:
    """The S/N in the best of the matched filters, against the scatter of the filtered image."""
    filtered = (ndimage.gaussian_filter(residual, sigma) for sigma in FILTER_SIGMAS)
    return np.max([each / local_scatter(each) for each in filtered], 0)


def empty_region(residual: np.ndarray) -> np.ndarray:
    """Where no matched filter shows more than noise, of either sign."""
    white = local_scatter(ndimage.laplace(residual)) / np.sqrt(20)
    structure = np.zeros(residual.shape, bool)
    for sigma in FILTER_SIGMAS:
        filtered = ndimage.gaussian_filter(residual, sigma)
        noise = np.minimum(local_scatter(filtered), MAX_NOISE_OVER_WHITE * white / (2 * np.sqrt(np.pi) * sigma))
        structure |= abs(filtered) > MAX_EMPTY_SNR * noise
    return ~ndimage.maximum_filter(structure, 5)


def blank_regions(image: np.ndarray) -> np.ndarray:
    square = np.ones((MIN_BLANK_WIDTH, MIN_BLANK_WIDTH))
    missing, zeros = (ndimage.binary_opening(each, square) for each in (~np.isfinite(image), image == 0))
    return missing | zeros if np.mean(image[~zeros] == 0) < MAX_ZERO_SHARE else missing


def without_truth(image: np.ndarray, result: np.ndarray, hazy: bool) -> Measures:
    """``hazy`` is for a specimen, whose local background is partly blur, which a result may rightly remove."""
    blank = blank_regions(image)
    as_read = image, result
    valid = np.isfinite(image) & ~blank
    image = filled(image, np.resize(image[valid], image.shape), blank)  # so that a gap has the data's statistics
    result = filled(result, image, ~valid)
    background = local_median(image)
    floor = np.full(image.shape, np.percentile(image, 1)) if hazy else background
    before, after = image - background, result - (local_median(result) if hazy else background)

    source_snr = significance(ndimage.median_filter(before, 3))  # in which a hot pixel is no source
    sources = (source_snr == ndimage.maximum_filter(source_snr, 2 * APERTURE_RADIUS + 1)) & valid
    faint = sources & (source_snr > MIN_FAINT_SNR) & (source_snr < MAX_FAINT_SNR)
    apertures = ndimage.maximum_filter(faint, 2 * APERTURE_RADIUS + 1) & valid
    empty = empty_region(before) & valid
    reference = Reference(background, background, local_scatter(before), empty, apertures, ~valid)

    bright = sources & (source_snr >= np.sort(source_snr[sources])[-BRIGHT_SOURCES:][0])
    bright &= source_snr >= min(MIN_FAINT_SNR, source_snr[sources].max())
    heights = [
        ndimage.maximum_filter(ndimage.gaussian_filter(each, PEAK_SMOOTHING), 5)[bright] for each in (before, after)
    ]
    flux = image[valid].sum() if hazy else max(before[valid].sum(), abs(before[valid & ~empty]).sum())
    measures = {
        "sharpening": float(np.median(heights[1] / heights[0])),
        **false_peaks(before, after, np.zeros(image.shape), reference),
        "projected_flux" if hazy else "total_flux": float(1 + np.sum(result - image) / flux),
        "dip": deepest_dip(image, result, floor, reference),
        **coverage(*as_read, blank, reference.noise),
    }
    if faint.sum() >= MIN_FAINT_SOURCES:
        measures["detected_flux"] = float(after[apertures].sum() / before[apertures].sum())
    return measures
