"""Measuring a PSF from the stars or beads of an image.

Every source is fitted with the current PSF and subtracted, so that neither the sky nor a star's stamp holds its
neighbours. The stars' residuals then correct the PSF. Where the stack is noisy, a fitted Moffat profile stands in.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...common import checks
from ..centring import moved
from ..models.profiles import FWHM_PER_SIGMA
from .sources import Sources, background, find_sources, scatter, stars_among

_REACH = {2: (4.5, 4.5), 3: (3.0, 7.0, 7.0)}  # of the default shape, in FWHM; out of focus, a bead spreads in a cone
_SKY_BLOCK = 64  # pixels; large enough that stars do not raise a block's clipped mean
_ISOLATED, _FAINT = 2.0, 0.1  # no neighbour within so many FWHM, unless it has less than this share of the peak
_MOST_STARS, _MOST_STACKED_PIXELS, _MOST_FITTED_PIXELS = 100, 1 << 23, 5000  # these bound the time and the memory
#: The first passes use the fitted profile alone, so that neighbours are subtracted before any detail is kept.
_PASSES, _PLAIN_PASSES = 6, 3
_OUTLIER = 3.0  # a star whose core departs from the others' by this many times the median is left out
_CROWD = 6  # among fewer stars a neighbour is not rejected as an outlier, so they need twice the isolation
_BEST_STAR = 2e-4  # the least error of a star, as a share of the peak, so that the brightest cannot take all the weight
_BROAD = 1.5  # σ in pixels of the smoothing that separates faint, extended light from fine detail
_DARKEST = 0.15  # the quantile of the smoothed stack that is raised to 0 if the sky was overestimated
_NONE_FOUND = (
    "found no isolated, unsaturated star or bead to measure the PSF from ({}); "
    "use an image that has one, or give the PSF"
)


class Measured(NamedTuple):
    """A PSF, and the positions of the sources that it came from."""

    psf: np.ndarray
    positions: np.ndarray


class _Field:
    """An image minus its sky and its fitted sources, with a margin of NaN that any stamp fits into."""

    def __init__(self, image: np.ndarray, sources: Sources, shape: tuple[int, ...]) -> None:
        self._shape, self._margin = np.array(shape), np.array(shape) // 2 + 1
        self._inside = tuple(slice(m, m + n) for m, n in zip(self._margin, image.shape, strict=True))
        self.residual = np.pad(image, [(m, m) for m in self._margin], constant_values=np.nan)
        self.places, self.offsets = sources.places, np.zeros(sources.places.shape)
        self.fluxes = np.zeros(len(self.places))

    def stamp(self, index: int) -> np.ndarray:
        """A view of the residual around a source."""
        start = self.places[index] + self._margin - self._shape // 2
        return self.residual[tuple(map(slice, start, start + self._shape))]

    def subtract_sky(self) -> None:
        """Subtract the background that is left in the residual."""
        inside = self.residual[self._inside]
        inside -= background(inside, np.maximum(2 * self._shape, _SKY_BLOCK))

    def refit(self, index: int, old: np.ndarray, new: np.ndarray, core: np.ndarray) -> None:
        """Put back a source that was subtracted as the ``old`` PSF, and subtract its best fit by the ``new`` one."""
        stamp, offset = self.stamp(index), self.offsets[index]
        if self.fluxes[index]:
            stamp += self.fluxes[index] * moved(old, -offset)
        used = core & np.isfinite(stamp)
        for _ in range(2):
            model = moved(new, -offset)
            columns = np.array([part[used] for part in (model, *np.reshape(np.gradient(model), (-1, *model.shape)))])
            flux, *slopes = np.linalg.lstsq(columns.T, stamp[used])[0]
            if flux > 0:
                offset[:] = np.clip(offset - np.clip(np.divide(slopes, flux), -0.7, 0.7), -1.5, 1.5)
        self.fluxes[index] = max(flux, 0)
        stamp -= self.fluxes[index] * moved(new, -offset)

    def departure(self, index: int) -> np.ndarray:
        """How a source differs from the PSF, centred and for a flux of 1. It is NaN where there are no data."""
        stamp = self.stamp(index)
        centred = moved(np.nan_to_num(stamp), self.offsets[index].tolist()) / self.fluxes[index]
        return np.where(np.isnan(stamp), np.nan, centred)


def _offsets(shape: tuple[int, ...]) -> np.ndarray:
    return np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2


def _moffat_fit(stack: np.ndarray, known: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest Moffat profile, of any elliptical shape, and its offset from the middle."""
    ndim, places = stack.ndim, _offsets(stack.shape)
    upper = np.triu_indices(ndim)
    inner = np.square(places / widths).sum(-1) < 1.5**2
    share = np.where(inner, _MOST_FITTED_PIXELS / inner.sum(), _MOST_FITTED_PIXELS / stack.size).clip(max=1)
    used = known & (np.random.default_rng(0).random(stack.shape) < share)

    def profile(parameters: np.ndarray, at: np.ndarray) -> np.ndarray:
        height = parameters[0]
        softness = parameters[1]
        root = np.zeros((ndim, ndim))
        root[upper] = parameters[2 + ndim :]
        squares = np.square(np.einsum("...i,ji->...j", (at - parameters[2 : 2 + ndim]) / widths, root)).sum(-1)
        return height * np.exp(-np.log1p(4 * math.expm1(softness * math.log(2)) * squares) / softness)

    at = places[used]
    values = stack[used] / stack[inner].max()
    roots = share[used] ** -0.5
    start = np.concatenate([[1, 0.25], np.zeros(ndim), np.eye(ndim)[upper]])
    low, high = np.full(start.size, -np.inf), np.full(start.size, np.inf)
    low[1], high[1] = 1e-4, 0.9  # 1 / β
    found = scipy.optimize.least_squares(
        lambda p: roots * (profile(p, at) - values), start, bounds=(low, high), max_nfev=40
    ).x
    return profile(found, places) * stack[inner].max(), found[2 : 2 + ndim]


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The median over the stars, which have these weights, leaving out NaN."""
    order = np.argsort(values, 0)  # NaN goes last
    ordered = np.take_along_axis(values, order, 0)
    sums = np.cumsum(weights[order] * np.isfinite(ordered), 0)
    return np.take_along_axis(ordered, np.argmax(sums >= sums[-1] / 2, 0)[None], 0)[0]


class _Stack(NamedTuple):
    """An estimate of the PSF, its variance from the pixels' noise, and a sample of its whole error."""

    values: np.ndarray
    variance: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, psf: np.ndarray, departures: np.ndarray, noises: np.ndarray) -> "_Stack":
        """From the weighted mean of the stars' departures, without their outlying pixels."""
        floor, spread = _BEST_STAR * psf.max(), noises.reshape(-1, *[1] * psf.ndim)
        weights = np.isfinite(departures) / (spread**2 + floor**2)
        values = np.nan_to_num(departures)
        if len(values) > 2:
            middle = _weighted_median(departures, 1 / np.hypot(noises, floor))
            weights *= np.abs(values - middle) < 4 * np.hypot(spread, np.median(noises[:5])) + 0.1 * np.abs(psf)
        weights /= np.where(weights.any(0), weights.sum(0), 1)
        mean = np.sum(weights * values, 0)
        signs = (-1) ** np.arange(len(values)).reshape(spread.shape)
        variance = np.where(weights.any(0), np.sum((weights * spread) ** 2, 0), np.inf)
        return cls(psf + mean, variance, np.sum(signs * weights * (values - mean), 0))


