"""``penalty="multiscale"``: the scene as points and Gaussian blobs of a few widths, each of which must be significant.

It is Richardson-Lucy with a penalty on the flux of each part but the widest, as in the lasso. A part then grows only
where its matched filter shows a source in the residual. So stars become points, and galaxies stay smooth however many
steps that takes. The noise of each filter is measured on the residual itself, which allows for correlated noise.
"""

import math

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...common import robust
from ...common.decision import Decision
from ...common.frame import Frame
from ...common.options import Options
from ...psf.models.profiles import FWHM_PER_SIGMA
from ..precision import SINGLE
from .momentum_steps import Iteration, Products

#: The parts' standard deviations, over the PSF's FWHM. If the widest is halved, the outskirts of galaxies are mottled.
_WIDTHS = (0.0, 0.35, 1.0, 3.0)
_MIN_SIGNIFICANCE = 2.3  # in σ of a part's filter; at 3, a tenth of the faint sources that the eye sees stay blurred
_STEPS_PER_THRESHOLD = 10
_FIRST_DEBIASED_STEP = 90  # points then lose their penalty of 2.3σ; any earlier, they break up galaxies' cores
_SAMPLES = 1 << 15
_MAX_RESIDUAL = 3.0  # in σ; more is the PSF's error, and would be a dark ring


class Multiscale(Iteration):
    """One run. Without ``nonnegative`` or ``poisson``, its result keeps the residual, as that of CLEAN does."""

    def __init__(self, products: Products, frame: Frame, decision: Decision, options: Options) -> None:
        super().__init__(products, frame, decision, options)
        self._is_counts = options.poisson
        self._thresholds: list[np.ndarray | float] = [0.0] * len(_WIDTHS)
        self._variance = np.zeros(products.blur.scene_shape, SINGLE)  # of the relative residual, for photon counts
        used = np.zeros(self._variance.shape, bool)
        used[products.blur.frame] = True if frame.weights is None else frame.weights > 0
        self._places = (places := np.flatnonzero(used))[:: places.size // _SAMPLES | 1]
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

    def _threshold(self, index: int, gradient: np.ndarray) -> np.ndarray:
        """The gradient's noise follows the square of the part's filter, which is close to a narrower Gaussian."""
        products, width = self._products, math.hypot(_WIDTHS[index], 1 / FWHM_PER_SIGMA)
        noise = products.smoothed(self._variance, width / math.sqrt(2), self._workers)
        np.sqrt(noise.clip(1e-6 * noise.max(), out=noise), out=noise)
        area = (math.sqrt(4 * math.pi) * width * products.fwhm) ** gradient.ndim
        scatter = robust.scatter(gradient.take(self._places) / noise.take(self._places))
        least = _MIN_SIGNIFICANCE * max(
            scatter, self._is_counts / math.sqrt(area)
        )  # few photons have no typical scatter
        noise *= least
        if index == 0 and self._steps >= _FIRST_DEBIASED_STEP:
            blobs = sum(products.smoothed(self._parts[each].scene, each, self._workers) for each in _WIDTHS[1:-1])
            detected = area * (least * math.sqrt(self.pedestal) + np.abs(blobs)) + self.least
            points = 3**gradient.ndim * scipy.ndimage.uniform_filter(self._parts[0.0].scene, 3)
            noise /= 1 + np.minimum(points / detected, 1e3) ** 4
        return noise

    def _penalised(self, index: int, gradient: np.ndarray) -> np.ndarray:
        if self._is_due and index < len(_WIDTHS) - 1:
            self._thresholds[index] = self._threshold(index, gradient)
        return gradient - self._thresholds[index]

    def residual(self) -> np.ndarray:
        """What the scene leaves of the data, faded under bright sources: the sky's noise, and sources too faint."""
        prediction = self.blurred()
        self._to_relative_residual(prediction)
        prediction *= self.pedestal / self._products.problem.blur.gain
        some = robust.thinned(prediction)
        limit = _MAX_RESIDUAL * robust.scatter(some[some != 0]) if some.any() else 0
        return prediction.clip(-limit, limit)
