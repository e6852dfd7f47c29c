"""``penalty="multiscale"``: the scene as points and Gaussian blobs of a few widths, each of which must be significant.

It is Richardson-Lucy with a penalty on the flux of each part but the widest, as in the lasso. A part then grows only
where its matched filter shows a source in the residual. So stars become points, and galaxies stay smooth however many
steps that takes. The noise of each filter is measured on the residual itself, which allows for correlated noise.
"""

import math

import numpy as np

from ...common import robust
from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options
from ...psf.models.profiles import FWHM_PER_SIGMA
from ...transforms import filters
from ..precision import SINGLE
from .momentum_steps import Iteration, Products

#: The parts' standard deviations, over the PSF's FWHM. If the widest is halved, the outskirts of galaxies are mottled.
_WIDTHS = (0.0, 0.35, 1.0, 3.0)
_MIN_SIGNIFICANCE = 2.3  # in σ of a part's filter; at 3, a tenth of the faint sources that the eye sees stay blurred
_STEPS_PER_THRESHOLD = 10
_BIASED_SHARE = 0.6  # of the steps; points then lose their penalty of 2.3σ. Any earlier, they break up galaxies' cores
_MIN_WING_SHARE = 0.6  # at 0.3 or 1, stars beside an edge have a fifth more error
_SAMPLES = 1 << 15
_MAX_RESIDUAL = 3.0  # in σ; more is the PSF's error, and would be a dark ring


class Multiscale(Iteration):
    """One run. Without ``nonnegative`` or ``poisson``, its result keeps the residual, as that of CLEAN does."""

    def __init__(self, products: Products, frame: Frame, decision: Decision, options: Options) -> None:
        super().__init__(products, frame, decision, options)
        self._is_counts, self._first_debiased = options.poisson, _BIASED_SHARE * decision.steps
        self._variance = np.zeros(products.blur.scene_shape, SINGLE)  # of the relative residual, for photon counts
        used = np.zeros(self._variance.shape, SINGLE)
        used[products.blur.frame] = True if frame.weights is None else frame.weights > 0
        places = [np.flatnonzero(each > each.max() / 2) for each in self._gathered(used)]
        self._places = [each[:: each.size // _SAMPLES | 1] for each in places]
        self._weights_in_frame = 1 if frame.weights is None else frame.weights

    @staticmethod
    def _shares(ndim: int, options: Options) -> dict[float, float]:
        return dict.fromkeys(_WIDTHS, 1 / len(_WIDTHS))

    @property
    def _is_due(self) -> bool:
        return self._steps > 0 and self._steps % _STEPS_PER_THRESHOLD == 0

    def step(self, prediction: np.ndarray) -> None:
        if self._is_due:
            level = np.maximum(prediction, self.least) + self.pedestal
            self._variance[self._blur.frame] = self._weights_in_frame / level
        super().step(prediction)

    def _threshold(self, index: int, gradient: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The gradient's noise follows the residual's variance under the part's filter."""
        noise, places = np.sqrt(variance.clip(1e-6 * variance.max())), self._places[index]
        width = math.hypot(_WIDTHS[index], 1 / FWHM_PER_SIGMA)
        area = (math.sqrt(4 * math.pi) * width * self._products.fwhm) ** gradient.ndim
        scatter = robust.scatter(gradient.take(places) / noise.take(places))
        # Few photons have no typical scatter.
        least = _MIN_SIGNIFICANCE * max(scatter, self._is_counts / math.sqrt(area))
        noise *= least
        if index == 0 and self._steps >= self._first_debiased:
            blobs = self._spread([np.zeros((), SINGLE), *(part.scene for part in self._parts[1:-1])])
            detected = area * (least * math.sqrt(self.pedestal) + blobs) + self.least
            points = filters.sums(self._parts[0].scene)
            noise /= 1 + np.square(np.square(np.minimum(points / detected, 1e3)))
        return noise

    def _variance_of_points(self) -> np.ndarray:
        """The square of the PSF is close to a narrower Gaussian.

        A point without data is seen by its wings alone. It pays nearly as much for that light as any other,
        or it would draw in a star's.
        """
        products, roots = self._products, np.sqrt(self._variance[self._blur.frame])
        by_core = filters.gaussian(
            self._variance, products.fwhm / FWHM_PER_SIGMA / math.sqrt(2), self._workers, products.wraps
        )
        by_wings = np.square(self._blur.adjoint(roots, self._workers) / products.problem.blur.gain, dtype=SINGLE)
        return np.maximum(by_core, _MIN_WING_SHARE * by_wings)

    def _set_thresholds(self, gradients: list[np.ndarray]) -> None:
        if self._is_due:
            variances = self._gathered(self._variance_of_points())
            for index, part in enumerate(self._parts[:-1]):
                part.threshold = self._threshold(index, gradients[index], variances[index])

    def residual(self) -> np.ndarray:
        """What the scene leaves of the data, faded under bright sources: the sky's noise, and sources too faint."""
        prediction = self.blurred()
        self._to_relative_residual(prediction)
        prediction *= self.pedestal / self._products.problem.blur.gain
        some = robust.thinned(prediction)
        limit = _MAX_RESIDUAL * robust.scatter(some[some != 0]) if some.any() else 0
        return prediction.clip(-limit, limit)