def _smoothed(values: np.ndarray) -> np.ndarray:
    return scipy.ndimage.gaussian_filter(values, _BROAD, mode="constant")


def _local_power(values: np.ndarray, side: int) -> np.ndarray:
    return scipy.ndimage.uniform_filter(values**2, side)


def _denoised(stack: _Stack, widths: np.ndarray, with_details: bool) -> np.ndarray:
    """The fitted profile, centred; and the stack's difference from it wherever that stands above the errors."""
    known = np.isfinite(stack.variance)
    noise = np.sqrt(np.where(known, stack.variance, 0))
    broad_share = (2 * _BROAD * math.sqrt(math.pi)) ** -known.ndim
    # Faint stars and out-of-focus light raise the sky's estimate, but no part of a PSF is below 0.
    most = (_smoothed(stack.values) + 2 * noise * math.sqrt(broad_share))[known]
    values = stack.values - min(np.quantile(most, _DARKEST), 0)
    fitted, offset = _moffat_fit(values, known, widths)
    if with_details:
        difference = np.where(known, values - fitted, 0)
        # Broad, faint light, such as a microscope's cones, shows only once it is smoothed.
        broad, broad_error = _smoothed(difference), _smoothed(stack.error)
        parts = (
            (broad, broad_error, broad_share, 5),
            (difference - broad, stack.error - broad_error, 1, 2),
        )
        for part, error, share, margin in parts:
            expected = margin * np.maximum(share * _local_power(noise, 5), _local_power(error, 9))
            fitted += part * np.clip(1 - expected / np.maximum(_local_power(part, 5), 1e-300), 0, 1)
    psf = moved(fitted, offset.clip(-1, 1).tolist())
    return psf / psf.sum()


