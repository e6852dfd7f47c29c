"""Cosmic rays, trails and hot pixels: what one frame has and the others lack.

A first, cautious test compares each frame with the trimmed mean, which no single outlier reaches, but which has another
PSF. That keeps the worst out of the first estimate. The second test compares the frame with that estimate, blurred by
the frame's own PSF, and so can be strict. It finds only what is too bright, because an outlier that is still in the
estimate makes all other frames too dark.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from ..common.robust import median, spread
from ..psf.width import extents
from .exposure import Layer, Placed
from .noise import sample
from .plain_mean import PlainSums

_MIN_OUTLIER_SIGMAS = 5.0
_MIN_NEIGHBOUR_SIGMAS = 2.0  # of a pixel or a block next to an outlier
_FEW_PHOTONS = 4.0  # counts that are added to the limit, for the long tail of Poisson's law at a low mean
_MARGIN = 1.5  # over the most by which a point source can exceed the trimmed mean
_PSF_ERROR = 0.25  # of the contrast nearby; it covers a PSF that varies across the field, and a star's photon noise
_MAX_TRAIL_STEPS = 16  # steps from a sure outlier along a trail; about the width in pixels of what a star hides
_CONTRAST_SIDE = 5  # pixels along each side
_TRAIL_BLOCK = 4  # pixels along each side of the sums that show a faint trail


def _contrast(image: np.ndarray, size: int) -> np.ndarray:
    """The range of the values around each pixel, without most of the noise."""
    smooth = scipy.ndimage.uniform_filter(image, 3)
    return scipy.ndimage.maximum_filter(smooth, size) - scipy.ndimage.minimum_filter(smooth, size)


def _peak(psf: np.ndarray) -> float:
    return float(scipy.ndimage.uniform_filter(psf, 3, mode="constant").max())


def _around(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each flat index, a column of those within one step, diagonals included."""
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=len(shape))))
    around = np.array(np.unravel_index(places, shape))[:, None] + steps.T[:, :, None]
    return np.ravel_multi_index(tuple(around), shape, mode="clip")


def _grown(seeds: np.ndarray, residual: np.ndarray, least: float) -> np.ndarray:
    """The seeds, and the neighbours that exceed ``least``. A trail is followed further, across any star."""
    if not seeds.size:
        return seeds
    found, around = np.zeros(residual.shape, bool), _around(seeds, residual.shape)
    found.put(seeds, True)
    front = seeds[(2 * found.take(around).sum(0) > len(around)) & (residual.take(seeds) > 0)]
    found.put(around[residual.take(around) > least], True)
    followed = np.zeros_like(found)
    for _ in range(_MAX_TRAIL_STEPS):
        followed.put(front, True)
        beside = np.unique(_around(front, residual.shape))
        found.put(beside, True)
        front = beside[~followed.take(beside) & (residual.take(beside) > least)]
    return np.flatnonzero(found)


