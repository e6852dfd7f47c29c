"""The part of a photograph from which its blur is estimated: grey, scaled, and without unusable pixels."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...common.robust import spread
from ...transforms import filters

LEAST_SIDE = 32  #: pixels. A smaller image holds too few edges
_REGION_SIDE = 1536  # pixels that are used of a large image: over ten times the longest shake that is sought
_WINDOW_SIDE = 512  # pixels that are used at one scale, which bounds the time
_LEAST_SURVEY_SIDE = 512  # samples from which the texture of a large image is mapped
_EDGE_LAG = 8  # pixels over which contrast is measured, so that it depends little on the blur
_LEAST_CLIPPED = 1e-3  # share of the pixels at the greatest value; fewer can be there by chance
_NEAR_WHITE = 0.02  # of the range: how far JPEG's ringing takes clipped pixels below white
_SURROUNDINGS_SIDE = 41  # pixels across: wider than most lamps and their streaks
_BRIGHTEST_AROUND_LAMP = 0.75  # of the range; a clipped pixel in darker surroundings is a lamp
_GLARE_RADIUS = 5  # pixels around a highlight that are left out too, because clipping makes its rim look sharp
_NIGHT_CONTRAST = math.sqrt(2)  # the factor by which lamps raise the contrast if they give half of its square
_LEAST_KEPT = 0.25  # share of the pixels; if highlights leave fewer, it is better to use them all
_FILL_WIDTHS = (33, 17, 9, 5, 3, 3)  # of the means that smooth a hole: halving them approaches a harmonic fill
_MOST_CLIPPED = 0.3  # a larger share at the greatest value is a background, such as paper, and not a highlight
_LEAST_SPARSITY = 1.17  # rms over mean of the gradient's size: 1.13 for a Gaussian field, over 1.2 for photographs
_MOST_NOISE_CORRELATION = 5  # of neighbours in white noise, in standard errors
_OR_MODEL = "or give the blur as a motion, a disk or a Gaussian"


class GreyView(NamedTuple):
    """A grey float32 image. Its invalid pixels hold a guess, so that they make no false edges."""

    image: np.ndarray
    is_valid: np.ndarray

    def shrunk(self, scale: float) -> "GreyView":
        """The view with ``scale`` times as many pixels a side."""
        if scale == 1:
            return self
        shape = [int((length - 1) * scale) + 1 for length in self.image.shape]
        block = max(int(0.5 / scale), 1)  # averaging blocks first keeps the filter short
        # A sharp image has a blur of about σ = 0.4 of its pixels, and so should the result.
        sigma = math.sqrt(0.4**2 * (scale**-2 - 1) - (block**2 - 1) / 12) / block

        def resampled(values: np.ndarray) -> np.ndarray:
            smooth = scipy.ndimage.gaussian_filter(block_means(values, block), sigma)
            steps = [1 / (scale * block)] * 2
            return scipy.ndimage.affine_transform(smooth, steps, output_shape=shape, order=1, mode="nearest")

        if self.is_valid.all():
            return GreyView(resampled(self.image), np.ones(shape, bool))
        return GreyView(resampled(self.image), resampled(self.is_valid.astype(np.float32)) > 0.5)

    def window(self, side: int = _WINDOW_SIDE) -> "GreyView":
        """The best-textured part that is small enough to work on."""
        part = _best_part(np.where(self.is_valid, self.image, np.nan), side)
        return GreyView(self.image[part], self.is_valid[part])

    def noise(self) -> float:
        """The noise's standard deviation, from the second differences along both axes (Immerkær 1996).

        Every other pixel is used, because JPEG and demosaicing correlate the noise of neighbours.
        """
        differences = np.diff(np.diff(self.image[::2, ::2], 2, 0), 2, 1)[self.is_valid[::2, ::2][1:-1, 1:-1]]
        return spread(differences) / 6

    def has_edges(self) -> bool:
        """Whether the gradients are sparser than those of a Gaussian random field, at a scale with little noise."""
        image, is_valid = self.shrunk(0.5)
        sizes = np.hypot(*np.gradient(image))[is_valid]
        return bool(sizes.size and np.sqrt(np.mean(sizes**2)) > _LEAST_SPARSITY * sizes.mean())

    def is_one_spot(self, side: int) -> bool:
        """Whether one square of this side holds most of the gradients' power."""
        power = scipy.ndimage.gaussian_gradient_magnitude(self.image, 1) ** 2
        return bool(side**2 * scipy.ndimage.uniform_filter(power, side, mode="constant").max() > power.sum() / 2)


