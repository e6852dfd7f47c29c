"""``mask="auto"`` and ``fill``: what is done about bad pixels before a solve, and after it."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..blurs.base import Blur
from ..common.frame import Frame
from ..common.options import Options
from ..psf.kernel import PSF
from ..psf.width import full_width
from ..solvers.highlights import highlights

_SOURCE_SIGMA = 0.7  # pixels; a highlight's sources are found as single pixels, and are shown as round spots
_LEAST_WIDE = 7  # pixels; no cosmic ray or run of dead columns is as wide


class Clipped(NamedTuple):
    """The saturated pixels of a frame, and what its restoration lacks because of them."""

    pixels: np.ndarray
    hidden: np.ndarray  #: the pixels of the scene whose light falls mostly on saturated ones
    level: float  #: of a scene that would just saturate
    sources: np.ndarray | None  #: the bright sources, if they were taken out of the frame

    def put_back(self, restored: np.ndarray) -> None:
        """Give a restoration its highlights."""
        if self.sources is not None:
            restored += self.sources
        np.maximum(restored, self.level, out=restored, where=self.hidden)


def unclipped(frame: Frame, pixels: np.ndarray, blur: Blur, options: Options) -> tuple[Frame, Clipped]:
    """The frame with the light that these pixels lost. Its bright sources are taken out, unless they cannot ring."""
    found = highlights(frame, pixels, blur, options.workers)
    image, sources = found.unclipped, None
    if not options.bounded and options.target is None:
        image, sources = found.rest, scipy.ndimage.gaussian_filter(found.sources, _SOURCE_SIGMA, radius=2)
    if frame.weights is not None:
        image[frame.weights == 0] = 0
    level = frame.high / float(blur.central_psf.values.sum())
    frame = dataclasses.replace(frame, image=image, low=float(image.min()), high=float(image.max()), mended=pixels)
    return frame, Clipped(pixels, found.hidden, level, sources)


def wide_holes(bad: np.ndarray, psf: PSF) -> np.ndarray | None:
    """The holes that are over twice as wide as the PSF, so that no data see their middle. None if there are none."""
    side = max(2 * round(full_width(np.abs(psf.values))) + 1, _LEAST_WIDE)
    sides = (*[1] * (bad.ndim - 2), *[side] * min(bad.ndim, 2))
    if not (cores := scipy.ndimage.minimum_filter(bad, sides)).any():
        return None
    return bad & scipy.ndimage.maximum_filter(cores, np.multiply(sides, 2) - 1)
