"""Pixels that no blurred scene can explain: spikes, and patches that are clipped or filled with one value."""

import math
from typing import NamedTuple

import numpy as np

from ..common.frame import Frame
from ..common.warnings import Advice, Notice
from ..kernels.survey import scans
from ..psf.centring import with_positive_sum
from ..runtime.memory_cache import read_only
from .findings import Flagged
from .roughness import roughness_for

_LEAST_SPIKE = 30  # σ of the busy pixels, for a Laplacian whose noise is 4.5 σ; at half, single photons are spikes
_FAINTEST_PSF_PIXEL = 0.2  # of the peak; fainter ones may be noise, which makes the PSF look as sharp as a spike
_LEAST_DROP = 0.7  # to a spike's neighbours, as a share of its height; with less, narrow stars are flagged
_MOST_REACH = 12  # pixels in which the scene's range is measured; at half of it, stars are flagged if the PSF is noisy
_LEAST_PATCH = 4  # pixels; twice as many would miss the saturated core of a star
_MOST_PATCH = 20  # times the other pixels; a larger patch is the plain background of a small object
_LEAST_PILE_UP = 3  # a clipped level's count over the next value's; half flags 8-bit images, twice misses small cores
_MOST_SPECKLE = 0.25  # of the other pixels may touch a patch; the zeros of a photon count touch most

_HARM = ". Such pixels do not decide λ, but they ring in the result"
_MASK = Advice("pass {mask}", mask="auto"), Advice("cover them with your own {mask}")
_SPIKES = Notice("hot-pixels", "{pixels} cannot have come through the PSF (hot, dead or a cosmic ray)" + _HARM, *_MASK)
_SATURATED = Notice("saturated", "{pixels} are saturated" + _HARM, *_MASK)
_ZERO = Notice("zero-patch", "{pixels} are exactly zero" + _HARM, *_MASK)
_CLIPPED = Notice("clipped-patch", "{pixels} are clipped or filled" + _HARM, *_MASK)


class Defects(NamedTuple):
    """Where the defects are, with a margin around each spike; where the patches alone are; and each kind's pixels."""

    mask: np.ndarray | None = None
    patches: np.ndarray | None = None
    flagged: tuple[Flagged, ...] = ()


def touching(mask: np.ndarray) -> np.ndarray:
    """The pixels that have a neighbour in ``mask`` along some axis."""
    near = np.zeros_like(mask)
    for axis in range(mask.ndim):
        target, source = near.swapaxes(0, axis), mask.swapaxes(0, axis)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return near


