"""A penalty for photon counts whose strength follows the scene.

One λ cannot suit an image of counts: the noise grows with the brightness, and so does the detail. So Lf is taken to be
normal, with a variance ω that changes from place to place, and has the weight 1 / ω. MacKay's (1992) update for such a
variance is the sum of (Lf)² over the degrees of freedom that the data determine. Here both sums are local.
"""

from collections.abc import Iterator

import numpy as np

from ....common.frame import typical_weight
from ....diagnostics.response import Modes
from ....operators.convolution import scale_modes
from ....operators.spectral.eigenvalues import penalty_eigenvalues
from ....operators.spectral.tikhonov import Filter
from ....psf.width import full_width
from ....transforms.fourier import planned
from ..admm import Admm
from .base import Start
from .data import mean_count
from .quadratic import QuadraticPenalty
from .split import Split, rows

_SOURCE_WIDTH = 0.2  # σ of a neighbourhood over the PSF's FWHM; all suit photographs, galaxies, stars and filaments
_TEXTURE_WIDTH = 1.3
_REGION_WIDTH = 3.5  # over which the textures are averaged
_MIN_FWHM = 3.0  # pixels; a smaller neighbourhood has too few of them to estimate a variance
_REGION_SHARE = 0.27  # of ω
_SOURCE_SHARE = 0.15
_DARK_LEVEL = 0.01  # of the mean count; added to the brightness, so that an empty region has a finite weight
_MAX_SPARSE_SHARE = 0.35  # of the pixels above the floor; with fewer, the bound does part of the penalty's work
_MIN_FREE_SHARE = 0.05  # fewer count as this many
_WEIGHT_UPDATES = {1: 8, 2: 8, 3: 4}  # by the number of axes; more would break up a volume's filaments
_STEPS_PER_UPDATE = 12
_LOG_LAMS = np.linspace(-12, 12, 49)  # of the table of degrees of freedom, which is flat beyond both ends


class _Tables:
    """What the update of the weights needs of the problem alone."""

    def __init__(self, start: Start) -> None:
        problem, step, psf = start.problem, start.step, start.problem.blur.central_psf
        modes = Modes.around(psf, problem.shape, problem.penalty)
        self._width = max(full_width(abs(psf.values)), _MIN_FWHM)
        power, shares = modes.power(psf), modes.shares * (modes.penalty > 0)
        fitted = [np.sum(shares * Filter(power, modes.penalty, lam).fitted) for lam in np.exp(_LOG_LAMS)]
        #: At each of ``_LOG_LAMS``, the logarithm of the degrees of freedom for each pixel.
        self.log_fitted = np.log(np.maximum(fitted, 1e-9))
        self._transform = planned(step.scene_shape, np.float64, not step.wraps)
        by_row, by_column = penalty_eigenvalues("laplacian", self._transform)
        self._delta = by_row[:, None] + by_column[:, None]

    def smoothed(self, values: np.ndarray, reach: float, workers: int) -> np.ndarray:
        """By a Gaussian whose standard deviation is ``reach`` times the PSF's FWHM."""
        factors = np.exp(-0.5 * (reach * self._width) ** 2 * self._delta)
        values = np.asarray(values, float, order="C")
        return scale_modes(self._transform, factors, values, np.empty_like(values), workers)


class LocalPenalty(QuadraticPenalty):
    """Σ w (L f)², with weights w that start at λ². It splits off s = Lf, and fits that to data of 0."""

    split: Split

    def __init__(self, start: Start, lam: float) -> None:
        super().__init__(start, lam)
        self.split = Split(rows(self._apply(start.scene)), lam**2, 1.0, start.workers)
        self._zeros, self._weights = np.zeros_like(start.scene), np.full_like(start.scene, lam**2)
        if _Tables not in start.tables:
            start.tables[_Tables] = _Tables(start)

    def update(self, run: Admm) -> None:
        self.split.fit(pull := self._apply(run.iterate), self._zeros, self._weights)
        run.pull += self._apply(pull)

    def cost(self, run: Admm) -> float:
        return float(np.sum(self._weights * np.square(self._apply(run.scene), dtype=float)))

    def tune(self, run: Admm) -> Iterator[int]:
        for _ in range(_WEIGHT_UPDATES[run.scene.ndim]):
            yield _STEPS_PER_UPDATE
            run.set_lam(self._update_weights(run))

    def _update_weights(self, run: Admm) -> float:
        """Set the weights from the current scene, and return the λ that is typical of the counts."""
        tables, frame, workers = self.start.tables[_Tables], self.start.frame, self.start.workers

        def mean(values: np.ndarray, reach: float) -> np.ndarray:
            return np.maximum(tables.smoothed(values, reach, workers), 1e-13 * values.max() + 1e-100)

        shape, weight = run.scene.shape, typical_weight(frame.weights)
        squares = np.square(self.split.value, dtype=float).reshape(shape)
        weights = self._weights
        expected = self.start.step.extended(np.maximum(run.blurred(run.scene), 0))
        brightness = mean(expected, _SOURCE_WIDTH) + _DARK_LEVEL * mean_count(frame)
        fitted = np.exp(np.interp(np.log(brightness * weights / weight) / 2, _LOG_LAMS, tables.log_fitted))
        # Nearly every volume is mostly empty, yet holds extended filaments, so in 3-D sparsity does not weaken it.
        free = max(run.free_share(), _MIN_FREE_SHARE) if len(shape) < 3 else 1.0
        texture = np.log(mean(squares, _TEXTURE_WIDTH) / mean(fitted, _TEXTURE_WIDTH) / brightness)
        variance = _REGION_SHARE * brightness * np.exp(tables.smoothed(texture, _REGION_WIDTH, workers))
        variance += _SOURCE_SHARE * mean(squares, _SOURCE_WIDTH) / mean(fitted * free, _SOURCE_WIDTH)
        variance *= max(_MAX_SPARSE_SHARE / free, 1) ** 2
        weights[...] = 1 / np.maximum(variance, np.exp(-2 * _LOG_LAMS[-1]) * brightness / weight)
        return float(np.exp(np.average(np.log(weights), weights=brightness) / 2))
