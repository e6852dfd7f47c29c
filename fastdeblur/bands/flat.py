"""Flat bands."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..blurs.invariant import InvariantBlur
from ..common import checks
from ..common.options import Options, Rule
from ..diagnostics.response import BeamResponse, Modes, PointResponse
from ..operators.hole_fill import smooth_fill
from ..operators.spectral.tikhonov import Filter
from ..operators.torus import torus_shape
from ..pipeline.frame_evidence import FrameEvidence
from ..pipeline.plan import Plan
from ..pipeline.variance import restored_variance
from ..psf.kernel import PSF
from ..psf.models.profiles import FWHM_PER_SIGMA
from ..psf.target import Target
from ..psf.width import full_width
from ..runtime import threads
from ..solvers.precision import SINGLE
from ..transforms import filters
from . import ilc
from .reach import Passband, Reach, closest
from .results import Band, Component

MIN_WIDTH = 2.0  # pixels; a narrower Gaussian is aliased
_TAPERED_SHARE = 0.25
_NEGLIGIBLE = 1e-6  # of a mode, that the target passes


class FlatBand(NamedTuple):
    """An image with NaN where it has no data, its PSF of sum 1, and the variance of its pixels if that is known."""

    name: str
    image: np.ndarray
    psf: PSF
    variance: np.ndarray | None = None

    @property
    def _modes(self) -> Modes:
        return Modes.around(self.psf, self.image.shape, "laplacian")

    def _passband(self, modes: Modes) -> Passband:
        return Passband(modes.power(self.psf), modes.penalty, modes.shares)

    def narrowest(self) -> float:
        """The FWHM of the narrowest round Gaussian that it reaches."""
        squares = (2 * np.pi * _radii((modes := self._modes).grid) / FWHM_PER_SIGMA) ** 2
        own = full_width(np.abs(self.psf.values))
        return max(self._passband(modes).narrowest(lambda width: np.exp(-squares * width**2 / 2), own), MIN_WIDTH)

    def reach(self, target: Target) -> Reach:
        modes = self._modes
        return self._passband(modes).reach(np.abs(modes.spectrum(target.psf)))


def _radii(grid: tuple[int, ...]) -> np.ndarray:
    """The frequency of each mode of a half spectrum, in cycles a pixel."""
    return functools.reduce(np.hypot.outer, [*map(np.fft.fftfreq, grid[:-1]), np.fft.rfftfreq(grid[-1])])


class _Rings:
    """The modes of a half spectrum, in rings that are one mode wide."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        self.index = np.rint(_radii(grid) * min(grid)).astype(np.intp).ravel()
        self._copies = Modes(grid, "identity").copies.ravel()
        self.counts = np.bincount(self.index, self._copies)
        self.frequency = np.arange(self.counts.size) / min(grid)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, self._copies * values.ravel())

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.sums(values) / np.maximum(self.counts, 1)


def matched(band: FlatBand, target: Target, workers: int) -> Band:
    """The band at this beam."""
    reach, shape = band.reach(target), band.image.shape
    options = Options(target=target, workers=workers, fill="small")
    plan = Plan(InvariantBlur(shape, band.psf), checks.float_type(band.image.dtype), options)
    result = plan.solve(band.image, dataclasses.replace(plan.options, rule=Rule.AUTO, lam=reach.lam))
    sigma = noise_of(band, workers)
    weights = None if result.mask is None else (~result.mask).astype(float)
    given = np.full(shape, sigma**2) if band.variance is None else band.variance
    variance = restored_variance(plan, reach.lam, result.boundary, given, weights, workers)

    response = PointResponse(band.psf, shape, "laplacian", reach.lam, 1.0, target.psf)
    beam, kernel = response.point_source(), response.restoring_kernel()
    rings, level = _Rings(beam.shape), np.nanmean(given)
    found = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    found |= {"sigma": sigma, "warnings": reach.warnings(band.name), "psf": band.psf.values}
    return Band(
        **found,
        beam=beam,
        frequency=rings.frequency,
        response=rings.means(np.abs(np.fft.rfftn(beam))),
        noise_spectrum=level * rings.means(np.abs(np.fft.rfftn(kernel)) ** 2),
        variance=variance,
    )


def noise_of(band: FlatBand, workers: int) -> float:
    """Its variance's typical root, or else the σ that its spectrum shows."""
    if band.variance is not None:
        return math.sqrt(np.nanmedian(band.variance))
    options = Options(workers=workers)
    plan = Plan(InvariantBlur(band.image.shape, band.psf), checks.float_type(band.image.dtype), options)
    prepared = plan.prepare(band.image, options)
    with FrameEvidence(plan, prepared.frame, options) as evidence:
        return float(evidence.estimate(1.0).sigma) * prepared.units.sigma


class _Periodic(NamedTuple):
    """A band on the periodic grid, less its mean. The modes are in single precision, and in some unit."""

    modes: np.ndarray  #: without the phase of its beam
    beam: np.ndarray  #: |H|
    mean: float
    sigma: float


