"""Clipped highlights: the light that the detector lost, and the bright sources that made it.

A clipped pixel says only that the data g were at least so bright. Let u ≥ 0 be what they lost, and b ≥ 0 the bright
part of the scene, which is not penalised. The least value of eq. 12 for the data g + u - Hb is their energy through the
filter 1 - φ, and that is minimised over u and b. A solver can then restore g + u, which has no flat top; or g + u - Hb,
which has no bright source left to ring.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..blurs.base import Blur
from ..common.frame import Frame
from ..diagnostics.response import Modes
from ..operators.hole_fill import smooth_fill
from ..operators.spectral.tikhonov import Filter
from ..psf.kernel import PSF
from ..psf.width import extents
from ..runtime import threads

_MIN_MARGIN = 8  # pixels around a patch
_FILTER_LAM = 1.0  # at a tenth, the rest of the scene takes over part of a source, and rings
_MAX_CLIPPED_SHARE = 0.2  # more is a white background such as paper, where sources would take the ink's edges
_BACKGROUND_FILTER_LAM = 0.1
_STEP_RANGE = (40, 300)  # a lamp's streak needs the most to vanish
_MIN_WORK = 3e7  # the boxes' pixels times the steps; about a second
_WORK_PER_PIXEL = 10  # the same, for each pixel of a large frame
_MIN_SOURCE_SHARE = 0.5  # of a source's light that falls on clipped pixels, over the greatest share nearby
_LEAST_HIDDEN_SHARE = 0.75  # of a pixel's light on clipped pixels; with less, the data show how bright it is
_SURELY_HIDDEN_SHARE = 0.97  # with more, they cannot, however dim the highlight
_LOST_LIGHT_FACTOR = 2.5  # the fit finds the least light that the data need, and the truth is about this much more
_FAR_ABOVE_WHITE = 1.5
_RIM_PIXELS = 3
_MIN_POINT_CORRELATION = 0.9  # of a patch's rim with the PSF's wings

Box = tuple[slice, ...]


class Highlights(NamedTuple):
    """The data g + u; those less Hb; b; and the pixels of the scene that only clipped data see."""

    unclipped: np.ndarray
    rest: np.ndarray
    sources: np.ndarray
    hidden: np.ndarray


def _widened(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    return tuple(slice(max(r.start - margin, 0), min(r.stop + margin, n)) for r, n in zip(box, shape, strict=True))


def _groups(clipped: np.ndarray, margin: int) -> list[tuple[Box, np.ndarray]]:
    """Patches that are within a margin of each other: a box around them, and their pixels in it."""
    places = np.nonzero(clipped)
    cells = np.zeros([n // margin + 1 for n in clipped.shape], bool)
    cells[at := tuple(each // margin for each in places)] = True
    labels = np.zeros(clipped.shape, np.int32)
    labels[places] = scipy.ndimage.label(cells, np.ones((3,) * cells.ndim))[0][at]
    boxes = (_widened(box, margin, clipped.shape) for box in scipy.ndimage.find_objects(labels))
    return [(box, labels[box] == label) for label, box in enumerate(boxes, 1)]


def _point_sources(data: np.ndarray, known: np.ndarray, clipped: np.ndarray, psf: PSF) -> np.ndarray:
    """A start for b, from the patches whose rims are the wings of the PSF. Gradients find such a flux very slowly."""
    sources, (labels, _) = np.zeros(data.shape), scipy.ndimage.label(clipped, np.ones((3,) * data.ndim))
    brightest = np.transpose(np.unravel_index(np.argsort(-psf.values, None), psf.values.shape))
    for label, box in enumerate(scipy.ndimage.find_objects(labels), 1):
        own = labels[box := _widened(box, _RIM_PIXELS, data.shape)] == label
        if (size := np.count_nonzero(own)) >= len(brightest):
            continue
        rim = np.argwhere(scipy.ndimage.binary_dilation(own, iterations=_RIM_PIXELS) & known[box] & ~clipped[box])
        shift = np.argwhere(own).mean(0) - brightest[:size].mean(0)
        wings = scipy.ndimage.map_coordinates(psf.values, (rim - shift).T, order=1)
        values = data[box][tuple(rim.T)]
        if (
            len(rim) < 2 * _RIM_PIXELS
            or not (np.ptp(wings) and np.ptp(values))
            or np.corrcoef(wings, values)[0, 1] < _MIN_POINT_CORRELATION
        ):
            continue
        place = shift + psf.center + [run.start for run in box]
        for corner in np.floor(place).astype(int) + np.array(list(np.ndindex((2,) * data.ndim))):
            if np.all((corner >= 0) & (corner < data.shape)):
                sources[tuple(corner)] += np.polyfit(wings, values, 1)[0] * np.prod(1 - np.abs(place - corner))
    return sources


def _fit(
    data: np.ndarray, known: np.ndarray, clipped: np.ndarray, psf: PSF, steps: int, has_sources: bool
) -> tuple[np.ndarray, ...]:
    """u, Hb, b and the hidden pixels of a box, by projected gradients with momentum. Holes and a pad are free."""
    grid = tuple(scipy.fft.next_fast_len(n + _MIN_MARGIN, True) for n in data.shape)
    pad = [((length - n) // 2, (length - n + 1) // 2) for length, n in zip(grid, data.shape, strict=True)]
    box = tuple(slice(before, before + n) for (before, _), n in zip(pad, data.shape, strict=True))
    unit, flux, modes = float(np.abs(data).max()), psf.values.sum(), Modes(grid, "laplacian")
    data, known, clipped = (np.pad(each, pad) for each in (data / unit, known, clipped))
    blur = modes.spectrum(psf) / flux
    left = Filter(np.abs(blur) ** 2, modes.penalty, _FILTER_LAM if has_sources else _BACKGROUND_FILTER_LAM).left
    scale = 1 / math.sqrt(max(np.max(left * np.abs(blur) ** 2), 1e-12))  # of b, so that one step suits u and b

    def through(spectrum: np.ndarray, values: np.ndarray) -> np.ndarray:
        return scipy.fft.irfftn(spectrum * scipy.fft.rfftn(values), grid)

    seen = through(blur.conj(), clipped) / np.maximum(through(blur.conj(), known), 1e-6)
    share = through(blur.conj(), clipped) * has_sources
    points = flux * _point_sources(data, known, clipped & has_sources, psf)
    greatest = scipy.ndimage.maximum_filter(share, 2 * max(extents(psf.values)) + 1)
    may_move = np.stack([clipped | ~known, (share > 0.01) & (share >= _MIN_SOURCE_SHARE * greatest)])
    light = through(blur, points)
    rest = smooth_fill(data - light, known & ~(clipped & (light > data / 2)), tuple(range(data.ndim)))
    floor = np.stack([np.where(known, 0, -np.inf), np.zeros(grid)]).astype(np.float32)
    found = ahead = np.maximum([(rest + light - data) * may_move[0], points / scale], floor).astype(np.float32)
    blur, left = (scale * blur).astype(np.complex64), (left / 2).astype(np.float32)
    axes, given = tuple(range(1, data.ndim + 1)), scipy.fft.rfftn(data.astype(np.float32))
    for step in range(steps):
        spectra = scipy.fft.rfftn(ahead, axes=axes)
        spectra[0] = left * (given + spectra[0] - blur * spectra[1])
        spectra[1] = -blur.conj() * spectra[0]
        previous, found = found, np.maximum(ahead - may_move * scipy.fft.irfftn(spectra, grid, axes), floor)
        ahead = found + step / (step + 3) * (found - previous)
    parts = found[0] * clipped, through(blur, found[1]), found[1] * (scale / flux)
    # At the edge of an area that is L times white, 1 - 1 / L of the light falls on clipped pixels.
    brightness = scipy.ndimage.maximum_filter(1 + _LOST_LIGHT_FACTOR * parts[0], 2 * max(extents(psf.values)) + 1)
    limit = np.clip(1 - 1 / brightness, _LEAST_HIDDEN_SHARE, _SURELY_HIDDEN_SHARE)
    is_hidden = (seen > limit) & (has_sources | (brightness > _FAR_ABOVE_WHITE))
    return *(unit * part[box].astype(float) for part in parts), (is_hidden | (seen > _SURELY_HIDDEN_SHARE))[box]


def highlights(frame: Frame, clipped: np.ndarray, blur: Blur, workers: int) -> Highlights:
    """Fit each group of patches in a box of its own."""
    groups = _groups(clipped, max(2 * max(extents(blur.central_psf.values)), _MIN_MARGIN))
    work = max(_MIN_WORK, _WORK_PER_PIXEL * clipped.size)
    steps = int(np.clip(work / sum(own.size for _, own in groups), *_STEP_RANGE))
    has_sources = bool(np.count_nonzero(clipped) < _MAX_CLIPPED_SHARE * clipped.size)

    def fit(index: int) -> tuple[np.ndarray, ...]:
        box, own = groups[index]
        known = (own | ~clipped[box]) & (True if frame.weights is None else frame.weights[box] > 0)
        return _fit(frame.image[box], known, own, blur.psf_in(box), steps, has_sources)

    totals: Any = [*(np.zeros_like(frame.image) for _ in range(3)), np.zeros_like(clipped)]
    for (box, _), parts in zip(groups, threads.ordered_map(fit, range(len(groups)), workers), strict=True):
        for total, part in zip(totals, parts, strict=True):
            total[box] += part
    unclipped, blurred, sources, hidden = totals
    unclipped += frame.image
    return Highlights(unclipped, np.subtract(unclipped, blurred, out=blurred), sources, hidden)