def _spike_test(psf: np.ndarray) -> tuple[int, float, int, float]:
    """A ``test`` for ``scans.find_spikes`` that no image blurred by this PSF meets.

    The limit lies half way between the PSF's sharpness and a hot pixel's. A wide PSF allows a higher rank, which also
    finds the tracks of cosmic rays. The Laplacian of a blurred scene is at most the scene's range times half the
    1-norm of the PSF's Laplacian.
    """
    volume = with_positive_sum(psf).reshape(-1, *np.atleast_2d(psf).shape[-2:])
    plane = volume[volume.max((1, 2)).argmax()]
    at = np.nonzero(plane > _FAINTEST_PSF_PIXEL * plane.max())
    around = np.lib.stride_tricks.sliding_window_view(np.pad(plane, 2), (5, 5))[at]
    neighbours = -np.sort(-np.delete(around[:, 1:4, 1:4].reshape(-1, 9), 4, 1))
    heights = np.maximum(plane[at] - around[:, slice(2, 3) if psf.ndim == 1 else slice(5)].min((1, 2)), 1e-300)
    sharpness = ((plane[at][:, None] - neighbours[:, :4]) / heights[:, None]).max(0, initial=0)
    rank = max(int(np.sum(sharpness < _LEAST_DROP)), 1) if psf.ndim > 1 else 1
    padded = np.pad(plane, 1)
    bends = sum(np.diff(padded, 2, axis, prepend=0, append=0) for axis in ((0, 1) if psf.ndim > 1 else (1,)))
    limit = max(float(1 + sharpness[rank - 1]) / 2, _LEAST_DROP)
    reach = min(max(max(plane.shape) // 2, 2), _MOST_REACH)
    return rank, limit, reach, float(np.abs(bends).sum() / np.abs(plane).sum() / 2)


def _patch(image: np.ndarray, level: float, usable: np.ndarray) -> np.ndarray | None:
    """The pixels at ``level``, if they pile up there and lie in solid patches."""
    patch = (image == level) & usable
    others, near, count = usable & ~patch, touching(patch), np.count_nonzero(patch)
    rest = np.count_nonzero(others)
    if count < _LEAST_PATCH or count > _MOST_PATCH * rest or np.count_nonzero(near & patch) < count / 2:
        return None
    if np.count_nonzero(near & others) > _MOST_SPECKLE * rest:
        return None
    distances = np.abs(image[others] - level)
    return patch if count > _LEAST_PILE_UP * np.count_nonzero(distances == distances.min()) else None


class DefectFinder:
    """Scans frames of one shape, for one PSF."""

    def __init__(self, shape: tuple[int, ...], psf: np.ndarray) -> None:
        plane = (1, *shape)[-2:]
        self._volume, self.roughness = (math.prod(shape[:-2]), *plane), roughness_for(shape, 1)
        self._test = _spike_test(psf) if min(plane) > 2 or (len(shape) == 1 and plane[1] > 2) else None

    def _count_spikes(
        self, frames: np.ndarray, busy: np.ndarray, weights: np.ndarray | None = None, flags: np.ndarray | None = None
    ) -> np.ndarray:
        counts, blank = np.zeros(len(frames), np.intp), (*self._volume[:2], 0)
        if self._test is not None:
            scans.find_spikes(
                read_only(frames.reshape(-1, *self._volume)),
                np.empty(blank) if weights is None else weights.reshape(self._volume),
                np.where(busy > 0, _LEAST_SPIKE * busy, np.inf),
                self._test,
                np.empty(blank, bool) if flags is None else flags.reshape(self._volume),
                counts,
            )
        return counts

    @staticmethod
    def _common_levels(frames: np.ndarray, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's least value, its greatest and 0; and which of them several pixels have."""
        levels = np.zeros((len(frames), 3), frames.dtype)
        counts = np.empty((len(frames), 3), np.intp)
        levels[:, :2] = ranges
        scans.count_levels(read_only(frames.reshape(len(frames), -1)), levels, counts)
        return levels, counts >= _LEAST_PATCH

    def suspects(self, frames: np.ndarray, ranges: np.ndarray, busy: np.ndarray) -> np.ndarray:
        """Which of some complete frames may have defects. ``ranges`` holds their least and greatest values."""
        return self._common_levels(frames, ranges)[1].any(1) | (self._count_spikes(frames, busy) > 0)

    def find(self, frame: Frame, busy: float | None = None) -> Defects:
        """The defects of one frame. A tile passes the range and the ``busy`` roughness of its whole image."""
        image, weights, mask, flagged = frame.image, frame.weights, None, []
        levels, common = self._common_levels(image[None], np.array([[frame.low, frame.high]]))
        for level in np.unique(levels[common]) if common.any() else ():
            usable = np.full(image.shape, True) if weights is None else weights > 0
            if (patch := _patch(image, level, usable)) is not None:
                flagged.append(Flagged(_SATURATED if level == frame.high else _ZERO if level == 0 else _CLIPPED, patch))
                mask = patch if mask is None else mask | patch
                weights = np.where(patch, 0.0, 1.0 if weights is None else weights)
        patches = mask
        roughness = self.roughness(image[None], weights)[:, 1] if busy is None else np.array([busy])
        if self._count_spikes(image[None], roughness, weights)[0]:
            spikes = np.zeros(image.shape, bool)
            self._count_spikes(image[None], roughness, weights, spikes)
            flagged.append(Flagged(_SPIKES, spikes, image))
            mask = spikes | touching(spikes) | (False if mask is None else mask)
        return Defects(mask, patches, tuple(flagged))


def without_outliers(frame: Frame, defects: Defects) -> Frame:
    """The frame with weight 0 at and beside its spikes and saturated pixels, unless they are much of it."""
    masks = [each.mask for each in defects.flagged if each.template in (_SPIKES, _SATURATED)]
    if not masks or np.count_nonzero(bad := np.any(masks, 0)) > frame.pixels / 20:
        return frame
    bad |= touching(bad)
    image, weights = np.where(bad, 0, frame.image), np.where(bad, 0.0, 1.0 if frame.weights is None else frame.weights)
    return Frame(image, frame.low, float(image.max()), weights) if weights.any() else frame
