"""The expected error of a restoration at each λ, under the model that was fitted to the survey."""

import math
from typing import Any

import numpy as np

from ...blurs.base import Blur
from ...common.decision import Noise
from ...common.result import Curve
from ...diagnostics.response import PointResponse
from ...kernels.survey import spectral_fit as fit
from ...operators.spectral.tikhonov import Filter
from ...psf.models.profiles import FWHM_PER_SIGMA
from ...psf.width import full_width
from ...runtime.forking import cached_property
from ..estimate import SAFE_DOF_PER_PSF, Estimate, amplifies_smoothed_noise
from ..rules import criteria
from ..rules.spectrum import scan_points
from .noise_model import LEAST_NOISE, NoiseModel, spectra
from .periodogram import Periodogram, Survey

#: A PSF's width is seldom known well, and one that is too wide does much more harm than one that is too narrow. So
#: the error is averaged, geometrically, with that for a true PSF that is a tenth narrower, which has this weight.
_NARROWER_PSF_WEIGHT = 0.13
_MAX_FLAT_SLOPE = 0.3  # a photograph's spectrum falls as δ to the power of 0.7 or more, and white noise's as δ⁰
_MAX_PATCHINESS = 2.5  # drizzled images and JPEG reach 1.2; stars under a PSF 1.5 times too wide give 3.7
_MAX_SAFE_SHARE = 0.7  # of the modes; a PSF of one or two pixels would otherwise get no regularization at all
#: Of the image's variance; below it σ includes the window's leakage, and is measured again.
_MAX_LEAKAGE_NOISE = 5 * LEAST_NOISE
_MIN_LAM = 1e-6
_MAX_UNMEASURED_WIDTH = 2.5  # in PSF widths, as the result's passband shows it


class ErrorModel:
    """The tables for one blur and penalty. In them the blur's peak power and the pixels' weight are 1."""

    def __init__(self, blur: Blur, penalty: str) -> None:
        self.shape, self.psf, self.penalty = blur.shape, blur.central_psf, penalty
        self.survey = Survey(blur.shape, self.psf, blur.autocorrelation, penalty)
        self.bins, self.noise_model = self.survey.bins, NoiseModel(self.survey.bins)
        table, size = self.bins.exact, self.survey.segments.window.size
        shares, self.observed_shares = table[fit.MODES] / size, self.bins.observed[fit.MODES] / size
        largest = 10 / math.sqrt(table[fit.PENALTY].min(initial=1e-2))
        #: The values of log λ² at which the error is computed.
        self.points = scan_points(2 * math.log(_MIN_LAM), 2 * math.log(largest))
        filters = Filter(table[fit.BLUR], table[fit.PENALTY], np.exp(self.points / 2)[:, None])
        narrower = np.exp(-0.1 * table[fit.WIDENING])  # the blur that was given, over the one that is a tenth narrower
        #: For each λ and bin: the share of the scene that is lost, the same for the narrower PSF, and the noise passed.
        self.losses = shares * np.stack([filters.left**2, (narrower - filters.fitted) ** 2, filters.variance])
        self._fitted = (filters.fitted * shares).sum(1)
        self.safe = self._lam_keeping(min(SAFE_DOF_PER_PSF * blur.bandwidth, _MAX_SAFE_SHARE))
        safely = Filter(table[fit.BLUR], table[fit.PENALTY], self.safe).fitted
        #: For each λ and bin, the share of the scene's variance that it restores beyond what the safe λ does.
        self.beyond_safe = np.maximum(shares * filters.fitted**2 - shares * safely**2, 0)
        self.passband_width = FWHM_PER_SIGMA * math.sqrt(self.bins.variance)
        # A result that keeps the share s of the modes along an axis is less than 1.8 / s pixels wide.
        axes = max(sum(length > 1 for length in blur.shape), 1)
        self.narrow_below = self._lam_keeping((1.8 / (_MAX_UNMEASURED_WIDTH * self.passband_width)) ** axes)

    def _lam_keeping(self, share: float) -> float:
        """The λ whose degrees of freedom are this share of the pixels."""
        return math.exp(np.interp(-share, -self._fitted, self.points) / 2)

    @cached_property
    def psf_width(self) -> float:
        """The FWHM of the PSF's core."""
        return full_width(self.psf.values)

    def estimate(self, periodogram: Periodogram, noise_factor: float, stacked: bool = False) -> Estimate:
        """Fit the model, as if the noise had ``noise_factor`` times its variance."""
        if self.bins.observed.size:
            return FittedEstimate(self, periodogram, noise_factor, stacked)
        scale = (self.bins.gain * np.sqrt(periodogram.weight))[slice(None) if stacked else 0]  # of a single pixel
        return Estimate(best=scale, safe=scale, sigma=0 * scale)


