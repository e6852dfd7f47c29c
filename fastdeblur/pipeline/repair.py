"""``mask="auto"`` and ``fill``: what is done about bad pixels before a solve, and after it."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..blurs.base import Blur
from ..common.frame import Frame
from ..common.options import Options
from ..operators.hole_fill import smooth_fill
from ..psf.kernel import PSF
from ..psf.width import extents, full_width
from ..solvers.highlights import Highlights, highlights

_SOURCE_SIGMA = 0.7  # pixels; a highlight's sources are found as single pixels, and are shown as round spots
_MIN_GLARE = 0.2  # of the range
_MIN_LOST = 0.5  # of the range; the fit overshoots by up to 0.3 where a surface is only just clipped
_FAINTEST_TAP = 0.05  # of the PSF's peak
_MAX_GLARE_SHARE = 0.4  # of the pixels that are not clipped
_LEAST_WIDE = 7  # pixels; no cosmic ray or run of dead columns is as wide


class Clipped(NamedTuple):
    """The saturated pixels of a frame, and what its restoration lacks because of them."""

    pixels: np.ndarray
    hidden: np.ndarray  #: the pixels of the scene whose light falls mostly on saturated ones
    level: float  #: of a scene that would just saturate
    sources: np.ndarray | None  #: the bright sources, if they were taken out of the frame
    glare: np.ndarray | None = None  #: the pixels that those outshine, so that they show nothing of the rest

    def put_back(self, restored: np.ndarray) -> None:
        """Give a restoration its highlights."""
        if self.sources is not None:
            restored += self.sources
        np.maximum(restored, self.level, out=restored, where=self.hidden)


def _glare(frame: Frame, clipped: np.ndarray, found: Highlights, psf: PSF) -> np.ndarray | None:
    """Where the light of a scene far above white falls, whose smallest error would ring through the rest.

    It is None if that would leave little else, as on white paper.
    """
    span = frame.high - frame.low
    patches = scipy.ndimage.binary_propagation(found.unclipped - frame.image > _MIN_LOST * span, mask=clipped)
    reached = scipy.signal.fftconvolve(patches & found.hidden, psf.centered / psf.values.max(), "same") > _FAINTEST_TAP
    glare = scipy.ndimage.maximum_filter(reached | patches | (found.unclipped - found.rest > _MIN_GLARE * span), 3)
    usable = ~clipped if frame.weights is None else ~clipped & (frame.weights > 0)
    return (
        glare
        if glare.any() and np.count_nonzero(glare & usable) < _MAX_GLARE_SHARE * np.count_nonzero(usable)
        else None
    )


def unclipped(frame: Frame, pixels: np.ndarray, blur: Blur, options: Options) -> tuple[Frame, Clipped]:
    """The frame with the light that these pixels lost. Its bright sources are taken out, unless they cannot ring."""
    found, psf = highlights(frame, pixels, blur, options.workers), blur.central_psf
    image, weights, mended, sources, glare = found.unclipped, frame.weights, pixels, None, None
    if not options.bounded and options.target is None:
        glare = _glare(frame, pixels, found, psf)
        image, sources = found.rest, scipy.ndimage.gaussian_filter(found.sources, _SOURCE_SIGMA, radius=2)
    if glare is not None:  # the middle of a wide area gets smooth values, since a solver would take long to find them
        image = smooth_fill(image, ~glare if weights is None else ~glare & (weights > 0), tuple(range(image.ndim)))
        mended, glare = pixels | glare, glare & ~scipy.ndimage.minimum_filter(glare, 2 * max(extents(psf.values)) + 1)
        weights = ~glare * (1.0 if weights is None else weights)
    if weights is not None:
        image[weights == 0] = 0
    level = frame.high / float(psf.values.sum())
    low, high = float(image.min()), float(image.max())
    frame = dataclasses.replace(frame, image=image, low=low, high=high, weights=weights, mended=mended)
    return frame, Clipped(pixels, found.hidden, level, sources, glare)


def wide_holes(bad: np.ndarray, psf: PSF) -> np.ndarray | None:
    """The holes that are over twice as wide as the PSF, so that no data see their middle. None if there are none."""
    side = max(2 * round(full_width(np.abs(psf.values))) + 1, _LEAST_WIDE)
    sides = (*[1] * (bad.ndim - 2), *[side] * min(bad.ndim, 2))
    if not (cores := scipy.ndimage.minimum_filter(bad, sides)).any():
        return None
    return bad & scipy.ndimage.maximum_filter(cores, np.multiply(sides, 2) - 1)
