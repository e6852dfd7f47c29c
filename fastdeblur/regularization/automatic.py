"""``lam="auto"``: survey the frame, fit a model of its scene and noise, and take the λ of least expected error."""

import math
from typing import NamedTuple

import numpy as np

from ..common.result import Curve
from ..kernels import spectral_fit as fit
from ..operators.tikhonov import Filter
from ..psf.model import Model, bandwidth, central_psf, mean_autocorrelation
from ..psf.profiles import FWHM_PER_SIGMA
from ..psf.width import extents, full_width
from . import rules
from .noise_model import LEAST_NOISE, NoiseModel, spectra
from .response import PointResponse
from .spectrum import scan_points
from .survey import Evidence, Survey

CRITERION = "expected error"
#: A PSF's width is seldom known well, and one that is too wide does much more harm than one that is too narrow. So
#: the error is averaged, geometrically, with that for a true PSF that is a tenth narrower, which has this weight.
_DOUBT = 0.13
#: A fit with this many degrees of freedom for each PSF area in the image raises the noise about twofold at worst.
_SAFE_DOF_PER_BEAM = 4
_FLAT_SLOPE = 0.3  # photographs fall as δ to the power of 0.7 or more, and white noise as δ⁰
_FULL_BACKGROUND = 3.0  # times the variance that the noise explains
_PATCHIEST = 4.0  # correlated "noise" that the quiet pixels lack by this factor is detail that the PSF cannot pass
_WIDEST_RESULT = 2.5  # in PSF widths
_SMALLEST_LAM = 1e-6
_UNSEEN_NOISE, _UNSEEN_IMAGE = 0.012, 2e-3  # what a solve may leave undone, as shares of the restored noise and image