class FittedEstimate(Estimate):
    """Its private arrays have a first axis of frames, even for one frame."""

    def __init__(self, model: ErrorModel, periodogram: Periodogram, noise_factor: float, stacked: bool) -> None:
        self._model, self._power, self._weight = model, periodogram.power, periodogram.weight
        self._frames = slice(None) if stacked else 0
        self._scale = model.bins.gain * np.sqrt(periodogram.weight)  # of λ, from the tables to the frame
        fitted = model.noise_model.fit(periodogram)
        self._parameters = fitted.parameters
        scene, noise = spectra(model.bins.exact, fitted.parameters)
        errors = np.empty((len(scene), 2, model.points.size))
        fit.expected_errors(model.losses, scene, noise * noise_factor, errors)
        self._scores = (1 - _NARROWER_PSF_WEIGHT) * np.log(errors[:, 0]) + _NARROWER_PSF_WEIGHT * np.log(errors[:, 1])
        self._unit = np.sqrt(fitted.variance) / self._scale  # of the error
        best = np.exp(criteria.vertices(model.points, self._scores) / 2)
        variance, varies, noise_free = fitted.noise * fitted.variance, fitted.variance > 0, fitted.noise < LEAST_NOISE

        slopes = fitted.parameters.take(1 + model.bins.exact[fit.SEGMENT].astype(int), 1)
        detail = model.beyond_safe[self._scores.argmin(1)] * scene
        is_flat = (slopes * detail).sum(1) < _MAX_FLAT_SLOPE * detail.sum(1)
        boldly, safely = ((self._passed(lam) * self._power).sum(1) for lam in (best, np.array([model.safe])))
        explained = np.where(fitted.correlated, variance, np.minimum(variance, periodogram.quiet))
        growth, background = boldly / np.where(safely > 0, safely, np.inf), periodogram.background
        is_noise = (best < model.safe) & amplifies_smoothed_noise(growth, is_flat, noise_free, background, explained)
        if is_noise.any():  # the wings of crowded sources raise the background too, but not everywhere
            emptiest = background * periodogram.between_sources()
            is_noise &= amplifies_smoothed_noise(growth, is_flat, noise_free, emptiest, explained)
        self._variance = np.where(is_noise, background, variance)
        reported = self._variance.copy()
        for index in np.flatnonzero((fitted.noise < _MAX_LEAKAGE_NOISE) & ~is_noise & (periodogram.quiet > 0)):
            reported[index] = min(reported[index], periodogram.at_nyquist(int(index)) * periodogram.quiet[index])
        has_bright_sources = periodogram.left_out > 0.5
        self._measured_above = np.where(varies, np.where(has_bright_sources, model.safe, model.narrow_below), np.inf)
        super().__init__(
            best=(np.where(varies, best, model.safe) * self._scale)[self._frames],
            safe=(model.safe * self._scale)[self._frames],
            sigma=np.sqrt(reported)[self._frames],
            noise_free=(varies & noise_free)[self._frames],
            smoothed_noise=(varies & is_noise)[self._frames],
            psf_too_wide=(varies & (best > model.safe) & (fitted.patchiness > _MAX_PATCHINESS))[self._frames],
            has_bright_sources=has_bright_sources[self._frames],
        )

    def _filter(self, lams: np.ndarray) -> Filter:
        table = self._model.bins.observed
        return Filter(table[fit.BLUR], table[fit.PENALTY], lams[:, None])

    def _passed(self, lams: np.ndarray) -> np.ndarray:
        """For each λ, what unit power in each observed bin adds to the variance of the result."""
        return self._filter(lams).variance * self._model.observed_shares

    def noise(self, lam: Any, gain: float | None = None) -> Noise:
        model, lams = self._model, lam / self._scale
        filters = self._filter(lams)
        passed = filters.variance * model.observed_shares
        misfit = (filters.left**2 * self._power * model.observed_shares).sum(1)
        restored = (passed.sum(1) if gain is None else gain**2) * self._variance
        found = np.sqrt(misfit), np.sqrt(restored) / self._scale, np.sqrt((passed * self._power).sum(1)) / self._scale
        return Noise(self.sigma, *(each[self._frames] for each in found))

    def noise_colour(self) -> tuple[float, float]:
        white, coloured, length = self._parameters[0, [fit.WHITE, fit.COLOURED, fit.LENGTH]].tolist()
        return 1 / (1 + math.exp(white - coloured)), length

    def widening(self, lam: Any) -> Any:
        model, ratios = self._model, np.ones(len(self._scale))
        for index in np.flatnonzero(lam >= self._measured_above * self._scale):
            unweighted = np.broadcast_to(lam, ratios.shape)[index] / math.sqrt(self._weight[index])
            ratios[index] = PointResponse(model.psf, model.shape, model.penalty, unweighted).fwhm / model.psf_width
            self.spread = max(model.passband_width / model.psf_width, 1)
        return ratios[self._frames]

    def errors(self) -> Curve:
        """The whole curve of one frame."""
        return Curve(np.exp(self._model.points / 2) * self._scale[0], np.exp(self._scores[0] / 2) * self._unit[0])

    def curve(self, lam: Any) -> Curve | None:
        if np.ndim(self.sigma) or not self.sigma:
            return None
        points, errors = self._model.points + 2 * math.log(self._scale[0]), self.errors().value
        value = min(np.interp(2 * math.log(lam), points, errors), errors.min() if lam == self.best else np.inf)
        return criteria.curve_around(points, errors, lam, np.nextafter(value, 0))
