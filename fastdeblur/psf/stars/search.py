"""From an image to its stars: leave out the bad pixels, detect the sources, and select the group that shows the PSF."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from . import sky
from .detection import Level, NoStars, Sources, find_sources, levels
from .selection import fall_between_pixels, stars_among

_LEAST_LEVEL_FWHM = 2.5  # binned pixels; a level's filter suits a FWHM from this to twice this
FEWEST_FITTING_STARS = 3  # of two that agree, both may be galaxies
_LEAST_WIDENING = 1.3  # from one group of sources to the next


class StarField(NamedTuple):
    """The stars among the sources of an image.

    ``image`` is in float32, with NaN for bad pixels. ``root`` turns an offset into one in the stars' FWHM, and
    ``level`` is the one whose filter suits them.
    """

    image: np.ndarray
    sources: Sources
    stars: Sources
    root: np.ndarray
    level: Level
    is_undersampled: bool


def _scaled(given: np.ndarray, mask: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The image in float32, near 0 and with a range of 1; and the positions of its saturated pixels."""
    data = given.astype(np.result_type(given, np.float32))
    data[~np.isfinite(data) | (False if mask is None else mask)] = np.nan
    data = sky.without_fill_values(data)
    if not (span := np.fmax.reduce(data, None) - np.fmin.reduce(data, None)) > 0:
        raise NoStars("the image is flat")
    clipped, some = sky.saturated(data), sky.sample(data)
    middle = np.median(some)
    if np.mean(some == middle) > 0.25 and np.all(some % 1 == 0):  # low counts: medians need the ties broken
        data += np.random.default_rng(0).uniform(-0.5, 0.5, data.shape)
    return ((data - middle) / span).astype(np.float32, copy=False), clipped


def _field(
    image: np.ndarray, pyramid: list[Level], sources: Sources, stars: Sources, is_undersampled: bool
) -> StarField:
    shape = np.median(stars.shapes, 0)
    narrowest = np.exp(np.linalg.eigvalsh(shape)[0])
    level = pyramid[int(np.clip(np.log2(narrowest / _LEAST_LEVEL_FWHM), 0, len(pyramid) - 1))]
    return StarField(image, sources, stars, scipy.linalg.expm(-shape), level, is_undersampled)


def find_stars(given: np.ndarray, mask: np.ndarray | None) -> Iterator[StarField]:
    """The narrowest group of sources, and then others: the first may be knots on ring-shaped stars, or on a nebula.

    Sources as thin as defects are considered only if the image has no wider stars.
    """
    image, clipped = _scaled(given, mask)
    image -= (background := sky.background(image))
    for thinnest in sky.THINNEST, sky.THINNEST_UNDERSAMPLED:
        signal, is_undersampled = sky.without_spikes(image, 1, thinnest), thinnest < sky.THINNEST
        pyramid = list(levels(signal, background))
        sources = find_sources(pyramid, clipped, thinnest)
        stars = stars_among(sources, image.shape)
        if stars is not None and (not is_undersampled or fall_between_pixels(stars)):
            break
    else:
        raise NoStars("no unsaturated source stands above the noise and is wider than a hot pixel")
    # This background follows a broad star's wings, so it is put back, and the fit finds its own.
    first = _field(signal + background, pyramid, sources, stars, is_undersampled)
    are_broad = first.level.step > 1  # so thicker defects can be told from them too, unless they are thin rings
    yield first._replace(image=sky.without_spikes(signal, 2) + background) if are_broad else first
    wider = sources.take(sources.sizes > np.median(stars.sizes) + np.log(_LEAST_WIDENING))
    for among in () if is_undersampled else (sources, wider):
        others = stars_among(among, image.shape, shuns_flat=False)
        if others is None or len(others.sizes) < FEWEST_FITTING_STARS:
            continue
        if are_broad or not np.array_equal(others.sizes, stars.sizes):
            yield _field(first.image, pyramid, among, others, False)
