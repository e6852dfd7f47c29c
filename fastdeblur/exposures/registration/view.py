"""A frame as the registration sees it: grey, in units of its noise, and in windows without hot pixels."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ...common.frame import Frame, typical_weight
from ...common.robust import median
from ...diagnostics.bad_pixels import bad_pixels
from ...diagnostics.defects import DefectFinder
from ...psf.kernel import PSF
from ...psf.width import extents
from ..noise import sample
from ..source import Pixels

Box = tuple[slice, ...]


class Window(NamedTuple):
    """A part of a frame, less its ``level`` and over its noise. The ``holes`` hold the mean of their neighbours."""

    values: np.ndarray
    holes: np.ndarray | None
    level: float


def _filled(values: np.ndarray, holes: np.ndarray) -> None:
    """Give the outer two pixels of each hole the mean of their known neighbours, and the rest 0."""
    values[holes], known = 0, ~holes
    places = np.argwhere(holes)
    steps = np.concatenate([np.eye(values.ndim, dtype=int), -np.eye(values.ndim, dtype=int)])
    for _ in range(2):
        around = tuple(np.clip(places + steps[:, None], 0, np.subtract(values.shape, 1)).transpose(2, 0, 1))
        counts = known[around].sum(0)
        values[tuple(places.T)] = values[around].sum(0) / np.maximum(counts, 1)
        known[tuple(places.T)] = counts > 0
        places = places[counts == 0]


def transfer(psf: PSF, shape: tuple[int, ...]) -> np.ndarray:
    """The PSF's half spectrum on a periodic window of this shape, in single precision."""
    return scipy.fft.rfftn(psf.wrapped(shape, np.float32))


def overlap(shape: tuple[int, ...], offset: np.ndarray) -> tuple[Box, Box]:
    """The pixels of the reference that a frame of the same shape has at ``index + offset``; and the frame's own."""
    ends = [
        (start := max(-by, 0), max(min(n, n - by), start), by) for n, by in zip(shape, offset.tolist(), strict=True)
    ]
    return tuple(slice(a, b) for a, b, _ in ends), tuple(slice(a + by, b + by) for a, b, by in ends)


class View:
    """``psf`` sums to 1. ``sigma`` is the noise of a pixel of weight 1."""

    def __init__(self, pixels: Pixels, psf: PSF, sigma: float, channel: int | None = None) -> None:
        channels = slice(None) if channel is None else slice(channel, channel + 1)
        self._values, self.psf, self.shape = pixels.values[channels], psf, pixels.shape
        self._weights = None if pixels.weights is None else pixels.weights[channels]
        #: The noise of a typical pixel.
        self.noise = sigma / math.sqrt(len(self._values) * typical_weight(self._weights))
        #: The pixels that hold nine tenths of a point source, along the longest axis.
        self.extent = max(extents(psf.values))
        self._windows: dict[tuple[tuple[int, int], ...], Window] = {}

    def window(self, box: Box) -> Window:
        """The pixels in a box. They are cut from an earlier window if one holds them."""
        wanted = tuple((run.start, run.stop) for run in box)
        for ends, found in list(self._windows.items()):
            if all(a <= start and stop <= b for (a, b), (start, stop) in zip(ends, wanted, strict=True)):
                part = tuple(slice(start - a, stop - a) for (a, _), (start, stop) in zip(ends, wanted, strict=True))
                return Window(found.values[part], None if found.holes is None else found.holes[part], found.level)
        return self._windows.setdefault(wanted, self._cut(box))

    def _cut(self, box: Box) -> Window:
        channels = self._values[(slice(None), *box)]
        grey = channels[0] if len(channels) == 1 else channels.mean(0, float)
        holes = np.zeros(grey.shape, bool)
        if self._weights is not None:
            holes |= (self._weights[(slice(None), *box)] <= 0).any(0)
        level = median(sample(grey)[~sample(holes)])
        values = np.multiply(np.subtract(grey, level, dtype=float), 1 / self.noise, order="C").astype(np.float32)
        values[holes] = 0
        if not holes.all():
            weights = (~holes).astype(float) if holes.any() else None
            frame = Frame(values, float(values.min()), float(values.max()), weights)
            for found in bad_pixels(frame, DefectFinder(values.shape, self.psf.values), self.psf.values)[:2]:
                holes = holes if found is None else holes | found
        if not holes.any():
            return Window(values, None, level)
        _filled(values, holes)
        return Window(values, holes, level)
