"""``lam="auto"``: survey the frame, fit a model of its scene and noise, and take the λ of least expected error."""

import math
from typing import NamedTuple

import numpy as np

from ...common.result import Curve
from ...diagnostics.response import PointResponse
from ...kernels.survey import spectral_fit as fit
from ...operators.spectral.tikhonov import Filter
from ...psf.model import Model, bandwidth, central_psf, mean_autocorrelation
from ...psf.models.profiles import FWHM_PER_SIGMA
from ...psf.width import extents, full_width
from ..known_beam import BeamChoice
from ..rules import criteria
from ..rules.spectrum import scan_points
from .noise_model import LEAST_NOISE, NoiseModel, spectra
from .periodogram import Evidence, Survey

CRITERION = "expected error"
#: A PSF's width is seldom known well, and one that is too wide does much more harm than one that is too narrow. So
#: the error is averaged, geometrically, with that for a true PSF that is a tenth narrower, which has this weight.
_DOUBT = 0.13
#: A fit with this many degrees of freedom for each PSF area in the image raises the noise about twofold at worst.
SAFE_DOF_PER_BEAM = 4
#: A photograph's spectrum falls as δ to the power of 0.7 or more, so its finest detail adds little to the variance
#: of a safe restoration. That of white noise falls as δ⁰, and multiplies the variance. Data that show no other
#: noise are given less of the benefit of the doubt.
_FLAT_SLOPE, FLAT_GROWTH, NOISE_FREE_GROWTH = 0.3, 3.5, 2.0
FULL_BACKGROUND = 3.0  # times the variance that the noise explains
_PATCHIEST = 4.0  # correlated "noise" that the quiet pixels lack by this factor is detail that the PSF cannot pass
#: In PSF widths: the widest result that needs no warning; and the widest when bright sources were left out of the
#: survey, so that what is best for the empty sky between them does not smear them.
_WIDEST_RESULT, _WIDEST_WITH_SOURCES = 2.5, 1.2
_AREA_PER_FWHM = 1.505  # of a Gaussian, along each axis
_SMALLEST_LAM = 1e-6
UNSEEN_NOISE, _UNSEEN_IMAGE = 0.012, 2e-3  # what a solve may leave undone, as shares of the restored noise and image

NOISE_FREE = (
    "the data cannot decide λ: they show no noise, so either they are noise-free or the noise was smoothed with "
    "them. Check the result, or pass a number as lam"
)
NOISE_LIKE_THE_BEAM = (
    "the data cannot decide λ: the beam seems to have smoothed the noise too, as in a restored radio map, or the PSF "
    "is too wide. A conservative λ was used; pass a number as lam to go further"
)
_WRONG_BOUNDARY = (
    "the {} boundary does not fit the image's edges, and the best λ amplifies the mismatch. "
    "A conservative λ was used; boundary='unknown' will do better"
)
_TOO_WIDE = (
    "the image is mostly noise, so the λ of least error smooths it: a point source comes back {:.1f} times as wide "
    "as the PSF. Pass a smaller lam to keep the resolution"
)


class Estimate(NamedTuple):
    """What the survey says of a frame."""

    lam: float
    sigma: float
    safe: float  #: a λ that sharpens moderately whatever the data are
    misfit: float  #: the mean square of the residual that ``lam`` leaves away from the edges
    slack: float  #: by how much a solve may miss the minimum of eq. 12, for each pixel, and not be told from it
    restored_noise: float  #: the standard deviation of the noise in the result
    curve: Curve | None = None
    warnings: tuple[str, ...] = ()  #: about λ
    defects: tuple[str, ...] = ()  #: the warnings about pixels

    def for_wrong_boundary(self, boundary: str) -> "Estimate":
        """The choice when the caller's boundary condition does not fit the edges."""
        return self._replace(lam=self.safe, warnings=(*self.warnings, _WRONG_BOUNDARY.format(boundary)))


class Estimates(NamedTuple):
    """The first six fields of an ``Estimate`` for each of some frames, and what lies behind the others."""

    lam: np.ndarray
    sigma: np.ndarray
    safe: np.ndarray
    misfit: np.ndarray
    slack: np.ndarray
    restored_noise: np.ndarray
    errors: np.ndarray
    noise_free: np.ndarray
    undecided: np.ndarray
    may_be_wide: np.ndarray