def _periodic(band: FlatBand, is_known: np.ndarray, grid: tuple[int, ...], unit: float, workers: int) -> _Periodic:
    """Its holes are filled smoothly. Beyond it, the mirror image in each edge fades into that in the opposite one."""
    mean = float(np.mean(band.image, where=is_known, dtype=float))
    data = smooth_fill(((band.image - mean) / unit).astype(SINGLE), is_known, (0, 1))
    for length in grid:
        pad, steps = length - len(data), np.arange(length - len(data)) % (2 * len(data))
        mirror = np.minimum(steps, 2 * len(data) - 1 - steps)
        share = np.sin(np.pi / 2 * (np.arange(pad, dtype=data.dtype)[:, None] + 0.5) / pad) ** 2
        data = np.concatenate([data, (1 - share) * data[-1 - mirror] + share * data[mirror[::-1]]]).T
    blur = scipy.fft.rfftn(band.psf.wrapped(grid, data.dtype), workers=workers)
    modes, sizes = scipy.fft.rfftn(data, norm="ortho", workers=workers), np.abs(blur)
    modes *= blur.conj() / np.maximum(sizes, np.finfo(sizes.dtype).tiny)
    return _Periodic(modes.ravel(), sizes.ravel(), mean, noise_of(band, workers))


def _spectrum(image: np.ndarray, is_known: np.ndarray, grid: tuple[int, ...], fwhm: float, workers: int) -> np.ndarray:
    """The power in each mode, under a window that falls to 0 at the edges and the holes."""
    window = np.outer(*(scipy.signal.windows.tukey(length, _TAPERED_SHARE) for length in image.shape)).astype(SINGLE)
    if not is_known.all():
        window *= (
            is_known
            * filters.gaussian(is_known.astype(np.float32), 2 * fwhm / FWHM_PER_SIGMA, workers) ** ilc.TAPER_POWER
        )
    modes = scipy.fft.rfftn(window * (image - np.mean(image, where=is_known)), grid, workers=workers)
    return np.abs(modes) ** 2 / (np.sum(window**2) or 1)


def separated(bands: Sequence[FlatBand], response: np.ndarray, target: Target, workers: int) -> Component:
    """The component that has this response in each band. A pixel that any band lacks is NaN."""
    shape, count = bands[0].image.shape, len(bands)
    is_missing = np.any([np.isnan(each.image) for each in bands], 0)
    if is_missing.all():
        raise ValueError("the bands have no pixel in common")
    grid = tuple(np.max([torus_shape(shape, psf) for psf in (target.psf, *(each.psf for each in bands))], 0).tolist())
    unit = float(np.nanmax(bands[0].image) - np.nanmin(bands[0].image)) or 1.0
    done = threads.map_each(
        lambda at: _periodic(bands[at], ~is_missing, grid, unit, max(workers // count, 1)), count, workers
    )

    rings = _Rings(grid)
    products = np.empty((rings.counts.size, count, count))
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        products[:, i, j] = products[:, j, i] = rings.sums((done[i].modes * done[j].modes.conj()).real)
    beams = np.transpose([rings.means(each.beam) for each in done])
    precision = ilc.precisions(products, rings.counts, beams)

    # The sharpest band says where nothing is left to restore.
    reach, best = closest([each.reach(target) for each in bands], response)
    passed = scipy.fft.rfftn(target.psf.wrapped(grid, SINGLE), workers=workers).ravel()
    passed *= Filter(done[best].beam ** 2, Modes(grid, "laplacian").penalty.ravel(), reach.lam).fitted
    kept = np.flatnonzero(np.abs(passed) > _NEGLIGIBLE)
    weights = ilc.weights_of(precision[rings.index[kept]], response * np.transpose([each.beam[kept] for each in done]))
    modes = np.zeros(passed.shape, done[0].modes.dtype)
    modes[kept] = passed[kept] * sum(own * each.modes[kept] for own, each in zip(weights.T, done, strict=True))
    image = scipy.fft.irfftn(modes.reshape(*grid[:-1], -1), grid, norm="ortho", workers=workers)
    image, mean = image[tuple(map(slice, shape))], float(weights[0] @ [each.mean for each in done])
    spectrum = unit**2 * rings.means(_spectrum(image, ~is_missing, grid, full_width(target.psf.values), workers))

    by_ring, sigmas = ilc.weights_of(precision, response * beams), np.array([each.sigma for each in done])
    sizes = rings.means(np.abs(passed))
    return Component(
        np.where(is_missing, np.nan, unit * image.astype(bands[0].image.dtype) + mean),
        reach.lam,
        sigmas,
        math.nan,
        "reflexive",
        "ilc",
        warnings=reach.warnings("even the sharpest band"),
        mask=is_missing if is_missing.any() else None,
        _response=BeamResponse(target.psf, 0.0),
        frequency=rings.frequency,
        weights=(by_ring * beams).T,
        response=sizes,
        spectrum=spectrum,
        noise_spectrum=sizes**2 * (by_ring**2 @ sigmas**2),
    )