def _isolated(image: np.ndarray, sources: Sources, stars: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The stars whose cores have no bad pixel and no neighbour."""
    distances = np.linalg.norm((sources.places[stars, None] - sources.places) / widths, axis=2)
    distances[(sources.heights < _FAINT * sources.heights[stars, None]) | (distances == 0)] = np.inf
    reach = np.ceil(widths).astype(int)
    cores = (image[tuple(map(slice, np.maximum(at - reach, 0), at + reach + 1))] for at in sources.places[stars])
    whole = np.array([np.isfinite(core).sum() == np.prod(2 * reach + 1) for core in cores], bool)
    apart, alone = (whole & (distances.min(1) > least) for least in (_ISOLATED, 2 * _ISOLATED))
    return stars[alone if alone.any() and apart.sum() < _CROWD else apart]


def _shape_for(shape: Sequence[int] | None, image: np.ndarray, widths: np.ndarray) -> tuple[int, ...]:
    if shape is None:
        sides = zip(_REACH[image.ndim], widths, image.shape, strict=True)
        return tuple(2 * min(math.ceil(reach * max(width, 2)), (n - 1) // 2) + 1 for reach, width, n in sides)
    lengths = checks.image_shape(shape)
    lengths = lengths * image.ndim if len(lengths) == 1 else lengths
    if len(lengths) != image.ndim or min(lengths) < 3 or np.any(np.greater(lengths, np.add(image.shape, 1))):
        raise ValueError(f"shape must have a length for each axis, from 3 to the image's {image.shape}, not {shape!r}")
    return lengths


def measure(image: ArrayLike, shape: Sequence[int] | None = None) -> Measured:
    """``measure_psf``, and where its stars are."""
    given, mask = checks.array_and_mask(image, "image")
    if given.ndim not in (2, 3) or min(given.shape) < 5:
        raise ValueError(f"image must be 2-D or 3-D, and at least 5 pixels along each axis, not {given.shape}")
    data = np.where(np.isfinite(given) & (True if mask is None else ~mask), given, np.nan).astype(float)
    if not np.nanmax(data, initial=-np.inf) > np.nanmin(data, initial=np.inf):
        raise ValueError(_NONE_FOUND.format("the image is flat"))
    data /= np.nanmax(np.abs(data))
    sources = find_sources(data, background(data, np.full(data.ndim, _SKY_BLOCK)))
    if (stars := stars_among(sources)).size:
        widths = np.maximum(np.median(sources.widths[stars[:10]], 0), 1)
        stars = _isolated(data, sources, stars, widths)
    if not stars.size:
        found = f"{len(sources.places)} sources, of which {sources.saturated.sum()} are saturated"
        raise ValueError(_NONE_FOUND.format(found))

    lengths = _shape_for(shape, data, widths)
    work = tuple(np.maximum(lengths, _shape_for(None, data, widths)).tolist())  # the wings fix the sky and the flux
    stars = stars[: min(_MOST_STARS, max(_MOST_STACKED_PIXELS // math.prod(work), 3))]
    is_near = (np.abs(sources.places[stars, None] - sources.places) < 2 * np.array(work)).all(2).any(0)
    squares = np.square(_offsets(work) / widths).sum(-1)
    core, field = squares <= 1.2**2, _Field(data, sources, work)
    old = psf = np.exp(-0.5 * FWHM_PER_SIGMA**2 * squares)
    psf /= psf.sum()
    for done in range(_PASSES):
        field.subtract_sky()
        for index in np.flatnonzero(is_near).tolist():
            field.refit(index, old, psf, core)
        if not (stars := stars[field.fluxes[stars] > 0]).size:
            raise ValueError(_NONE_FOUND.format("none could be fitted"))
        departures = np.array([field.departure(index) for index in stars])
        sky_noise = max(scatter(field.residual), 1e-9)
        noises = np.array([max(scatter(field.stamp(index)), sky_noise) for index in stars]) / field.fluxes[stars]
        shapes = departures[:, core] - _weighted_median(departures[:, core], 1 / np.hypot(noises, 3e-3 * psf.max()))
        excess = np.sqrt(np.maximum(np.nanmean(shapes**2, 1) - noises**2, 0))
        good = excess <= np.maximum(_OUTLIER * max(np.median(excess), 2e-3 * psf.max()), 1.5 * noises)
        old = psf
        psf = _denoised(_Stack.of(psf, departures[good], noises[good]), widths, done >= _PLAIN_PASSES)
    psf = psf[tuple(slice(w // 2 - n // 2, w // 2 - n // 2 + n) for w, n in zip(work, lengths, strict=True))]
    return Measured(psf / psf.sum(), (field.places + field.offsets)[stars[good]])


def measure_psf(image: ArrayLike, shape: Sequence[int] | None = None) -> np.ndarray:
    """Measure the PSF from the stars or beads in an image. One is enough.

    Parameters
    ----------
    image : array_like
        2-D or 3-D. NaN and masked pixels are left out.
    shape : sequence of int, optional
        That of the result. By default it is odd, and reaches several times the FWHM, but no further than the image.

    Returns
    -------
    ndarray
        Centred at ``shape // 2``, free of background, and of sum 1.

    Raises
    ------
    ValueError
        If the image has no isolated, unsaturated point source.

    Notes
    -----
    The stars are taken to be the narrowest large group of bright sources. In a field of galaxies alone, or of beads
    that the microscope resolves, the result is too wide.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> psf = fd.gaussian_psf(4, shape=(41, 41))
    >>> bead = np.random.default_rng(0).normal(100 + 1e5 * psf, 3)
    >>> bool(np.abs(fd.measure_psf(bead, psf.shape) - psf).max() < 0.01 * psf.max())
    True
    """
    return measure(image, shape).psf