class Chooser:
    """The automatic choice for one problem. It holds no state of a call."""

    def __init__(self, shape: tuple[int, ...], model: Model, penalty: str) -> None:
        self._psf = central_psf(model, shape)
        self._shape = shape
        self._penalty = penalty
        self.survey = Survey(shape, self._psf, mean_autocorrelation(model), penalty)
        self._model, table = NoiseModel(self.survey.bins), self.survey.bins.exact
        shares = table[fit.MODES] / math.prod(self.survey.tile)

        self._shares = self.survey.bins.observed[fit.MODES] / math.prod(self.survey.tile)

        largest = 10 / math.sqrt(table[fit.PENALTY].min(initial=1e-2))
        self._points = scan_points(2 * math.log(_SMALLEST_LAM), 2 * math.log(largest))
        filters = Filter(table[fit.BLUR], table[fit.PENALTY], np.exp(self._points / 2)[:, None])
        narrower = np.exp(-0.1 * table[fit.WIDENING])  # the blur that was given, over the one that is a tenth narrower
        self._losses = shares * np.stack([filters.left**2, (narrower - filters.fitted) ** 2, filters.variance])
        fitted = (filters.fitted * shares).sum(1)
        kept = [min(SAFE_DOF_PER_BEAM * bandwidth(model), 0.7)] * 2
        if len(shape) == 3:  # a microscope's cones hold most of the flux, and a bound lets its core set the resolution
            kept[1] = max(kept[0], min((_AREA_PER_FWHM * full_width(np.abs(self._psf.values))) ** -3.0, 0.7))
        self._safe, self._safe_if_bounded = (math.exp(np.interp(-share, -fitted, self._points) / 2) for share in kept)
        self._restored = shares * filters.fitted**2
        self._restored_safely = shares * Filter(table[fit.BLUR], table[fit.PENALTY], self._safe).fitted ** 2
        self._segments = table[fit.SEGMENT].astype(int)

        # An excess e² in eq. 12 moves the image by e / λ at most under the identity. Under the Laplacian it was
        # measured to move it this many times as far, mostly at the edges, where a wide PSF leaves pixels hardly seen.
        self._looseness = max(max(extents(self._psf.values)) / 8, 0.7) ** 1.5 if penalty == "laplacian" else 1.0

        # A result that keeps the share s of the modes along an axis is less than 1.8 / s pixels wide.
        self._least_width = FWHM_PER_SIGMA * math.sqrt(self.survey.bins.variance)
        share = (1.8 / (_WIDEST_RESULT * self._least_width)) ** max(sum(length > 1 for length in shape), 1)
        self._narrow_below = math.exp(np.interp(-share, -fitted, self._points) / 2)

    def _variances(self, lams: np.ndarray) -> np.ndarray:
        """For each λ, what unit power in each observed bin adds to the variance of the result."""
        table = self.survey.bins.observed
        return Filter(table[fit.BLUR], table[fit.PENALTY], lams[:, None]).variance * self._shares

    def estimates(self, evidence: Evidence, noise_factor: float, beam: BeamChoice | None = None) -> Estimates:
        """Choose for each frame, as if its noise had ``noise_factor`` times its variance.

        With a ``beam`` there is no choice, and λ is that at which missing data are filled in.
        """
        count, observed = len(evidence.power), self.survey.bins.observed
        scale = self.survey.bins.gain * np.sqrt(evidence.weight)
        if not observed.size:  # a single pixel
            zeros, never = np.zeros(count), np.zeros(count, bool)
            return Estimates(
                scale,
                zeros,
                scale,
                zeros,
                zeros,
                zeros,
                np.zeros((count, self._points.size)),
                never,
                never,
                never,
            )
        model = self._model.fit(evidence)
        scene, noise = spectra(self.survey.bins.exact, model.parameters)
        errors = np.empty((count, 2, self._points.size))
        fit.expected_errors(self._losses, scene, noise * noise_factor, errors)
        scores = (1 - _DOUBT) * np.log(errors[:, 0]) + _DOUBT * np.log(errors[:, 1])
        lam = np.exp(criteria.vertices(self._points, scores) / 2)

        variance, varies = model.noise * model.variance, model.variance > 0
        # Flat detail is point sources if the space between them holds nothing but the noise. Otherwise it is noise.
        slopes = model.parameters.take(1 + self._segments, 1)
        detail = np.maximum(self._restored[scores.argmin(1)] - self._restored_safely, 0) * scene
        boldly, safely = ((self._variances(each) * evidence.power).sum(1) for each in (lam, np.array([self._safe])))
        noise_free = model.noise < LEAST_NOISE
        growth = np.where(noise_free, NOISE_FREE_GROWTH, FLAT_GROWTH)
        is_flat = ((slopes * detail).sum(1) < _FLAT_SLOPE * detail.sum(1)) | (boldly > growth * safely)
        explained = np.where(model.correlated, variance, np.minimum(variance, evidence.quiet))
        is_noise = (lam < self._safe) & is_flat & (evidence.background > FULL_BACKGROUND * explained)
        too_sharp = (lam > self._safe) & (model.patchiness > _PATCHIEST)
        undecided = varies & (is_noise | too_sharp)
        lam = np.where(undecided | ~varies, self._safe, lam)

        variance = np.where(is_noise, evidence.background, variance)
        if beam is not None:
            lam = np.full(count, max(beam.moderate, beam.lam) / self.survey.bins.gain)
        left = Filter(observed[fit.BLUR], observed[fit.PENALTY], lam[:, None]).left
        power = evidence.power
        gains = self._variances(lam)
        misfit = (left**2 * power * self._shares).sum(1)
        restored = (gains.sum(1) if beam is None else beam.gain**2) * variance
        unseen = np.minimum(UNSEEN_NOISE**2 * restored, _UNSEEN_IMAGE**2 * (gains * power).sum(1))
        slack = np.minimum(unseen * (lam / self._looseness) ** 2, UNSEEN_NOISE**2 * misfit)
        errors = np.exp(scores / 2) * (np.sqrt(model.variance) / scale)[:, None]
        doubts = (
            varies & noise_free,
            undecided,
            varies & (lam > np.where(evidence.left_out > 0.5, self._safe, self._narrow_below)),
        )
        found = lam * scale, np.sqrt(variance), self._safe * scale, misfit, slack, np.sqrt(restored) / scale
        return Estimates(*found, errors, *(doubt & (beam is None) for doubt in doubts))

    def _width(self, lam: float, evidence: Evidence) -> float:
        """The FWHM of a restored point source."""
        return PointResponse(self._psf, self._shape, self._penalty, lam / math.sqrt(evidence.weight[0])).fwhm

    def with_a_bound(self, estimate: Estimate) -> Estimate:
        """A conservative λ can be bolder where the scene has a floor."""
        is_conservative = NOISE_LIKE_THE_BEAM in estimate.warnings
        return estimate._replace(lam=estimate.lam * self._safe_if_bounded / self._safe) if is_conservative else estimate

    def estimate(self, evidence: Evidence, noise_factor: float, beam: BeamChoice | None = None) -> Estimate:
        """The choice for one frame, or one pool, with its curve and warnings."""
        found = self.estimates(evidence, noise_factor, beam)
        lam, sigma, safe, misfit, slack, noise = (float(field[0]) for field in found[:6])
        if beam is not None:
            return Estimate(lam, sigma, safe, misfit, slack, noise)
        warnings = [NOISE_LIKE_THE_BEAM] if found.undecided[0] else [NOISE_FREE] if found.noise_free[0] else []
        if found.may_be_wide[0]:
            own, width = full_width(self._psf.values), self._width(lam, evidence)
            if evidence.left_out[0] > 0.5 and width > _WIDEST_WITH_SOURCES * own and lam > safe:
                for _ in range(3):  # the width grows as λ to a power between a quarter and a half
                    lam = max(lam * (_WIDEST_WITH_SOURCES * own / width) ** 3, safe)
                    width = self._width(lam, evidence)
                slack *= (lam / found.lam[0]) ** 2
            elif width > _WIDEST_RESULT * max(own, self._least_width):  # the core of a shake's PSF is thin
                warnings.append(_TOO_WIDE.format(width / own))
        points = self._points + 2 * math.log(safe / self._safe)
        errors = found.errors[0]
        lowest = min(
            np.interp(2 * math.log(lam), points, errors),
            np.inf if found.undecided[0] or lam != found.lam[0] else errors.min(),
        )
        curve = criteria.curve_around(points, errors, lam, np.nextafter(lowest, 0)) if sigma else None
        return Estimate(lam, sigma, safe, misfit, slack, noise, curve, tuple(warnings))
