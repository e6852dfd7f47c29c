"""Match a frame to the reference, in the smallest window that settles its shift. Most frames need only a small one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from .fitting import Registration, fit
from .search import WindowSpectrum, correlate, detail
from .view import Box, View, overlap

_FIRST_WINDOW_PIXELS = 1 << 16
_WINDOW_GROWTH = 2  # of the side, from one window to the next
_SETTLED_SHIFT_ERROR = 0.025  # pixels
_FAINTEST_SOURCE = 5.5  # standard errors; noise reaches 5 in a large frame
SAME_SCENE = 0.8  # the least agreement of two frames whose correlation has no distinct peak
_MOST_STATED_ERROR = 4  # pixels from a stated shift, within which a peak is not taken for a repeat of the scene
_AGREEMENT_MARGIN = 0.02  # the repeats of a periodic scene differ by less


class Match(NamedTuple):
    """The ``fit``, if the frame shows the reference's scene. Otherwise, whether it clearly shows something else."""

    fit: Registration | None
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


def _at(corner: np.ndarray, box: Iterable[slice]) -> Box:
    return tuple(slice(int(at + run.start), int(at + run.stop)) for at, run in zip(corner, box, strict=True))


class Matcher:
    """The reference's windows, from the smallest to the whole frame."""

    def __init__(self, reference: View) -> None:
        self.reference, side = reference, round(_FIRST_WINDOW_PIXELS ** (1 / len(reference.shape)))
        whole = tuple(slice(0, n) for n in reference.shape)
        reference.window(whole)  # the others are cut from it, so they do not depend on the order of the frames
        self._boxes = [_richest(reference, side)]
        while self._boxes[-1] != whole:
            self._boxes.append(_richest(reference, side := _WINDOW_GROWTH * side))
        self._spectra: dict[int, WindowSpectrum] = {}
        spectrum = WindowSpectrum(reference, whole, reference.shape)
        #: Whether the reference is clearly more than noise.
        self.shows_a_scene = spectrum.shows_a_scene()
        if not self.shows_a_scene and spectrum.highest() < _FAINTEST_SOURCE:  # then no window can settle a shift
            del self._boxes[1:]

    def _search(self, frame: View, index: int, start: np.ndarray) -> tuple[tuple[Box, Box], bool, bool]:
        """The parts of two windows that coincide; whether that peak is distinct; and whether either shows a scene."""
        box, lengths = self._boxes[index], np.array([run.stop - run.start for run in self._boxes[index]])
        shape = tuple(scipy.fft.next_fast_len(int(n), real=True) for n in lengths)
        if index not in self._spectra:
            self._spectra[index] = WindowSpectrum(self.reference, box, shape)
        corner = np.array([run.start for run in box])
        moved = np.clip(corner + start, 0, frame.shape - lengths)
        own = WindowSpectrum(frame, _at(moved, map(slice, 0 * lengths, lengths)), shape)
        offset, is_distinct = correlate(self._spectra[index], own)
        offset -= np.rint((offset + moved - corner - start) / shape).astype(int) * shape  # the nearest periodic image
        ours, theirs = overlap(tuple(lengths.tolist()), offset)
        has_scene = is_distinct or self._spectra[index].shows_a_scene() or own.shows_a_scene()
        return (_at(corner, ours), _at(moved, theirs)), is_distinct, has_scene

    def shared_boxes(self, offset: np.ndarray, index: int = 0) -> tuple[Box, Box]:
        """What a frame at this whole shift has of the first window, or of a later one; and where it has that."""
        runs = zip(self._boxes[index], overlap(self.reference.shape, offset)[0], strict=True)
        ours = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in runs)
        return ours, _at(offset, ours)

    def at(self, frame: View, offset: np.ndarray, moves: bool) -> Match:
        """The match without a search: at this whole shift, or if it ``moves`` within a pixel or two of it."""
        best = Match(None)
        for index in range(len(self._boxes)):
            found = fit(self.reference, frame, boxes := self.shared_boxes(offset, index), moves)
            if found and found.agreement > SAME_SCENE:
                best = Match(found, boxes)
                if found.shift_error < _SETTLED_SHIFT_ERROR:
                    break
        return best

    def near(self, frame: View, stated: np.ndarray) -> Match:
        """The match of a frame whose WCS states this whole shift.

        A fit that starts over half a PSF from the true shift can settle on a wrong one, so the search decides. The
        stated shift serves where the search fails, or finds only a distant match that is no better.
        """
        searched = self.match(frame, stated)
        if searched.fit and np.abs(searched.fit.shift - stated).max() <= _MOST_STATED_ERROR:
            return searched
        local = self.at(frame, stated, moves=True)
        if local.fit and not (searched.fit and searched.fit.agreement > local.fit.agreement + _AGREEMENT_MARGIN):
            return local
        return searched

    def match(self, frame: View, start: np.ndarray, thorough: bool = False) -> Match:
        """Search around the whole shift ``start``. A ``thorough`` search uses the whole frame."""
        best, differs = Match(None), False
        for index in range(len(self._boxes))[-1 if thorough else 0 :]:
            boxes, is_distinct, has_scene = self._search(frame, index, start)
            found = Match(fit(self.reference, frame, boxes), boxes)
            differs = has_scene and found.fit is not None
            if found.fit and (is_distinct or found.fit.agreement > SAME_SCENE):
                # A larger window decides between matches, but may only add empty sky to the same one.
                is_same = best.fit and np.abs(best.fit.shift - found.fit.shift).max() < 3 * found.fit.shift_error
                best = best if is_same and best.fit and best.fit.shift_error < found.fit.shift_error else found
                if found.fit.shift_error < _SETTLED_SHIFT_ERROR:
                    break
        return best if best.fit else Match(None, differs=differs)
