"""Finding compact sources of any size, and measuring each with an elliptical Gaussian.

The image is binned by 1, 2, 4 and so on, and each level is searched with the same difference of Gaussians. So a source
meets a filter of about its own size, and is fitted on a stamp of a fixed number of pixels.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ...transforms import filters
from ..models.profiles import FWHM_PER_SIGMA
from . import stamps
from .sky import background, pixel_noise, sky_scatter, without_spikes

_LEAST_DETECTED = 5.0  # σ of the filtered image; noise makes a few such peaks in ten million pixels
_LEAST_FITTED = 7.0  # σ; the width of a fainter source is too uncertain to tell a star from a galaxy or a hot pixel
_MOST_LEVELS = 6  # the last finds a FWHM of up to 150 pixels
_STAMP_RADIUS = 6  # of the fitted stamp in binned pixels: three σ of the widest source that a level is meant for
_MOST_FITTED_PIXELS = 1 << 17  # at the first level, which bounds the time; later levels have fewer sources
_FIT_STEPS = 10  # of Gauss and Newton's method; a star needs about five
_PLATEAU_DEPTH = 0.06  # of the peak; the errors of a flat field scatter clipped pixels by less
_LEAST_NOISE = 1e-6  # of the brightest pixel: the noise that float32 gives to an image that has none


class NoStars(ValueError):
    """An image has nothing to measure a PSF from."""

    def __str__(self) -> str:
        return (
            f"found no isolated, unsaturated star or bead to measure the PSF from ({self.args[0]}); "
            "use an image that has one, or give the PSF or its FWHM"
        )


class Level(NamedTuple):
    """An image binned by ``step``, and the peaks in it, the brightest first."""

    step: int
    binned: np.ndarray
    smooth: np.ndarray
    peaks: np.ndarray
    significance: np.ndarray

    def unbinned(self, positions: np.ndarray) -> np.ndarray:
        """These positions in the pixels of the image."""
        return (positions + 0.5) * self.step - 0.5


class Sources(NamedTuple):
    """Fitted sources. ``shapes`` holds the matrix logarithm of each one's ellipse, whose axes are FWHMs in pixels.

    ``flat`` marks those with flat tops, as clipped stars have, and ``thin`` those that may be defects.
    """

    positions: np.ndarray
    significance: np.ndarray
    shapes: np.ndarray
    thin: np.ndarray
    flat: np.ndarray

    def take(self, which: np.ndarray) -> "Sources":
        return Sources(*(field[which] for field in self))

    @property
    def sizes(self) -> np.ndarray:
        """The logarithm of the mean FWHM."""
        return np.diagonal(self.shapes, 0, 1, 2).mean(1)


def _halved(image: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(image.shape):
        one, other = (image[(slice(None),) * axis + (slice(start, length // 2 * 2, 2),)] for start in (0, 1))
        image = (np.fmin(one, other) + np.fmax(one, other)) / 2  # the mean of those that are not NaN
    return image


def _smoothed(image: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian mean of the pixels that are not NaN."""
    if (known := np.isfinite(image)).all():
        return filters.gaussian(image, sigma)
    return _smoothed(np.nan_to_num(image), sigma) / np.maximum(_smoothed(known.astype(image.dtype), sigma), 1e-3)


def levels(signal: np.ndarray, sky: np.ndarray) -> Iterator[Level]:
    """The levels of an image, given as its sky and the rest. Each has a sky of its own scale. NaN marks bad pixels."""
    for step in (1 << power for power in range(_MOST_LEVELS)):
        smooth = _smoothed(signal, 1)
        band = smooth - filters.gaussian(smooth, math.sqrt(3))
        # The filtered image's scatter includes correlated noise and faint sources. It is limited to what those can
        # add to white noise, because one broad star can fill a small image.
        noise = min(sky_scatter(np.where(np.isnan(signal), np.nan, band)), pixel_noise(signal))
        noise = max(noise, _LEAST_NOISE * float(smooth.max()), 1e-30)
        peaks = np.argwhere((band > _LEAST_DETECTED * noise) & (band == filters.maximum(band, 3)))
        peaks = peaks[np.argsort(-band[tuple(peaks.T)], kind="stable")]
        yield Level(step, signal, smooth, peaks, band[tuple(peaks.T)] / noise)
        if min(signal.shape) < 2 * _STAMP_RADIUS:
            return
        signal = _halved((without_spikes(signal, 2) if step == 1 else signal) + sky)
        signal -= (sky := background(signal))


