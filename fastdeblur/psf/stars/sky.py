"""The sky under the stars: its level, its noise, and the pixels that do not show it."""

import math

import numpy as np

from ...common.frame import LEAST_FILL_VALUE
from ...common.robust import median, scatter

SKY_BLOCK = 64  # pixels; large enough that stars do not raise a block's clipped mean
THINNEST = 1.15  # FWHM of a star in pixels; a hot pixel or a cosmic ray is thinner, even after resampling
THINNEST_UNDERSAMPLED = 0.65  # the next pixel then has a thousandth of the peak, so no width can be measured
_SAMPLE_SIZE = 20_000  # values that give a median to 1% of their scatter
_LEAST_FILL_RATIO = 2.0**30  # of a fill value to the smallest data
_LEAST_DEFECT = 5.0  # σ; noise reaches this in one pixel of three million


def sample(values: np.ndarray) -> np.ndarray:
    """Some of the finite values, from all parts of the array."""
    some = values.ravel()
    if some.size > _SAMPLE_SIZE:
        drawn = some[np.random.default_rng(0).integers(some.size, size=_SAMPLE_SIZE)]
        some = drawn if np.isfinite(drawn).sum() > _SAMPLE_SIZE / 10 else some
    return some[np.isfinite(some)]


def sky_scatter(values: np.ndarray) -> float:
    """A robust standard deviation of the finite values. If most are equal, as in low counts, a higher quantile's."""
    if not (some := sample(values)).size:
        return 0.0
    return scatter(some) or float(np.quantile(np.abs(some - median(some)), 0.9)) / 1.645


def pixel_noise(image: np.ndarray) -> float:
    """The σ of white noise, from second differences along both axes of a plane, which smooth structure lacks."""
    return sky_scatter(np.diff(np.diff(image, 2, -1), 2, -2)) / 6


def clipped_mean(block: np.ndarray) -> float:
    """The mean of the finite values within 3 σ of their median."""
    if not (some := sample(block)).size:
        return math.nan
    deviations = np.abs(some - median(some))
    return float(some[deviations <= 3 * sky_scatter(some)].mean())


def background(image: np.ndarray, block: int = SKY_BLOCK) -> np.ndarray:
    """Clipped means of blocks of about this side, interpolated linearly. A stack's is the same at every depth."""
    shape = image.shape[-2:]
    counts = np.clip(np.array(shape) // block, 1, 16)
    edges = [np.linspace(0, n, count + 1).round().astype(int) for n, count in zip(shape, counts, strict=True)]
    mesh = np.empty(counts, image.dtype)
    for i, j in np.ndindex(mesh.shape):
        mesh[i, j] = clipped_mean(image[..., edges[0][i] : edges[0][i + 1], edges[1][j] : edges[1][j + 1]])
    mesh[np.isnan(mesh)] = np.nan_to_num(clipped_mean(mesh))
    for length, cuts in zip(shape, edges, strict=True):
        middles = (cuts[1:] + cuts[:-1] - 1) / 2
        places = np.interp(np.arange(length), middles, np.arange(middles.size))
        if middles.size > 1:  # a slope goes on to the edges
            places += (np.arange(length) - np.arange(length).clip(middles[0], middles[-1])) / np.diff(middles).mean()
        before = places.astype(np.intp).clip(0, max(middles.size - 2, 0))
        low, high = mesh[before], mesh[np.minimum(before + 1, middles.size - 1)]
        mesh = (low + (places - before).astype(image.dtype)[:, None] * (high - low)).T
    return mesh


def without_fill_values(image: np.ndarray) -> np.ndarray:
    """The image with NaN for huge values, and for a least value that is repeated far below the sky."""
    sizes = np.abs(image)
    is_huge = (sizes >= LEAST_FILL_VALUE) & (sizes / _LEAST_FILL_RATIO > sizes.min(where=sizes > 0, initial=np.inf))
    image = np.where(is_huge, np.nan, image)
    least = np.fmin.reduce(image, None)
    is_least = image == least
    rest = sample(np.where(is_least, np.nan, image))
    if rest.size and np.quantile(rest, 0.01) - least > _LEAST_DEFECT * sky_scatter(rest) > 0:
        image[is_least] = np.nan
    return image


def saturated(image: np.ndarray) -> np.ndarray:
    """The positions of the image's greatest value, if more pixels have it than symmetry or chance could explain."""
    top = image == np.nanmax(image)
    runners_up = np.count_nonzero(image == np.fmax.reduce(image, None, where=~top, initial=-np.inf))
    return np.argwhere(top) if top.sum() > max(int(runners_up), 2) else np.empty((0, image.ndim), int)


def without_spikes(signal: np.ndarray, step: int = 1, thinnest: float = THINNEST) -> np.ndarray:
    """An image without its sky, with NaN for hot and dead pixels and cosmic rays up to ``step`` pixels thick.

    Along a row or a column, such a pixel stands out from the next but one, and its neighbours do not follow it.
    """
    least = _LEAST_DEFECT * sky_scatter(signal)
    *planes, rows, columns = places = np.nonzero(np.abs(signal) > least)
    values, found = signal[places], np.zeros(rows.size, bool)

    def mean_at(down: int, right: int) -> np.ndarray:
        one, other = (
            signal[
                (
                    *planes,
                    np.clip(rows + s * down, 0, signal.shape[-2] - 1),
                    np.clip(columns + s * right, 0, signal.shape[-1] - 1),
                )
            ]
            for s in (-1, 1)
        )
        return (np.fmin(one, other) + np.fmax(one, other)) / 2

    for down, right in (0, step), (step, 0):
        base = mean_at(2 * down, 2 * right)
        excess, beside = (np.sign(values) * (each - base) for each in (values, mean_at(down, right)))
        # The photon noise of a bright star is less than the star, so it is not taken for a spike.
        found |= (excess > np.maximum(least, np.abs(base))) & (beside < 0.5 ** (4 / thinnest**2) * excess)
    cleaned = signal.copy()
    cleaned[tuple(axis[found] for axis in places)] = np.nan
    return cleaned