def _block_means(values: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(values.shape):
        parts = (
            values[(*[slice(None)] * axis, slice(at, length // _TRAIL_BLOCK * _TRAIL_BLOCK, _TRAIL_BLOCK))]
            for at in range(_TRAIL_BLOCK)
        )
        values = next(parts) + next(parts) + next(parts) + next(parts)
    return values / _TRAIL_BLOCK**values.ndim


class Judge:
    """An outlier exceeds the noise by more than ``slack`` times the peak of the frame's PSF."""

    def __init__(self, slack: np.ndarray, expected: np.ndarray | None = None, border: int = 0) -> None:
        """With ``expected``, frames are compared with that, not their model. No trail starts in the ``border``."""
        self._slack, self._expected, self._border = slack, expected, border

    @classmethod
    def cautious(cls, layers: Sequence[Layer], trimmed: np.ndarray) -> "Judge":
        """The first test."""
        size = max(max(extents(layer.psf.values)) for layer in layers) + 2
        shape = (2 * size + 1,) * trimmed.ndim
        sums = PlainSums.empty(shape, np.dtype(float))
        for layer in layers:
            sums.add((slice(None),) * trimmed.ndim, np.fft.fftshift(layer.psf.wrapped(shape)))
        lowest = min(_peak(sums.trimmed(np.inf)), *(_peak(layer.psf.values) for layer in layers))
        return cls(_contrast(trimmed, size | 1) * (_MARGIN / max(lowest, 1e-6)), trimmed)

    @classmethod
    def strict(cls, model: np.ndarray, misfit: np.ndarray, psf: np.ndarray) -> "Judge":
        """The second. ``model`` is the estimate through this PSF, and ``misfit`` what it leaves of all frames alike."""
        size = max(extents(psf)) | 1
        shared = np.maximum(np.abs(misfit) - 3 * spread(sample(misfit)), 0)
        slack = _contrast(model, size)  # at the edges, which see a scene that is not yet settled
        inner = (slice(size, -size),) * model.ndim
        slack[inner] = _PSF_ERROR * _contrast(model, _CONTRAST_SIDE)[inner]
        return cls((slack + scipy.ndimage.maximum_filter(shared, _CONTRAST_SIDE)) / _peak(psf), border=size)

    def outliers(self, layer: Layer, placed: Placed, model: np.ndarray) -> np.ndarray:
        """Their flat indices in the layer's box."""
        is_first = self._expected is not None
        residual = placed.values - (model if self._expected is None else self._expected[layer.box])
        slack, peak, used = self._slack[layer.box], float(layer.psf.values.max()), np.array(True)
        if placed.weights is not None:
            roots = np.sqrt(placed.weights)
            residual, slack, used = residual * roots, slack * roots, sample(roots) > 0
        some = sample(residual)[used]
        level = median(some)
        sigma = max(layer.sigma, spread(some - level))
        extra = abs(level) + _FEW_PHOTONS * layer.exposure.low_counts / layer.exposure.gain

        least = _MIN_OUTLIER_SIGMAS * sigma + extra
        places = np.flatnonzero((residual > least) | (residual < -least) if is_first else residual > least)
        allowed = peak * slack[np.unravel_index(places, slack.shape)] + least
        found = _grown(places[np.abs(residual.take(places)) > allowed], residual, _MIN_NEIGHBOUR_SIGMAS * sigma + extra)
        if is_first or min(residual.shape) < 8 * _TRAIL_BLOCK or layer.exposure.low_counts:
            return found
        return np.union1d(found, self._trails(residual, np.union1d(found, layer.rejected), slack, peak, sigma))

    def _trails(
        self, residual: np.ndarray, known: np.ndarray, slack: np.ndarray, peak: float, sigma: float
    ) -> np.ndarray:
        """The pixels of blocks that are too bright without the ``known`` outliers, or continue such blocks."""
        kept = residual.take(known)
        residual.put(known, 0)
        means = _block_means(residual)
        residual.put(known, kept)
        means -= median(some := sample(means))
        sigma = max(sigma / _TRAIL_BLOCK ** (means.ndim / 2), spread(some - median(some)))
        beyond = (
            means - peak * slack[tuple(slice(_TRAIL_BLOCK // 2, _TRAIL_BLOCK * n, _TRAIL_BLOCK) for n in means.shape)]
        )
        seeds, inner = np.zeros(means.shape, bool), (slice(rim := self._border // _TRAIL_BLOCK + 1, -rim),) * means.ndim
        seeds[inner] = beyond[inner] > _MIN_OUTLIER_SIGMAS * sigma
        if not seeds.any():
            return known[:0]
        diagonals = np.ones((3,) * means.ndim, bool)
        blocks = np.argwhere(
            scipy.ndimage.binary_dilation(seeds, diagonals, _MAX_TRAIL_STEPS, means > _MIN_NEIGHBOUR_SIGMAS * sigma)
        )
        inside = np.argwhere(np.ones((_TRAIL_BLOCK,) * means.ndim))
        return np.ravel_multi_index(tuple((_TRAIL_BLOCK * blocks[:, None] + inside).T), residual.shape).ravel()
