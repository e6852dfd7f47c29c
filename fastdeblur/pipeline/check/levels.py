"""The smooth light under the sources, and the noise, at each place of a frame."""

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...common.robust import SIGMA_PER_MAD, finest_band
from ...operators.hole_fill import smooth_fill

_SMOOTH_WIDTH = 3.0  # FWHM: the standard deviation of the smoothing that tells smooth light from sources
_CLIP_SIGMAS = 1.5  # above the smooth light; clipping noise there lowers its mean by 0.03σ
_CLIP_ROUNDS = 30
_NOISE_ROUNDS = range(3, 22, 3)  # crowded sources pass for noise, so it is measured again as they are clipped
_NOISE_MARGIN = 1.3  # for the error of that measure, and for the share of plain noise that is clipped
_MAX_FLOOR_EXCESS = 2.5  # σ of a block, by which the smooth light may lie above the data
_NOISE_BLOCK = {1: 128, 2: 16}  # pixels along each axis; their median gives σ to about a tenth


def _blocks(values: np.ndarray, side: int) -> np.ndarray:
    """With a last axis for the pixels of each block. Those beyond the edges are NaN."""
    padded = np.pad(values, [(0, -length % side) for length in values.shape], constant_values=np.nan)
    split = padded.reshape([n for length in padded.shape for n in (length // side, side)])
    ordered = split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2))
    return ordered.reshape(*ordered.shape[: values.ndim], -1)


def _on_pixels(coarse: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Linear interpolation between the middles of the blocks."""
    for axis, length in enumerate(shape):
        places = np.clip((np.arange(length) + 0.5) / side - 0.5, 0, coarse.shape[axis] - 1)
        share = (places % 1).astype(coarse.dtype).reshape(-1, *[1] * (len(shape) - axis - 1))
        low, high = (coarse.take(each.astype(np.intp), axis) for each in (np.floor(places), np.ceil(places)))
        coarse = low + share * (high - low)
    return coarse


def _filled(coarse: np.ndarray) -> np.ndarray:
    return smooth_fill(np.nan_to_num(coarse), np.isfinite(coarse), tuple(range(coarse.ndim)))


def local_noise(values: np.ndarray) -> np.ndarray:
    """The σ of the white noise that is as rough as the values are around each pixel. NaN marks missing ones."""
    fine, side = finest_band(values), _NOISE_BLOCK[values.ndim]
    sizes = np.sort(_blocks(np.abs(fine), side))
    counts = np.isfinite(sizes).sum(-1, keepdims=True)
    medians = np.where(counts > min(side, values.size // 4), np.take_along_axis(sizes, counts // 2, -1), np.nan)[..., 0]
    return _on_pixels(scipy.ndimage.uniform_filter(_filled(SIGMA_PER_MAD * medians), 3), side, values.shape)


def smooth_light(values: np.ndarray, fwhm: float) -> np.ndarray:
    """What is left when everything compact is clipped away, and nowhere above the data. NaN marks missing values."""
    side = max(round(fwhm), 2)
    blocks = _blocks(values, side)
    with np.errstate(invalid="ignore"):
        means = np.nansum(blocks, -1) / np.isfinite(blocks).sum(-1, dtype=blocks.dtype)
    seen, noise = np.isfinite(means), local_noise(means)
    clipped = means = _filled(means)
    for done in range(_CLIP_ROUNDS):
        if done in _NOISE_ROUNDS:
            noise = np.minimum(noise, _NOISE_MARGIN * local_noise(np.where(seen, clipped, np.nan)))
        smooth = scipy.ndimage.gaussian_filter(clipped, _SMOOTH_WIDTH * fwhm / side, mode="nearest", truncate=3)
        clipped = np.minimum(means, smooth + _CLIP_SIGMAS * noise)
    ceiling = scipy.ndimage.gaussian_filter(np.minimum(means + _MAX_FLOOR_EXCESS * noise, smooth), 1)
    return _on_pixels(ceiling, side, values.shape)
