"""A penalty for photon counts whose strength follows the scene.

One λ cannot suit an image of counts: the noise grows with the brightness, and so does the detail. So Lf is taken to be
normal, with a variance ω that changes from place to place, and has the weight 1 / ω. MacKay's (1992) update for such a
variance is the sum of (Lf)² over the degrees of freedom that the data determine. Here both sums are local.
"""

import numpy as np

from ...common.frame import typical_weight
from ...diagnostics.response import Modes
from ...operators.convolution import scale_modes
from ...operators.spectral.eigenvalues import penalty_eigenvalues
from ...operators.spectral.tikhonov import Filter
from ...psf.width import full_width
from ...transforms.fourier import planned
from ..protocol import Problem
from .admm import Alternation, extended, mean_level
from .scene_step import Step

#: Standard deviations of the neighbourhoods, in FWHM of the PSF: for a source, for a texture, and for the region whose
#: textures are averaged. They and the shares below suit simulated photographs, galaxies, stars and filaments alike.
_SOURCE, _TEXTURE, _REGION = 0.2, 1.3, 3.5
_LEAST_WIDTH = 3.0  # pixels
_OF_REGION, _OF_SOURCE = 0.27, 0.15  # the two estimates' shares in ω
_DARK, _LEAST_FREE = 0.01, 0.05  # of the mean count, and of the pixels
_SPARSE = 0.35  # the share of free pixels
_LOG_LAMS = np.linspace(-12, 12, 49)


class LocalStrength:
    """The update of the weights, for the scenes of one problem."""

    def __init__(self, problem: Problem, step: Step) -> None:
        psf = problem.blur.central_psf
        penalty = "identity" if problem.penalty == "identity" else "laplacian"
        modes = Modes.around(psf, problem.shape, penalty)
        self._width = max(full_width(abs(psf.values)), _LEAST_WIDTH)
        power, shares = modes.power(psf), modes.shares * (modes.penalty > 0)
        fitted = [np.sum(shares * Filter(power, modes.penalty, lam).fitted) for lam in np.exp(_LOG_LAMS)]
        self._log_fitted = np.log(np.maximum(fitted, 1e-9))
        self._transform = planned(step.scene_shape, np.float64, not step.wraps)
        by_row, by_column = penalty_eigenvalues("laplacian", self._transform)
        self._delta = by_row[:, None] + by_column[:, None]

    def _smoothed(self, values: np.ndarray, reach: float, workers: int) -> np.ndarray:
        factors = np.exp(-0.5 * (reach * self._width) ** 2 * self._delta)
        values = np.asarray(values, float, order="C")
        return scale_modes(self._transform, factors, values, np.empty_like(values), workers)

    def update(self, run: Alternation, workers: int) -> float:
        """Set the weights from the run's present state, and return the λ that is typical of the counts."""
        assert run.roughness is not None

        def mean(values: np.ndarray, reach: float) -> np.ndarray:
            return np.maximum(self._smoothed(values, reach, workers), 1e-13 * values.max() + 1e-100)

        shape, weight = run.scene.shape, typical_weight(run.frame.weights)
        squares = np.square(run.roughness.value, dtype=float).reshape(shape)
        weights = run.roughness.weights.reshape(shape)
        seen = extended(np.maximum(run.seen(run.scene), 0), run.step)
        brightness = mean(seen, _SOURCE) + _DARK * mean_level(run.frame)
        fitted = np.exp(np.interp(np.log(brightness * weights / weight) / 2, _LOG_LAMS, self._log_fitted))
        # Nearly every volume is mostly empty, and yet its filaments are no points, so there the bound earns no credit.
        free = max(run.free_share(), _LEAST_FREE) if len(shape) < 3 else 1.0
        texture = np.log(mean(squares, _TEXTURE) / mean(fitted, _TEXTURE) / brightness)
        variance = _OF_REGION * brightness * np.exp(self._smoothed(texture, _REGION, workers))
        variance += _OF_SOURCE * mean(squares, _SOURCE) / mean(fitted * free, _SOURCE)
        variance *= max(_SPARSE / free, 1) ** 2  # there the bound does the penalty's work
        weights[...] = 1 / np.maximum(variance, np.exp(-2 * _LOG_LAMS[-1]) * brightness / weight)
        return float(np.exp(np.average(np.log(weights), weights=brightness) / 2))
