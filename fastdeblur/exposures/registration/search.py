"""The shift between two windows to the nearest pixel, by cross-correlation."""

import functools
import math

import numpy as np
import scipy

from ...common.robust import median, spread
from ..noise import sample
from .view import Box, View, transfer

_KNEE = 10  # times the scatter of the typical pixel; brighter ones count by their logarithm, so that no trail dominates
_MOST_AMPLITUDE = 2.0  # of a mode, over the typical one
_LEAST_PEAK_RATIO = 1.5  # of the highest peak to the next; noise and unrelated fields give under 1.4
_LEAST_SCENE_SIGNIFICANCE = 15  # standard errors of a window's variance over the noise's


def detail(view: View, box: Box) -> np.ndarray:
    """A window without its smooth background, with bright pixels compressed, and faded to 0 at the edges."""
    window, size = view.window(box), 2 * view.extent + 5
    knee = _KNEE * max(spread(sample(window.values)), 1)
    values = knee * np.arcsinh(window.values / knee)
    values -= scipy.ndimage.uniform_filter(values, size)
    if window.holes is not None:
        values[window.holes] = 0
    for axis, length in enumerate(values.shape):
        depths = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        fade = np.minimum(depths / min(size / 2, length / 8), 1, dtype=np.float32)
        values *= fade.reshape(-1, *[1] * (values.ndim - 1 - axis))
    return values


class WindowSpectrum:
    """That of a window's ``detail``, padded to ``shape``, and that of its PSF."""

    def __init__(self, view: View, box: Box, shape: tuple[int, ...]) -> None:
        self.shape, self.extent = shape, view.extent
        self.modes, self.blur = scipy.fft.rfftn(detail(view, box), shape), transfer(view.psf, shape)
        # A trail, or the edge of a patch, has all its power on one line of the spectrum. Stars spread theirs evenly.
        sizes, passed = np.abs(self.modes), np.abs(self.blur)
        limits = _MOST_AMPLITUDE * (math.sqrt(math.prod(shape)) + median(sizes[passed > 0.5]) * passed)
        self.modes *= limits / np.maximum(sizes, limits)

    def shows_a_scene(self) -> bool:
        """Whether the power that the PSF passes is clearly more than the noise's, or one source stands out."""
        passed = np.abs(self.blur) ** 2
        power = np.sum(np.abs(self.modes) ** 2 * passed, dtype=float) / np.prod(self.shape)
        if power > 1.1 * passed.sum() + _LEAST_SCENE_SIGNIFICANCE * np.sqrt(np.sum(passed**2)):  # σ may be 5% off
            return True
        return self.highest() > _LEAST_SCENE_SIGNIFICANCE

    def highest(self) -> float:
        """The significance of the brightest point source, in standard errors."""
        matched = scipy.fft.irfftn(self.modes * self.blur.conj(), self.shape)
        return float(matched.max()) / (spread(sample(matched)) or math.inf)


def _highest_frequencies(shape: tuple[int, ...]) -> Box:
    return (*(slice(n // 4, n - n // 4) for n in shape[:-1]), slice(shape[-1] // 4, None))


def correlate(reference: WindowSpectrum, frame: WindowSpectrum) -> tuple[np.ndarray, bool]:
    """The offset of the highest correlation, and whether no other comes near it.

    Each window goes through the filter that matches its PSF, so the offset is that of the PSFs' centres.
    """
    shape, cross = reference.shape, frame.modes * reference.modes.conj()
    # Pixels that are warm in both frames add a constant to this spectrum. It shows where the PSFs pass nothing.
    cross -= max(cross[_highest_frequencies(shape)].real.mean(), 0)
    cross *= frame.blur.conj() * reference.blur
    heights = scipy.fft.irfftn(cross, shape)
    place = np.array(np.unravel_index(heights.argmax(), shape))
    highest, reach = heights[tuple(place)], max(reference.extent, frame.extent) + 2
    near = (
        np.abs((np.arange(n) - at + n // 2) % n - n // 2) <= min(reach, n // 4)
        for n, at in zip(shape, place, strict=True)
    )
    heights[functools.reduce(np.logical_and.outer, near)] = 0
    half = np.array(shape) // 2
    return (place + half) % shape - half, bool(highest > _LEAST_PEAK_RATIO * heights.max() > 0)
