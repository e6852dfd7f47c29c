"""Finding the point sources of an image, and telling which of them show the PSF."""

import math
from typing import NamedTuple

import numpy as np
import scipy

#: In units of the smoothed image's noise: the least peak that is subtracted as a source, and that may serve as a star.
_DETECTION, _USABLE = 6.0, 12.0
_SURROUNDINGS = 15  # pixels; a peak must stand above their mean too, which noise on an extended source does not
_MOST_SOURCES = 1500  # the brightest; this bounds the time on a crowded field
_THINNEST = 1.15  # the least FWHM in pixels; a hot pixel or a cosmic ray is 1 wide
_ALIKE = 0.12  # sources whose log widths differ by less form a group; a galaxy is wider than the stars by more
_MAD = 1.4826  # a Gaussian's σ over its median absolute deviation


class Sources(NamedTuple):
    """Peaks, the brightest first. ``widths`` has the FWHM along each axis, or NaN where none can be told."""

    places: np.ndarray
    heights: np.ndarray
    significance: np.ndarray
    widths: np.ndarray
    saturated: np.ndarray


def _sample(values: np.ndarray) -> np.ndarray:
    some = values.ravel()[:: values.size // 200_000 | 1]
    return some[np.isfinite(some)]


def scatter(values: np.ndarray) -> float:
    """A robust standard deviation of the finite values. If most are equal, as in low counts, a higher quantile's."""
    some = _sample(values)
    deviations = np.abs(some - np.median(some))
    return float(_MAD * np.median(deviations) or np.quantile(deviations, 0.9) / 1.645)


def _clipped_mean(block: np.ndarray) -> float:
    some = _sample(block)
    if not some.size:
        return math.nan
    middle = np.median(some)
    return float(some[np.abs(some - middle) <= 3 * scatter(some) + np.abs(some - middle).min()].mean())


def background(image: np.ndarray, block: np.ndarray) -> np.ndarray:
    """The sky: clipped means of blocks of about this shape, interpolated linearly. NaN is left out."""
    counts = np.clip(np.array(image.shape) // block, 1, 16)
    edges = [np.linspace(0, n, count + 1).round().astype(int) for n, count in zip(image.shape, counts, strict=True)]
    mesh = np.empty(counts)
    for index in np.ndindex(mesh.shape):
        mesh[index] = _clipped_mean(image[tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, index, strict=True))])
    mesh = np.where(np.isnan(mesh), np.nanmedian(mesh), mesh)
    for length, cuts in zip(image.shape, edges, strict=True):
        middles = (cuts[1:] + cuts[:-1] - 1) / 2
        spline = scipy.interpolate.make_interp_spline(middles, np.eye(middles.size), min(middles.size - 1, 1))
        mesh = np.tensordot(mesh, spline(np.arange(length)), (0, 1))
    return mesh


def _half_widths(line: np.ndarray, at: int, height: float) -> list[float]:
    """How far the line stays above half this height, before and after a place."""
    sides = []
    for side in (line[at::-1], line[at:]):
        below = int(np.argmax(side < height / 2))
        sides.append(below - (height / 2 - side[below]) / (side[below - 1] - side[below]) if below else math.nan)
    return sides


def _extent(image: np.ndarray, place: np.ndarray, height: float) -> np.ndarray:
    lines = (image[(*place[:axis], slice(None), *place[axis + 1 :])] for axis in range(image.ndim))
    return np.array([_half_widths(line, at, height) for line, at in zip(lines, place, strict=True)])


def _middle_and_widths(image: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """A bead that the microscope resolves is brightest at its rim, so its middle is found from its outline."""
    place, height = peak, image[tuple(peak)]
    for _ in range(3):
        extent = _extent(image, place, height)
        if not (step := np.trunc(np.nan_to_num(np.diff(extent)[:, 0]) / 2).astype(int)).any():
            break
        if not height / 2 < image[tuple(place + step)] <= height:
            break
        place = place + step
    return np.array([place, extent.sum(1)])


def _saturated(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Which peaks reach the image's greatest value, if more pixels have it than symmetry could explain."""
    top = image == np.nanmax(image)
    if np.count_nonzero(top) < 2 or np.count_nonzero(image == np.nanmax(image[~top])) >= np.count_nonzero(top):
        return np.zeros(len(places), bool)
    return scipy.ndimage.maximum_filter(top, 5)[tuple(places.T)]


def find_sources(image: np.ndarray, sky: np.ndarray) -> Sources:
    """The peaks of an image above this ``sky``. NaN marks bad pixels."""
    signal = np.nan_to_num(image - sky)
    smooth = scipy.ndimage.gaussian_filter(signal, 1.0, mode="constant")
    noise = max(scatter(np.where(np.isnan(image), np.nan, smooth)), 1e-6 * smooth.max(), 1e-300)
    is_peak = (smooth == scipy.ndimage.maximum_filter(smooth, 5)) & (smooth > _DETECTION * noise)
    is_peak &= smooth - scipy.ndimage.uniform_filter(smooth, _SURROUNDINGS) > _DETECTION * noise
    places = np.argwhere(is_peak)
    places = places[np.argsort(-smooth[is_peak], kind="stable")[:_MOST_SOURCES]]
    # Noise on a bright source's wings makes peaks too. A true source has a dip between it and any brighter one.
    separate, tree = np.ones(len(places), bool), scipy.spatial.KDTree(places)
    for index, near in enumerate(tree.query(places, 6)[1] if len(places) else ()):
        for other in near[near < index]:
            path = np.rint(np.linspace(places[index], places[other], 32)).astype(int)
            height = smooth[tuple(places[index])]
            separate[index] &= height - smooth[tuple(path.T)].min() > max(3 * noise, 0.05 * height)
    peaks = places[separate]
    places, widths = np.reshape([_middle_and_widths(smooth, peak) for peak in peaks], (-1, 2, image.ndim)).swapaxes(
        0, 1
    )
    # The widths were measured on the smoothed image, where they are less noisy. Remove the smoothing's own width.
    widths = np.sqrt(np.maximum(widths**2 - 8 * math.log(2), 0))
    thinnest = np.array([_extent(signal, peak, signal[tuple(peak)]).sum(1).min() for peak in peaks])
    widths[~(thinnest >= _THINNEST)] = np.nan
    heights = smooth[tuple(peaks.T)]
    found = Sources(places.astype(int), heights, heights / noise, widths, _saturated(image, peaks))
    first = np.sort(np.unique(found.places, return_index=True, axis=0)[1])
    return Sources(*(field[first] for field in found))


def stars_among(sources: Sources) -> np.ndarray:
    """The indices of the sources that have the PSF's width: the narrowest large group of the bright ones."""
    usable = (sources.significance > _USABLE) & ~sources.saturated & np.all(sources.widths > 0, 1)
    if not (indices := np.flatnonzero(usable)).size:
        return indices
    logs = np.log(sources.widths[indices]).mean(1)
    significance = sources.significance[indices]
    alike = np.abs(logs[:, None] - logs) < _ALIKE
    support = alike @ np.sqrt(significance)
    group = alike[np.where(support >= support.max() / 3, logs, np.inf).argmin()]
    typical = np.average(logs[group], weights=significance[group])
    return indices[np.abs(logs - typical) < _ALIKE + 3 / significance]