def block_means(values: np.ndarray, block: int) -> np.ndarray:
    """Of a plane, without the pixels that fill no block."""
    rows, columns = (length // block for length in values.shape)
    lines = values[: rows * block, : columns * block].reshape(rows, block, -1).mean(1)
    return lines.reshape(rows, columns, block).mean(2)


def _best_part(image: np.ndarray, side: int, step: int = 1) -> tuple[slice, ...]:
    """The part of ``side``² pixels with the strongest edges. ``image`` has every ``step``-th pixel, and NaN if invalid.

    A part scores by the weaker direction of its gradients, since parallel edges say nothing of a blur along them.
    """
    side //= step
    if image.size <= side**2:
        return slice(None), slice(None)
    shortest = min(*image.shape, side)
    rows, columns = (min(length, side**2 // shortest) for length in image.shape) if shortest < side else (side, side)
    block = max(shortest // 16, 1)  # the part is placed to a sixteenth of its side
    down, across = (np.nan_to_num(slope) for slope in np.gradient(image))
    size = (rows // block, columns // block)
    yy, xx, xy = (
        np.lib.stride_tricks.sliding_window_view(block_means(product, block), size).sum((2, 3))
        for product in (down * down, across * across, down * across)
    )
    weaker = yy + xx - np.hypot(yy - xx, 2 * xy)
    corner = np.unravel_index(weaker.argmax(), weaker.shape)
    return tuple(
        slice(at * block * step, (at * block + length) * step)
        for at, length in zip(corner, (rows, columns), strict=True)
    )


def _grey(channels: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, with NaN for missing pixels; and which pixels are clipped in any channel."""
    values = channels.astype(np.float64)
    values[~np.isfinite(values) if mask is None else mask | ~np.isfinite(values)] = np.nan
    is_clipped = np.zeros(values.shape[1:], bool)
    for channel in values:
        low, high = np.fmin.reduce(channel, None), np.fmax.reduce(channel, None)
        is_white = channel >= high - _NEAR_WHITE * (high - low)
        if np.mean(channel == high) > _LEAST_CLIPPED and is_white.mean() < _MOST_CLIPPED:
            is_clipped |= is_white
    return values.mean(0), is_clipped


def _to_unit_range(grey: np.ndarray) -> np.ndarray:
    """The values on 0 to 1, in float32, so that their squares neither overflow nor vanish."""
    low, high = np.fmin.reduce(grey, None), np.fmax.reduce(grey, None)
    if not high > low:
        raise ValueError(
            f"image is flat or wholly masked, so it shows no blur; give a photograph with edges, {_OR_MODEL}"
        )
    return ((grey - low) / (high - low)).astype(np.float32)


def _is_noise(image: np.ndarray) -> bool:
    """Whether neighbours are as good as uncorrelated. NaN marks missing pixels."""
    centred = image - np.nanmean(image)
    products = np.append(centred[1:] * centred[:-1], centred[:, 1:] * centred[:, :-1])
    error = math.sqrt(np.isfinite(products).sum()) * np.nanmean(centred**2)
    return bool(np.nansum(products) <= _MOST_NOISE_CORRELATION * error)


def _contrast(image: np.ndarray) -> float:
    """The rms size of the gradient over ``_EDGE_LAG`` pixels. NaN marks invalid pixels."""
    steps = np.append(image[_EDGE_LAG:] - image[:-_EDGE_LAG], image[:, _EDGE_LAG:] - image[:, :-_EDGE_LAG])
    return math.sqrt(2 * np.nansum(steps**2) / max(np.isfinite(steps).sum(), 1)) or 1.0


def _lamps(image: np.ndarray, is_clipped: np.ndarray) -> np.ndarray:
    """Clipped highlights in dark surroundings, with their glare. The image is on 0 to 1.

    These are far brighter than white, so they look sharp under any blur. A pale surface that is just overexposed
    has nearly its true edges, and is kept.
    """
    if not is_clipped.any():
        return is_clipped
    is_lamp = is_clipped & (scipy.ndimage.uniform_filter(image, _SURROUNDINGS_SIDE) < _BRIGHTEST_AROUND_LAMP)
    return filters.maximum(is_lamp, 2 * _GLARE_RADIUS + 1)


def _filled(image: np.ndarray, is_valid: np.ndarray) -> np.ndarray:
    """The image with smooth values in its holes, so that they have no edges inside and no step at their rims."""
    if is_valid.all():
        return image
    nearest = scipy.ndimage.distance_transform_edt(~is_valid, return_distances=False, return_indices=True)
    image = image[tuple(nearest)]
    for width in _FILL_WIDTHS:
        image = np.where(is_valid, image, scipy.ndimage.uniform_filter(image, width))
    return image


def _in_units_of_contrast(image: np.ndarray, is_valid: np.ndarray, contrast: float) -> GreyView:
    image = _filled(image, is_valid)
    return GreyView((image - image.mean()) / contrast, is_valid)


def views_of(channels: np.ndarray, mask: np.ndarray | None) -> tuple[GreyView, GreyView | None]:
    """The best-textured region of an image whose first axis is colour, in units of the contrast of its edges.

    The first view leaves lamps out. The second keeps them, and is None unless they dominate the picture, as at night.
    """
    if min(channels.shape[1:]) < LEAST_SIDE:
        raise ValueError(
            f"image of shape {channels.shape[1:]} is too small to show its blur; give at least {LEAST_SIDE} pixels a "
            f"side, {_OR_MODEL}"
        )

    def grey(part: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        return _grey(channels[:, part[0], part[1]], None if mask is None else mask[:, part[0], part[1]])

    part: tuple[slice, ...] = (slice(None), slice(None))
    if channels[0].size > _REGION_SIDE**2:
        step = max(min(channels.shape[1:]) // _LEAST_SURVEY_SIDE, 1)
        sample, is_clipped = grey((slice(None, None, step),) * 2)
        part = _best_part(np.where(is_clipped, np.nan, _to_unit_range(sample)), _REGION_SIDE, step)
    image, is_clipped = grey(part)
    image, is_missing = _to_unit_range(image), np.isnan(image)
    if _is_noise(image):
        raise ValueError(
            "image looks like pure noise: its neighbouring pixels are unrelated; give a photograph with edges, "
            + _OR_MODEL
        )
    is_valid = ~(is_missing | _lamps(np.nan_to_num(image), is_clipped))
    if is_valid.mean() < _LEAST_KEPT * (1 - is_missing.mean()):
        is_valid = ~is_missing
    contrast, with_lamps = _contrast(np.where(is_valid, image, np.nan)), _contrast(image)
    night = _in_units_of_contrast(image, ~is_missing, with_lamps) if with_lamps > _NIGHT_CONTRAST * contrast else None
    return _in_units_of_contrast(image, is_valid, contrast), night
