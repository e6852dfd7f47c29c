"""Match a frame to the reference, in the smallest window that settles its shift. Most frames need only a small one."""

from typing import NamedTuple

import numpy as np
import scipy

from .fitting import Fit, fit
from .search import Spectrum, correlate, detail
from .view import Box, View, overlap

_FIRST_PIXELS, _GROWTH = 1 << 16, 2  # in the first window; and the ratio of the sides of one window to the last's
_PRECISE = 0.025  # pixels: the standard error at which a shift is settled
_SAME_SCENE = 0.8  # the least agreement of two frames whose correlation has no distinct peak


class Match(NamedTuple):
    """The ``fit``, if the frame shows the reference's scene. Otherwise, whether it clearly shows something else."""

    fit: Fit | None
    boxes: tuple[Box, Box] | None = None
    differs: bool = False


def _richest(view: View, side: int) -> Box:
    """The box of about this side that has the most detail."""
    whole = tuple(slice(0, n) for n in view.shape)
    sides = [n if n < 1.5 * side else side for n in view.shape]
    if sides == list(view.shape):
        return whole
    smooth = scipy.ndimage.uniform_filter(detail(view, whole), max(view.extent // 2, 1))
    sums = scipy.ndimage.uniform_filter(smooth**2, [n // 2 + 1 for n in sides], mode="constant")
    middle = np.unravel_index(sums.argmax(), sums.shape)
    starts = np.clip(np.subtract(middle, np.floor_divide(sides, 2)), 0, np.subtract(view.shape, sides)).tolist()
    return tuple(slice(start, start + n) for start, n in zip(starts, sides, strict=True))


class Matcher:
    """The reference's windows, from the smallest to the whole frame."""

    def __init__(self, reference: View) -> None:
        self.reference, side = reference, round(_FIRST_PIXELS ** (1 / len(reference.shape)))
        whole = tuple(slice(0, n) for n in reference.shape)
        reference.window(whole)  # the others are cut from it, so they do not depend on the order of the frames
        self._boxes = [_richest(reference, side)]
        while self._boxes[-1] != whole:
            self._boxes.append(_richest(reference, side := _GROWTH * side))
        self._spectra: dict[int, Spectrum] = {}

    def shows_a_scene(self) -> bool:
        """Whether the reference is more than noise."""
        return Spectrum(self.reference, self._boxes[-1], self.reference.shape).shows_a_scene()

    def _search(self, frame: View, index: int, start: np.ndarray) -> tuple[np.ndarray, bool, bool]:
        """The whole shift; whether its peak is distinct; and whether either window shows a scene."""
        box, lengths = self._boxes[index], np.array([run.stop - run.start for run in self._boxes[index]])
        shape = tuple(scipy.fft.next_fast_len(int(n), real=True) for n in lengths)
        if index not in self._spectra:
            self._spectra[index] = Spectrum(self.reference, box, shape)
        corner = np.array([run.start for run in box])
        moved = np.clip(corner + start, 0, frame.shape - lengths)
        own = Spectrum(frame, tuple(map(slice, moved.tolist(), (moved + lengths).tolist())), shape)
        offset, is_distinct = correlate(self._spectra[index], own)
        offset += moved - corner
        offset -= np.rint((offset - start) / shape).astype(int) * shape  # of the periodic images, the nearest
        return offset, is_distinct, is_distinct or self._spectra[index].shows_a_scene() or own.shows_a_scene()

    def _fit(self, frame: View, index: int, offset: np.ndarray, moves: bool = True) -> Match:
        boxes = overlap(frame.shape, offset, self._boxes[index])
        return Match(fit(self.reference, frame, boxes, moves), boxes)

    def in_place(self, frame: View) -> Match:
        """The match at no shift."""
        for index in range(len(self._boxes)):
            found = self._fit(frame, index, np.zeros(len(frame.shape), int), moves=False)
            if found.fit and found.fit.agreement > _SAME_SCENE:
                return found
        return Match(None)

    def match(self, frame: View, start: np.ndarray, thorough: bool = False) -> Match:
        """Search around the whole shift ``start``. A ``thorough`` search uses the whole frame."""
        best, differs = Match(None), False
        for index in range(len(self._boxes))[-1 if thorough else 0 :]:
            offset, is_distinct, has_scene = self._search(frame, index, start)
            found = self._fit(frame, index, offset)
            differs = has_scene and found.fit is not None
            if found.fit and (is_distinct or found.fit.agreement > _SAME_SCENE):
                best = found
                if found.fit.shift_error < _PRECISE:
                    break
        return best if best.fit else Match(None, differs=differs)
