"""Matching and separating flat bands.

Edges are mirrored and wide holes filled smoothly. A restoration would continue the noise's slopes into them, and a
wide target would bring that back into the image.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..blurs.invariant import InvariantBlur
from ..common.options import Options, Rule
from ..diagnostics.response import BeamResponse, Modes, PointResponse
from ..operators.spectral.tikhonov import Filter
from ..pipeline.plan import Plan
from ..psf.kernel import PSF
from ..psf.target import Target
from ..regularization.known_beam import MODERATE_LAM
from ..runtime import threads
from ..solvers.adaptive.passes import noise_power
from ..solvers.precision import SINGLE
from . import ilc
from .patch import FlatBand, Noise, Rings, extended, grid_for
from .reach import closest
from .results import Band, Component

_NEGLIGIBLE = 1e-6  # of a mode, that the target passes
_AROUND = np.ones((3, 3), bool)


def _filtered(values: np.ndarray, factors: np.ndarray, workers: int) -> np.ndarray:
    return scipy.fft.irfftn(factors * scipy.fft.rfftn(values, workers=workers), values.shape, workers=workers)


def _gaps(is_missing: np.ndarray) -> np.ndarray:
    """The holes that are over two pixels wide, or over one along an edge."""
    cores = scipy.ndimage.binary_erosion(is_missing, _AROUND, border_value=1)
    return scipy.ndimage.binary_propagation(cores, _AROUND, is_missing)


def _fill_specks(data: np.ndarray, specks: tuple[np.ndarray, ...], psf: PSF, workers: int) -> None:
    """A bad pixel may lie on a star, so these get the values that the PSF implies."""
    options = Options(rule=Rule.AUTO, lam=MODERATE_LAM, boundary="periodic", fill=True, workers=workers)
    data[specks] = np.nan
    scene = Plan(InvariantBlur(data.shape, psf), data.dtype, options).solve(data, options).image
    data[specks] = _filtered(scene, scipy.fft.rfftn(psf.wrapped(data.shape)), workers)[specks]


def _variance(given: np.ndarray, factors: np.ndarray, grid: tuple[int, ...], workers: int) -> np.ndarray:
    """After a filter of white noise. Near an edge it is higher, because the mirror image has the same noise."""
    squared = scipy.fft.rfftn(scipy.fft.irfftn(factors, grid, workers=workers) ** 2, workers=workers)
    variance = _filtered(extended(given, np.isfinite(given), grid), squared, workers)[tuple(map(slice, given.shape))]
    likeness = scipy.fft.irfftn(np.abs(factors) ** 2, grid, workers=workers)
    for line, shape in (likeness[:, 0], (-1, 1)), (likeness[0], (1, -1)):
        added = np.pad(line[1 : len(line) // 2 : 2] / line[0], (0, len(line)))[: given.shape[shape.index(-1)]]
        variance *= (1 + added + added[::-1]).reshape(shape)
    return np.maximum(variance, 0)


def matched(band: FlatBand, target: Target, workers: int) -> Band:
    """The band at this beam. Its gaps stay NaN."""
    reach, noise, shape = band.reach(target), band.noise(workers), band.image.shape
    modes, is_missing = Modes(grid_for(shape, (band.psf, target.psf)), "laplacian"), np.isnan(band.image)
    data, is_gap = extended(band.image.astype(float), ~is_missing, modes.grid), _gaps(is_missing)
    if (specks := np.nonzero(is_missing & ~is_gap))[0].size:
        _fill_specks(data, specks, band.psf, workers)
    blur = modes.spectrum(band.psf)
    factors = modes.spectrum(target.psf) * blur.conj() * Filter(np.abs(blur) ** 2, modes.penalty, reach.lam).inverse
    image = _filtered(data, factors, workers)[tuple(map(slice, shape))]
    given = np.full(shape, noise.sigma**2) if band.variance is None else band.variance.astype(float)
    variance = _variance(given, factors * np.sqrt(noise_power(modes, noise.colour)), modes.grid, workers)

    response = PointResponse(band.psf, shape, "laplacian", reach.lam, 1.0, target.psf)
    beam, kernel = response.point_source(), response.restoring_kernel()
    rings = Rings(few := Modes(beam.shape, "laplacian"))
    passed = np.abs(np.fft.rfftn(kernel)) ** 2 * noise_power(few, noise.colour)
    return Band(
        np.where(is_gap, np.nan, image).astype(band.image.dtype),
        reach.lam,
        noise.sigma,
        math.nan,
        "reflexive",
        "fft",
        warnings=reach.warnings(band.name),
        mask=is_missing if is_missing.any() else None,
        psf=band.psf.values,
        _response=response,
        beam=beam,
        frequency=rings.frequency,
        response=rings.means(np.abs(np.fft.rfftn(beam))),
        noise_spectrum=np.nanmean(given) * rings.means(passed),
        variance=np.where(is_gap, np.nan, variance),
    )


class _Bare(NamedTuple):
    """A band on the periodic grid, less its mean. The modes are in single precision, and in some unit."""

    modes: np.ndarray  #: divided by its beam, as far as that passes anything
    beam: np.ndarray  #: |H|
    mean: float
    noise: Noise


def _bare(band: FlatBand, is_known: np.ndarray, grid: tuple[int, ...], unit: float, workers: int) -> _Bare:
    mean = float(np.mean(band.image, where=is_known, dtype=float))
    data = extended(((band.image - mean) / unit).astype(SINGLE), is_known, grid)
    blur = scipy.fft.rfftn(band.psf.wrapped(grid, SINGLE), workers=workers)
    modes, sizes = scipy.fft.rfftn(data, norm="ortho", workers=workers), np.abs(blur)
    modes *= blur.conj() / np.maximum(sizes * ilc.divisors(sizes), np.finfo(SINGLE).tiny)
    return _Bare(modes.ravel(), sizes.ravel(), mean, band.noise(workers))


def _spectrum(modes: np.ndarray, is_known: np.ndarray, grid: tuple[int, ...], rings: Rings, workers: int) -> np.ndarray:
    """That of the known pixels. The map is made white before it is cut, so that no power leaks between the rings."""
    power = rings.means(np.abs(modes) ** 2)
    white = modes / np.sqrt(np.where(power > 0, power, 1)).astype(SINGLE)[rings.index]
    image = scipy.fft.irfftn(white.reshape(grid[0], -1), grid, norm="ortho", workers=workers)
    cut = scipy.fft.rfftn(is_known * image[tuple(map(slice, is_known.shape))], grid, workers=workers)
    return power * rings.means(np.abs(cut) ** 2) / np.count_nonzero(is_known)


def separated(bands: Sequence[FlatBand], response: np.ndarray, target: Target, workers: int) -> Component:
    """The component that has this response in each band. A pixel that any band lacks is NaN."""
    shape, count, cores = bands[0].image.shape, len(bands), max(workers // len(bands), 1)
    is_known = np.all([np.isfinite(each.image) for each in bands], 0)
    if not is_known.any():
        raise ValueError("the bands have no pixel in common")
    grid = grid_for(shape, (target.psf, *(each.psf for each in bands)))
    unit = float(np.nanmax(bands[0].image) - np.nanmin(bands[0].image)) or 1.0
    done = threads.map_each(lambda at: _bare(bands[at], is_known, grid, unit, cores), count, workers)

    rings = Rings(every := Modes(grid, "laplacian"))
    products = np.empty((rings.counts.size, count, count))
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        products[:, i, j] = products[:, j, i] = rings.sums((done[i].modes * done[j].modes.conj()).real)
    precision = ilc.precisions(products, rings.counts)

    # The sharpest band says where nothing is left to restore.
    reach, best = closest([each.reach(target) for each in bands], response)
    passed = scipy.fft.rfftn(target.psf.wrapped(grid, SINGLE), workers=workers).ravel()
    passed *= Filter(done[best].beam ** 2, every.penalty.ravel(), reach.lam).fitted
    kept = np.flatnonzero(np.abs(passed) > _NEGLIGIBLE)
    beams = np.transpose([each.beam[kept] for each in done])
    weights = ilc.weights_of(precision[rings.index[kept]], response, beams)
    modes = np.zeros(passed.shape, done[0].modes.dtype)
    modes[kept] = passed[kept] * sum(own * each.modes[kept] for own, each in zip(weights.T, done, strict=True))
    image = scipy.fft.irfftn(modes.reshape(grid[0], -1), grid, norm="ortho", workers=workers)[tuple(map(slice, shape))]
    image = unit * image.astype(bands[0].image.dtype) + float(weights[0] @ [each.mean for each in done])

    beams, sizes = np.transpose([rings.means(each.beam) for each in done]), rings.means(np.abs(passed))
    by_ring = ilc.weights_of(precision, response, beams) / ilc.divisors(beams)
    few = Rings(coarse := Modes.around(target.psf, shape, "laplacian"))
    noises = [
        each.noise.sigma**2
        * np.interp(rings.frequency, few.frequency, few.means(noise_power(coarse, each.noise.colour)))
        for each in done
    ]
    return Component(
        np.where(is_known, image, np.nan),
        reach.lam,
        np.array([each.noise.sigma for each in done]),
        math.nan,
        "reflexive",
        "ilc",
        warnings=reach.warnings("even the sharpest band"),
        mask=None if is_known.all() else ~is_known,
        _response=BeamResponse(target.psf, 0.0),
        frequency=rings.frequency,
        weights=(by_ring * beams).T,
        response=sizes,
        spectrum=unit**2 * _spectrum(modes, is_known, grid, rings, workers),
        noise_spectrum=sizes**2 * np.sum(by_ring.T**2 * noises, 0),
    )
