"""Sharpen only the sources that are significant, and that the PSF explains.

The fit f is split into smooth light s and compact light c. Each part of c is kept as far as its ``support`` goes, and
the rest stays in the residual r = g - H(s + c), as it was observed. Under a source, a share a = p / (p + Hc) of r is
left in place, for a pedestal p of a few σ, and the rest is given to the source, as a step of Richardson-Lucy would. The
result T(s + c) + a r has the data's flux, is the input wherever c is 0, and can dip under the sky by p at most.

The fit also breaks ridges, such as spiral arms and filaments, into beads. So all of c but its isolated points is
smoothed, and a few plain steps put back its detail. Close stars, which that would fit far worse, stay points.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...blurs.base import Blur
from ...common.frame import Frame
from ...common.robust import scatter, thinned
from ...operators.hole_fill import smooth_fill
from ...psf.models.profiles import FWHM_PER_SIGMA
from ...psf.width import full_width
from ...solvers.precision import SINGLE
from ...transforms import filters
from .levels import local_noise

_MIN_SIGNIFICANCE = 4.5  # σ of the matched filter, where the support starts to rise
_FULL_SIGNIFICANCE = 7.5
_WING_ERROR = 0.015  # of the PSF; a source that is lost in this share of its neighbours' light may be their halo
_COMPACT_WIDTH = 2.5  # FWHM; light that is level over this is smooth
_PEDESTAL_SIGMAS = 5.0
_NOISE_MARGIN = 2.0  # times its expected size, that the residual may reach before it counts as a misfit
_TRUSTED_MISFIT = 0.15  # of a source's height, where the support starts to fall
_MAX_MISFIT = 0.3
_NEIGHBOURHOOD = 2.8  # FWHM
_MIN_ISOLATION = 0.55  # a source's share of the flux in its neighbourhood; a bead on a ridge has under half
_FULL_ISOLATION = 0.8
_REFITTING_STEPS = 8  # they sharpen a ridge again, long before they would break it up
_MIN_LOSS = 50.0  # in χ², for the local scatter; if smoothing costs more, the data demand the points
_MIN_SEEN_SHARE = 0.25  # of a source's light, outside holes; from less, its flux would be a guess
_SATURATED_REACH = 8  # times the radius of a saturated core: how far its spikes and its bleed are followed


class Supported(NamedTuple):
    """The scene to show through the target, what is added to it as it is, and the support of each pixel."""

    scene: np.ndarray
    rest: np.ndarray
    support: np.ndarray


def _ramp(values: np.ndarray, start: float, end: float) -> np.ndarray:
    return np.clip((values - start) / (end - start), 0, 1)


def by_significance(significance: np.ndarray) -> np.ndarray:
    """The support of light that a matched filter shows at so many σ."""
    return _ramp(significance, _MIN_SIGNIFICANCE, _FULL_SIGNIFICANCE)


def _around(cores: np.ndarray, bright: np.ndarray, fwhm: float) -> np.ndarray:
    """The bright pixels that are joined to each saturated core, and are not too far from it."""
    found, (labels, _) = cores.copy(), scipy.ndimage.label(cores)
    for label, box in enumerate(scipy.ndimage.find_objects(labels), 1):
        reach = math.ceil(fwhm + _SATURATED_REACH * np.count_nonzero(labels[box] == label) ** (1 / cores.ndim) / 2)
        box = tuple(slice(max(run.start - reach, 0), run.stop + reach) for run in box)
        found[box] |= scipy.ndimage.binary_propagation(labels[box] == label, mask=bright[box] | cores[box])
    return found


class _Fit:
    """A frame and its fit, in float32 and above the floor."""

    def __init__(self, frame: Frame, scene: np.ndarray, floor: np.ndarray, blur: Blur, workers: int) -> None:
        psf, self._workers = blur.central_psf.values, workers
        self.fwhm, self.flux, self.energy = full_width(np.abs(psf)), float(psf.sum()), float(np.sum(psf**2))
        self._blur = blur.operator("zero", SINGLE, workers)
        self.known = np.full(scene.shape, True) if frame.weights is None else frame.weights > 0
        above, self.side = np.maximum(scene - floor, 0).astype(SINGLE), 2 * round(self.fwhm / 2) + 1
        level = filters.maximum(filters.minimum(above, side := 2 * round(_COMPACT_WIDTH * self.fwhm / 2) + 1), side)
        self.smooth = np.minimum(self.averaged(level), above)
        self.compact = above - self.smooth
        smooth_light = blur.operator("reflexive", SINGLE, workers).apply(self.smooth, workers)
        self._sources = (frame.image - self.flux * floor - smooth_light).astype(SINGLE)

    def averaged(self, values: np.ndarray, width: float = 1.0) -> np.ndarray:
        """Over about the PSF's area, or over so many times its width."""
        return filters.gaussian(values, width * self.fwhm / FWHM_PER_SIGMA, self._workers)

    def flux_within(self, width: float) -> np.ndarray:
        """That of the compact light, under a Gaussian window of height 1 and of this FWHM over the PSF's."""
        sigma = width * self.fwhm / FWHM_PER_SIGMA
        return self.averaged(self.compact, width) * (math.sqrt(2 * math.pi) * sigma) ** self.compact.ndim

    def matched(self, values: np.ndarray) -> np.ndarray:
        """Hᵀ."""
        return self._blur.adjoint(values, self._workers)

    def set_aside(self, compact: np.ndarray) -> np.ndarray:
        """Take the light of these sources out of the data, and return it."""
        light, self._sources = self.against_the_data(compact)
        return light

    def against_the_data(self, compact: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The light of these sources, and the residual that they leave."""
        light = np.maximum(self._blur.apply(compact, self._workers), 0)
        return light, np.where(self.known, self._sources - light, 0)


def _without_beads(fit: _Fit, support: np.ndarray, pedestal: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The supported compact light. ``residual`` is what all of it leaves."""
    around = np.maximum(fit.flux_within(_NEIGHBOURHOOD), pedestal)
    isolation = filters.maximum(fit.flux_within(1) / around, fit.side)
    points = _ramp(isolation, _MIN_ISOLATION, _FULL_ISOLATION) * fit.compact
    compact, refitted = support * (points + fit.averaged(fit.compact - points)), _ramp(support, 0.5, 1)
    for _ in range(_REFITTING_STEPS):
        light, left = fit.against_the_data(compact)
        compact *= 1 + refitted * np.maximum(fit.matched(left / (pedestal + light)) / fit.flux, -1)
    smooth_misfit, own_misfit = (fit.averaged((each / pedestal) ** 2) for each in (left, residual))
    loss = (
        filters.maximum((smooth_misfit - own_misfit) / np.maximum(own_misfit, _PEDESTAL_SIGMAS**-2), fit.side)
        / fit.energy
    )
    return compact + refitted * _ramp(loss, _MIN_LOSS, 2 * _MIN_LOSS) * (support * fit.compact - compact)


def supported(
    frame: Frame, scene: np.ndarray, floor: np.ndarray, blur: Blur, is_counts: bool, workers: int
) -> Supported:
    """``scene`` is a fit to the frame that stays above ``floor``. The frame's ``mended`` pixels are saturated."""
    fit = _Fit(frame, scene, floor, blur, workers)
    near = filters.sums(fit.compact)
    fit.compact *= near >= _WING_ERROR * filters.maximum(near, 2 * fit.side + 3)
    light, residual = fit.against_the_data(fit.compact)
    counted = fit.known if frame.level is None else fit.known & ~frame.level
    least = np.float32(1e-6 * max(frame.high, -frame.low) or 1)
    if is_counts:  # at a few photons, the tail of Poisson's law is that of one more photon in the PSF's area
        noise = np.sqrt(np.maximum(floor + fit.smooth, 0) + fit.energy).astype(SINGLE)
    else:
        noise = np.maximum(local_noise(np.where(counted, residual, np.nan)), least)
    evidence = fit.matched(residual)
    sample = thinned((evidence / noise)[counted])
    colour = max(scatter(sample) / math.sqrt(fit.energy), 1.0)  # correlated noise is stronger at the PSF's scale
    pedestal = _PEDESTAL_SIGMAS * noise
    pedestal = np.minimum(pedestal, np.maximum(floor + fit.smooth, least)).astype(SINGLE) if is_counts else pedestal

    fluxes = fit.flux_within(1)
    significance = (fit.energy * fluxes + evidence) / (colour * math.sqrt(fit.energy) * noise)
    significance = np.minimum(significance, fit.energy * fluxes / (_WING_ERROR * light + least))
    support = by_significance(filters.maximum(significance, fit.side))

    variance = colour**2 * (noise**2 + light * (1 if is_counts else noise / _PEDESTAL_SIGMAS))
    excess = np.sqrt(np.maximum(fit.averaged(residual**2 - _NOISE_MARGIN**2 * variance), 0))
    misfit = excess / (filters.maximum(light, 2 * fit.side + 1) + pedestal)
    failure = _ramp(misfit, _TRUSTED_MISFIT, _MAX_MISFIT)
    if frame.weights is not None:
        is_unseen = fit.averaged(fit.known) < _MIN_SEEN_SHARE
        failure[is_unseen & (light > pedestal)] = 1
    if frame.mended is not None:
        failure[_around(frame.mended, light > pedestal, fit.fwhm)] = 1
    failure = fit.averaged(filters.maximum(failure, 2 * fit.side + 1)).clip(0, 1)
    support *= 1 - failure
    spared = fit.set_aside(failure * fit.compact)  # or else its neighbours would take the light of a source that stays
    pedestal = pedestal + spared

    compact = _without_beads(fit, support, pedestal, residual)
    light, residual = fit.against_the_data(compact)
    relative = residual / (pedestal + light)
    compact *= 1 + fit.matched(relative) / fit.flux
    rest = spared + pedestal * relative
    if frame.weights is not None:  # the light of a source that stays as it is goes on across a hole
        rest = np.where(fit.known, rest, smooth_fill(rest, fit.known, tuple(range(rest.ndim))).clip(0))
    return Supported(fit.smooth + compact, floor + rest / fit.flux, np.maximum(support * (fluxes > 0), 0))
