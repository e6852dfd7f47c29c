"""Bands on the sphere, as HEALPix maps in RING order."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common import robust
from ..operators.spectral.tikhonov import Filter
from ..runtime import threads
from ..sphere import windows
from ..sphere.field_solver import Field, completed
from ..sphere.harmonics import Harmonics
from ..sphere.holes import smoothly_filled
from ..sphere.pixelisation import Rings, nside_of, pixel_window
from ..sphere.variance import filtered_variance
from ..sphere.whole_sky import FIELDS
from ..sphere.windows import SkyResponse
from . import ilc
from .reach import Passband, Reach, closest
from .results import Band, Component

_NEGLIGIBLE = 1e-3  # of the target; where it passes less, the ℓ at which HEALPix aliases are left out
_MAX_RESIDUAL = 5.0  # times the scatter
_MAX_LAST_LEVEL = 0.01  # of a b_ℓ that ends before the map does


def _gaussian(width: float, field: int, times: np.ndarray) -> np.ndarray:
    return windows.gaussian(width, len(times) - 1)[field] * times


class SkyBand(NamedTuple):
    """Maps (1, 2 or 3, pixels) with NaN where they have no data; b_ℓ for T and E; and any variances."""

    name: str
    maps: np.ndarray
    beam: np.ndarray
    variance: np.ndarray | None = None
    is_relative: bool = False  #: whether the variances are known only up to a factor

    @property
    def nside(self) -> int:
        return nside_of(self.maps.shape[1], False)

    def seen(self, lmax: int) -> np.ndarray:
        """The beam and the pixel window, and 0 beyond the ℓ that the pixels hold."""
        own = min(lmax, 3 * self.nside - 1)
        return windows.padded(windows.padded(self.beam, own) * pixel_window(self.nside, own), lmax)

    def lmax_for(self, wanted: int) -> int:
        """That of its analysis. What lies beyond is taken for noise, so it goes as far as the beam passes anything."""
        passed = int(np.flatnonzero(np.abs(self.beam[0]) > _NEGLIGIBLE)[-1])
        return min(max(wanted, min(passed, 2 * self.nside)), 3 * self.nside - 1)

    def passband(self, lmax: int, field: int = 0) -> Passband:
        ell, size = np.arange(lmax + 1), self.maps.shape[1]
        shares = (2 * ell + 1) / size * (ell >= 2 * field)
        return Passband(self.seen(lmax)[field] ** 2, (ell * (ell + 1) * 4 * math.pi / size) ** 2, shares)

    @property
    def fields(self) -> list[int]:
        """0 for the temperature and 1 for the polarisation, as far as it has them."""
        return [rows.stop - rows.start - 1 for rows in FIELDS[len(self.maps)].values()]

    def narrowest(self, nside: int) -> float:
        """The FWHM in arcminutes of the narrowest Gaussian that it reaches, and that maps of this nside hold."""
        lmax, widths = 3 * min(nside, self.nside), []  # one beyond what either holds
        pixels, own = pixel_window(nside, lmax), max(windows.width_of(self.beam[0]), windows.pixel_side(nside))
        for field in self.fields:
            (passband := self.passband(lmax, field)).power[-1] = 0
            wanted = pixels * (passband.shares > 0)
            widths.append(passband.narrowest(functools.partial(_gaussian, field=field, times=wanted), own))
        return max(widths)

    def reach(self, target: np.ndarray, nside: int, field: int = 0) -> Reach:
        lmax = 3 * max(nside, self.nside)
        (passband := self.passband(lmax, field)).power[3 * nside :] = 0
        wanted = np.abs(windows.padded(target[field], lmax)) * pixel_window(nside, lmax)
        return passband.reach(wanted * (passband.shares > 0))


def checked_beam(beam: Any, nside: int) -> np.ndarray:
    """The rows of b_ℓ for a map of this nside, from a FWHM in arcminutes or a window."""
    window = windows.given(beam, "its beam", 3 * nside)
    if window.shape[1] <= 2 * nside and abs(window[0, -1]) > _MAX_LAST_LEVEL:
        raise ValueError(
            f"its beam ends at ℓ = {window.shape[1] - 1}, where it is still {window[0, -1]:.2g}; pass a longer one"
        )
    return window


def target_for(bands: Sequence[SkyBand], target: Any, nside: int, choose: Callable[..., float]) -> np.ndarray:
    """The rows of b_ℓ. For "auto", ``choose`` takes a width from those that the bands reach."""
    width = choose(each.narrowest(nside) for each in bands) if isinstance(target, str) else target
    return windows.given(width, "target", 3 * max(nside, *(each.nside for each in bands)))


def _lmax(target: np.ndarray, nside: int, own: int) -> int:
    """For a result of this nside from maps of the ``own`` one."""
    sizes = np.abs(target[0])
    matters, ends = (int(np.flatnonzero(sizes > level)[-1]) for level in (_NEGLIGIBLE, _NEGLIGIBLE**2))
    return max(min(ends, max(matters, 2 * own), 3 * own - 1, 3 * nside - 1), 2)


def _analysed(band: SkyBand, rows: slice, lmax: int, workers: int) -> tuple[np.ndarray, float]:
    """The coefficients of one field, and its noise."""
    maps, rings = band.maps[rows], Rings.healpix(band.nside)
    is_known = np.isfinite(maps).all(0)
    if not is_known.any():
        raise ValueError(f"{band.name} has no usable pixel")
    weights = None if is_known.all() else is_known.astype(float)
    maps = maps.copy() if weights is None else np.where(is_known, maps, 0)
    maps /= (unit := float(max(maps.max(), -maps.min())) or 1.0)
    coefficients, sigma = completed(Field(maps, weights, band.seen(lmax)[len(maps) - 1], None), rings, lmax, workers)
    coefficients *= unit
    return coefficients, unit * sigma


def _missing_at(is_missing: np.ndarray, nside: int) -> np.ndarray:
    """The pixels of this nside whose middles lie in missing ones."""
    return is_missing[..., Rings.parents(nside, nside_of(is_missing.shape[-1], False))]


def matched(band: SkyBand, target: np.ndarray, nside: int, workers: int) -> Band:
    """The band at this b_ℓ, with the pixels and the pixel window of this nside."""
    lmax, rings = _lmax(target, nside, band.nside), Rings.healpix(nside)
    pixels, area = pixel_window(nside, lmax), 4 * math.pi / band.maps.shape[1]
    image, variance = np.empty((len(band.maps), rings.size), band.maps.dtype), np.empty((len(band.maps), rings.size))
    fields = []
    for rows in FIELDS[len(band.maps)].values():
        field = rows.stop - rows.start - 1
        passband, seen, reach = band.passband(lmax, field), band.seen(lmax)[field], band.reach(target, nside, field)
        factors = windows.padded(target[field], lmax) * seen * Filter(*passband[:2], reach.lam).inverse * pixels
        coefficients, sigma = _analysed(band, rows, own := band.lmax_for(lmax), workers)
        coefficients = (harmonics := Harmonics(rings, 2 * field, lmax, workers)).resized(coefficients, own)
        image[rows] = harmonics.synthesis(coefficients * harmonics.spread(factors, coefficients))
        if band.variance is None:
            variance[rows] = sigma**2 * np.sum(passband.shares * factors**2)
        else:
            level = float(np.nanmean(band.variance[rows], dtype=float))
            sigma = sigma if band.is_relative else math.sqrt(level)
            variance[rows] = filtered_variance(band.variance[rows], factors, rings, workers) * sigma**2 / (level or 1)
        fields.append((seen / pixels, factors, sigma, reach))
    if (is_missing := np.isnan(band.maps)).any():
        is_missing = _missing_at(is_missing, nside)
        image[is_missing] = variance[is_missing] = np.nan
    beams, filters, sigmas, reaches = map(list, zip(*fields, strict=True))
    achieved = np.multiply(beams, filters)
    return Band(
        image,
        np.squeeze([each.lam for each in reaches])[()],
        np.squeeze(sigmas)[()],
        math.nan,
        "sphere",
        "harmonic",
        warnings=tuple(dict.fromkeys(notice for each in reaches for notice in each.warnings(band.name))),
        _response=SkyResponse(beams, filters, band.maps.shape[1]),
        beam=achieved.squeeze(),
        frequency=np.arange(lmax + 1),
        response=achieved.squeeze(),
        noise_spectrum=(area * np.square(sigmas)[:, None] * np.square(filters / pixels)).squeeze(),
        variance=variance,
    )


def _masked_power(coefficients: np.ndarray, is_known: np.ndarray, harmonics: Harmonics) -> np.ndarray:
    """The sum over m at each ℓ. The map is made white before it is cut, so that no power leaks between them."""
    power = harmonics.products(coefficients, coefficients) / harmonics.counts
    white = coefficients * harmonics.spread(np.where(power > 0, power, np.inf) ** -0.5, coefficients)
    cut = harmonics.analysis(is_known * harmonics.synthesis(white))
    return power * harmonics.products(cut, cut) / is_known.mean()


def _noise_between_holes(band: SkyBand, coefficients: np.ndarray, lmax: int, workers: int) -> float:
    """From what the coefficients of its filled map leave. The rims of the holes are outliers."""
    left = band.maps - Harmonics(Rings.healpix(band.nside), 0, lmax, workers).synthesis(coefficients)
    sizes = np.abs(left[np.isfinite(left)], dtype=float)
    kept = sizes[sizes <= _MAX_RESIDUAL * robust.scatter(robust.thinned(left[np.isfinite(left)]))]
    return math.sqrt(np.mean(kept**2) / (1 - (lmax + 1) ** 2 / band.maps.size))


def separated(bands: Sequence[SkyBand], response: np.ndarray, target: np.ndarray, workers: int) -> Component:
    """The temperature of the component that has this response in each band, at the first one's nside."""
    nside, count = bands[0].nside, len(bands)
    lmax = _lmax(target, nside, max(each.nside for each in bands))
    harmonics, pixels = Harmonics(Rings.healpix(nside), 0, lmax, workers), pixel_window(nside, lmax)
    holes = [np.isnan(each.maps[0]) for each in bands]

    @functools.cache
    def missing_at(own: int) -> np.ndarray:
        return np.any([_missing_at(each, own) for each in holes if each.any()] or np.zeros((1, 12 * own**2), bool), 0)

    if missing_at(nside).all():
        raise ValueError("the bands have no pixel in common")

    def analysed(index: int) -> tuple[np.ndarray, float]:
        band, cores = bands[index], max(workers // count, 1)
        filled = band._replace(maps=smoothly_filled(band.maps[0], ~missing_at(band.nside), cores)[None])
        found, sigma = _analysed(filled, slice(0, 1), own := band.lmax_for(lmax), cores)
        if (is_missing := missing_at(band.nside)).any():
            sigma = _noise_between_holes(band._replace(maps=np.where(is_missing, np.nan, band.maps)), found, own, cores)
        return harmonics.resized(found, own), sigma

    coefficients, noises = zip(*threads.map_each(analysed, count, workers), strict=True)
    beams = np.transpose([each.seen(lmax)[0] for each in bands])
    products = np.empty((lmax + 1, count, count))
    pairs = itertools.combinations_with_replacement(range(count), 2)
    for (i, j), sums in threads.ordered_map(
        lambda at: (at, harmonics.products(*(coefficients[k] for k in at))), pairs, workers
    ):
        products[:, i, j] = products[:, j, i] = sums
    share = 1 - missing_at(nside).mean()
    divisors = ilc.divisors(beams)
    precision = ilc.precisions(products / divisors[:, :, None] / divisors[:, None], share * harmonics.counts)
    weights = ilc.weights_of(precision, response, beams) / divisors

    reach, best = closest([each.reach(target, nside) for each in bands], response)
    passed = windows.padded(target[0], lmax) * Filter(*bands[best].passband(lmax)[:2], reach.lam).fitted
    factors = weights * (passed * pixels)[:, None]
    total = sum(harmonics.spread(own, each) * each for own, each in zip(factors.T, coefficients, strict=True))
    areas = [4 * math.pi / each.maps.shape[1] for each in bands]
    image, sigmas = harmonics.synthesis(np.asarray(total))[0], np.array(noises)
    if share == 1:
        spectrum = np.einsum("li,lij,lj->l", factors, products, factors)
    else:
        spectrum = _masked_power(np.asarray(total), ~missing_at(nside), harmonics)
    return Component(
        np.where(missing_at(nside), np.nan, image),
        reach.lam,
        sigmas,
        math.nan,
        "sphere",
        "ilc",
        warnings=reach.warnings("even the sharpest band"),
        _response=SkyResponse([np.ones(lmax + 1)], [passed], math.nan),
        frequency=np.arange(lmax + 1),
        weights=(weights * beams).T,
        response=passed,
        spectrum=spectrum / (pixels**2 * harmonics.counts),
        noise_spectrum=passed**2 * (weights**2 @ (sigmas**2 * areas)),
    )