_NOISE_FREE = (
    "the data cannot decide λ: they show no noise, so either they are noise-free or the noise was smoothed with "
    "them. Check the result, or pass a number as lam"
)
_NOISE_LIKE_THE_BEAM = (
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
    curve: Curve | None = None
    warnings: tuple[str, ...] = ()  #: about λ
    defects: tuple[str, ...] = ()  #: the warnings about pixels

    def for_wrong_boundary(self, boundary: str) -> "Estimate":
        """The choice when the caller's boundary condition does not fit the edges."""
        return self._replace(lam=self.safe, warnings=(*self.warnings, _WRONG_BOUNDARY.format(boundary)))


class Estimates(NamedTuple):
    """The first five fields of an ``Estimate`` for each of some frames, and what lies behind the others."""

    lam: np.ndarray
    sigma: np.ndarray
    safe: np.ndarray
    misfit: np.ndarray
    slack: np.ndarray
    errors: np.ndarray
    noise_free: np.ndarray
    undecided: np.ndarray
    may_be_wide: np.ndarray


def _mean_slope(slopes: np.ndarray, power: np.ndarray) -> np.ndarray:
    return (slopes * power).sum(1) / np.maximum(power.sum(1), 1e-300)


class Chooser:
    """The automatic choice for one problem. It holds no state of a call."""

    def __init__(self, shape: tuple[int, ...], model: Model, penalty: str) -> None:
        self._psf, self._shape, self._penalty = central_psf(model, shape), shape, penalty
        self.survey = Survey(shape, self._psf, mean_autocorrelation(model), penalty)
        self._model, table = NoiseModel(self.survey.bins), self.survey.bins.exact
        shares = table[fit.MODES] / math.prod(self.survey.tile)

        largest = 10 / math.sqrt(table[fit.PENALTY].min(initial=1e-2))
        self._points = scan_points(2 * math.log(_SMALLEST_LAM), 2 * math.log(largest))
        filters = Filter(table[fit.BLUR], table[fit.PENALTY], np.exp(self._points / 2)[:, None])
        narrower = np.exp(-0.1 * table[fit.WIDENING])  # the blur that was given, over the one that is a tenth narrower
        self._losses = shares * np.stack([filters.left**2, (narrower - filters.fitted) ** 2, filters.variance])
        fitted = (filters.fitted * shares).sum(1)
        self._safe = math.exp(np.interp(-min(_SAFE_DOF_PER_BEAM * bandwidth(model), 0.7), -fitted, self._points) / 2)
        self._restored = shares * filters.fitted**2
        self._restored_safely = shares * Filter(table[fit.BLUR], table[fit.PENALTY], self._safe).fitted ** 2
        self._segments = table[fit.SEGMENT].astype(int)

        # An excess e² in eq. 12 moves the image by e / λ at most under the identity. Under the Laplacian it was
        # measured to move it this many times as far, mostly at the edges, where a wide PSF leaves pixels hardly seen.
        self._looseness = max(max(extents(self._psf.values)) / 8, 0.7) ** 1.5 if penalty == "laplacian" else 1.0

        # A result that keeps the share s of the modes is less than 1.5 / s pixels wide along one axis.
        self._least_width = FWHM_PER_SIGMA * math.sqrt(self.survey.bins.variance)
        wide = (1.5 / (_WIDEST_RESULT * self._least_width)) ** max(sum(length > 1 for length in shape), 1)
        self._narrow_below = math.exp(np.interp(-wide, -fitted, self._points) / 2)

    def estimates(self, evidence: Evidence, noise_factor: float) -> Estimates:
        """Choose for each frame, as if its noise had ``noise_factor`` times its variance."""
        count, observed = len(evidence.power), self.survey.bins.observed
        scale = self.survey.bins.gain * np.sqrt(evidence.weight)
        if not observed.size:  # a single pixel
            zeros, never = np.zeros(count), np.zeros(count, bool)
            return Estimates(
                scale, zeros, scale, zeros, zeros, np.zeros((count, self._points.size)), never, never, never
            )
        model = self._model.fit(evidence)
        scene, noise = spectra(self.survey.bins.exact, model.parameters)
        errors = np.empty((count, 2, self._points.size))
        fit.expected_errors(self._losses, scene, noise * noise_factor, errors)
        scores = (1 - _DOUBT) * np.log(errors[:, 0]) + _DOUBT * np.log(errors[:, 1])
        lam = np.exp(rules.vertices(self._points, scores) / 2)

        variance, varies = model.noise * model.variance, model.variance > 0
        # Flat detail is point sources if the space between them holds nothing but the noise. Otherwise it is noise.
        # Without noise, the finest detail says nothing of that, and the whole spectrum is judged.
        noise_free, slopes = model.noise < LEAST_NOISE, model.parameters.take(1 + self._segments, 1)
        detail = np.maximum(self._restored[scores.argmin(1)] - self._restored_safely, 0) * scene
        is_flat = _mean_slope(slopes, detail) < _FLAT_SLOPE
        is_flat |= noise_free & (_mean_slope(slopes, self._restored_safely * scene) < 2 * _FLAT_SLOPE)
        explained = np.where(model.correlated, variance, np.minimum(variance, evidence.quiet))
        is_noise = (lam < self._safe) & is_flat & (evidence.background > _FULL_BACKGROUND * explained)
        too_sharp = (lam > self._safe) & (model.patchiness > _PATCHIEST)
        undecided = varies & (is_noise | too_sharp)
        lam = np.where(undecided | ~varies, self._safe, lam)

        variance = np.where(is_noise, evidence.background, variance)
        chosen = Filter(observed[fit.BLUR], observed[fit.PENALTY], lam[:, None])
        power, shares = evidence.power, observed[fit.MODES] / observed[fit.MODES].sum()
        misfit, gains = (chosen.left**2 * power * shares).sum(1), chosen.variance * shares
        unseen = np.minimum(_UNSEEN_NOISE**2 * gains.sum(1) * variance, _UNSEEN_IMAGE**2 * (gains * power).sum(1))
        slack = np.minimum(unseen * (lam / self._looseness) ** 2, _UNSEEN_NOISE**2 * misfit)
        errors = np.exp(scores / 2) * (np.sqrt(model.variance) / scale)[:, None]
        doubts = varies & noise_free, undecided, varies & (lam > self._narrow_below)
        return Estimates(lam * scale, np.sqrt(variance), self._safe * scale, misfit, slack, errors, *doubts)

    def estimate(self, evidence: Evidence, noise_factor: float) -> Estimate:
        """The choice for one frame, or one pool, with its curve and warnings."""
        found = self.estimates(evidence, noise_factor)
        lam, sigma, safe, misfit, slack = (float(field[0]) for field in found[:5])
        warnings = [_NOISE_LIKE_THE_BEAM] if found.undecided[0] else [_NOISE_FREE] if found.noise_free[0] else []
        if found.may_be_wide[0]:
            response = PointResponse(self._psf, self._shape, self._penalty, lam / math.sqrt(evidence.weight[0]))
            if (ratio := response.fwhm / max(full_width(self._psf.values), self._least_width)) > _WIDEST_RESULT:
                warnings.append(_TOO_WIDE.format(ratio))
        points, errors = self._points + 2 * math.log(safe / self._safe), found.errors[0]
        lowest = min(np.interp(2 * math.log(lam), points, errors), np.inf if found.undecided[0] else errors.min())
        curve = rules.curve_around(points, errors, lam, np.nextafter(lowest, 0)) if sigma else None
        return Estimate(lam, sigma, safe, misfit, slack, curve, tuple(warnings))