def _fitted(level: Level, clipped: "scipy.spatial.KDTree", thinnest: float) -> Sources:
    """Fit a Gaussian and a constant to each peak, under a window twice as wide, and keep the fits that settle."""
    ndim = level.binned.ndim
    at = stamps.offsets([_STAMP_RADIUS] * ndim).reshape(-1, ndim).T
    usable = (level.significance > _LEAST_FITTED) & (clipped.query(level.unbinned(level.peaks))[0] > 2 * level.step)
    chosen = np.flatnonzero(usable)[: _MOST_FITTED_PIXELS // at.shape[1] // min(level.step, 4)]
    count, peaks, (rows, columns) = chosen.size, level.peaks[chosen], np.triu_indices(ndim)
    values = stamps.cut(level.binned, peaks, [_STAMP_RADIUS] * ndim).reshape(count, at.shape[1])
    known, values = np.isfinite(values), np.nan_to_num(values)
    centres, curvatures = np.zeros((count, ndim)), np.full((count, ndim), 0.5)
    precision = curvatures[:, None] * np.eye(ndim)
    for _ in range(_FIT_STEPS):
        away = at - centres[..., None]
        slopes = precision @ away
        squares = np.sum(away * slopes, 1)
        model, weights = np.exp(-squares / 2)[:, None], known * np.exp(-squares / 8)
        terms = [np.ones_like(model), model, model * slopes, -model * away[:, rows] * away[:, columns]]
        found = stamps.least_squares(np.concatenate(terms, 1), values, weights)
        heights = np.maximum(found[:, 1], 1e-30)
        moves, change = found[:, 2 : 2 + ndim] / heights[:, None], np.zeros_like(precision)
        change[:, rows, columns] = found[:, 2 + ndim :] / heights[:, None]
        centres += moves.clip(-0.5, 0.5)
        old, (new, axes) = curvatures, np.linalg.eigh(precision + change + change.swapaxes(1, 2))
        curvatures = new.clip(old / 2, 2 * old).clip(_STAMP_RADIUS**-2, 11)  # σ from the stamp's radius to 0.3 pixels
        precision = axes * curvatures[:, None] @ axes.swapaxes(1, 2)
    widths = FWHM_PER_SIGMA * np.sqrt(np.maximum(level.step**2 / curvatures - (level.step**2 - 1) / 12, 1e-3))
    shapes = axes * np.log(widths)[:, None] @ axes.swapaxes(1, 2)
    settled = (np.abs(new / old - 1).max(1) < 0.1) & (np.abs(centres).max(1) < 2) & (found[:, 1] > 0)
    whole = np.sum(known * model[:, 0], 1) > 0.7 * model[:, 0].sum(1)
    significance = level.significance[chosen]
    thin = widths.min(1) < thinnest * np.exp(2 / significance)  # by twice the error of a width
    sources = Sources(level.unbinned(peaks + centres), significance, shapes, thin, np.zeros(count, bool))
    if level.step == 1:
        return sources.take(whole & (settled | thin))
    return sources.take(whole & settled & (widths.min(1) > 1.5 * level.step))  # a finer level has the narrower ones


def _plateau(signal: np.ndarray, position: np.ndarray, width: float) -> int:
    """The number of a source's pixels that are nearly as bright as its brightest."""
    core = signal[tuple(slice(max(int(at - width / 2), 0), max(int(at + width / 2), 0) + 2) for at in position)]
    return int(np.sum(core >= (1 - _PLATEAU_DEPTH) * np.fmax.reduce(core, None, initial=0)))


def _flat_topped(signal: np.ndarray, sources: Sources) -> np.ndarray:
    """Which sources have wider plateaus than a smooth peak. One has few pixels, so those of one size are pooled."""
    widths, ndim = np.exp(sources.sizes), signal.ndim
    counts = np.array([_plateau(signal, *each) for each in zip(sources.positions, widths, strict=True)])
    # A Gaussian has the brightest pixel and those within this diameter. Airy's pattern, the flattest in focus, has
    # a fifth more.
    diameters = widths * math.sqrt(-math.log2(1 - _PLATEAU_DEPTH))
    expected = 1.2 * (1 + math.pi / (2 * ndim) * diameters**ndim)
    pools = np.abs(sources.sizes[:, None] - sources.sizes) < 0.05
    own, pooled = (counts - expected) / np.sqrt(expected), pools @ (counts - expected) / np.sqrt(pools @ expected)
    return np.maximum(own, pooled) > 3  # σ


def find_sources(pyramid: list[Level], clipped: np.ndarray, thinnest: float) -> Sources:
    """The sources away from the ``clipped`` pixels, the most significant first, and each from one level only."""
    tree = scipy.spatial.KDTree(clipped)
    found = Sources(*map(np.concatenate, zip(*(_fitted(level, tree, thinnest) for level in pyramid), strict=True)))
    found = found.take(np.argsort(-found.significance, kind="stable"))
    widths = np.exp(found.sizes)
    distances = scipy.spatial.distance.cdist(found.positions, found.positions)
    found = found.take(~np.tril(distances < np.minimum(widths, widths[:, None]) / 2, -1).any(1))
    return found._replace(flat=_flat_topped(pyramid[0].binned, found))
