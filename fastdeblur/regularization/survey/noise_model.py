"""The model of the scene and the noise that is fitted to a survey.

The power of a mode is ``P = |H|² S + N``. The scene S is a power law in δ whose slope may drift, times a factor for
each direction. The noise N is white, plus a part ``c exp(-k δ)`` if that clearly improves the fit. That part
describes resampled noise, and also the errors of a measured PSF and of JPEG.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.lanes import WIDTH
from ...kernels.survey import spectral_fit as fit
from .mode_bins import ModeBins
from .periodogram import Periodogram

#: Noise below this share of the image's own variance is not a detector's.
LEAST_NOISE = 1e-7
_POWER_FLOOR = LEAST_NOISE / 40  # added to every bin, so that the window's leakage and rounding are not fitted
_SCENE_SCATTER = 0.3  # of a real scene's log power about the model, however many modes a bin has
_USUAL_SLOPE = 1.6
_SLOPE_SPREAD = 3.0
_SLOPE_DRIFT = 0.4  # from one range of δ to the next
_MAX_SLOPE = 5.0
_DIRECTION_SPREAD = 0.5
_MIN_CORRELATION = 0.1  # k, the variance in pixels² of the smoothing
_MAX_CORRELATION = 2.0
_BACKGROUND_ERROR = 0.08  # of the logarithm of a sampled variance
_CHANCE_DEVIANCE = 0.9  # of a true model, as a share of the bins' sampling variances over their whole ones
_ADMISSION_COST = 8.0  # correlated noise must lower the deviance by this much
_ADMISSION_FACTOR = 1.15  # and by this factor


class Fitted(NamedTuple):
    """The models of some frames. Powers are in units of each frame's ``variance``."""

    variance: np.ndarray
    parameters: np.ndarray
    noise: np.ndarray  #: the noise's variance in a pixel
    correlated: np.ndarray  #: whether the noise has a correlated part
    patchiness: np.ndarray  #: how many times stronger such noise is than the quiet pixels show


class NoiseModel:
    """The priors and bounds of the fit, for one set of bins."""

    def __init__(self, bins: ModeBins) -> None:
        self._table = table = bins.observed
        self._shares = table[fit.MODES] / max(table[fit.MODES].sum(), 1)
        self._background_shares = self._shares * table[fit.BACKGROUND]
        self._background_shares /= self._background_shares.sum() or 1
        size, slopes = WIDTH, slice(1, 1 + fit.SLOPES)
        precision = np.zeros((size, size))
        centre = np.zeros(size)
        drift = np.diff(np.eye(fit.SLOPES), axis=0)
        precision[slopes, slopes] = drift.T @ drift / _SLOPE_DRIFT**2 + np.eye(fit.SLOPES) / _SLOPE_SPREAD**2
        precision[fit.OFFSETS :, fit.OFFSETS :] = np.eye(size - fit.OFFSETS) / _DIRECTION_SPREAD**2
        centre[slopes] = _USUAL_SLOPE
        self._prior = precision, centre

        # Noise correlated over more than the PSF's width cannot be told from signal.
        longest = min(bins.variance, _MAX_CORRELATION)
        self._bounds = np.repeat([[-60.0], [60.0]], size, axis=1)
        self._bounds[:, slopes] = [[0], [_MAX_SLOPE]]
        self._bounds[:, fit.LENGTH] = min(_MIN_CORRELATION, longest / 2), longest
        self._bounds[0, fit.COLOURED] = -np.inf
        self._start = np.zeros(size)
        self._start[slopes], self._start[fit.COLOURED], self._start[fit.LENGTH] = 1.3, -np.inf, min(0.7, longest)
        count = table.shape[1]
        self._design = design = np.zeros((count, 3, size))
        design[:, 0, fit.LEVEL] = design[:, 1, fit.WHITE] = design[:, 2, fit.COLOURED] = 1
        design[np.arange(count), 0, fit.OFFSETS + table[fit.DIRECTION].astype(int)] = 1
        design[:, 0, slopes], design[:, 2, fit.LENGTH] = -table[: fit.SLOPES].T, -table[fit.FREQUENCY]
        self._lowest = np.argsort(table[fit.FREQUENCY], kind="stable")[: count // 10 + 1]
        self._faintest = np.argsort(table[fit.BLUR], kind="stable")[: count * 3 // 10 + 1]
        self._level_offset = (1.3 * table[: fit.SLOPES].sum(0) - np.log(table[fit.BLUR]))[self._lowest]

    def _descend(self, data: np.ndarray, quiet: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        deviances = np.empty(len(data))
        work = np.empty((4, self._start.size + 1, self._start.size))
        fit.fit_models((self._table, self._design), data, self._prior, quiet, self._bounds, work, parameters, deviances)
        return deviances

    def _over_background(self, parameters: np.ndarray, background: np.ndarray) -> np.ndarray:
        """How many times rougher the model's noise is than the quiet pixels are, and at least 1."""
        predicted = (spectra(self._table, parameters)[1] * self._background_shares).sum(1)
        return np.maximum(predicted / np.where(background > 0, background, np.inf), 1)

    def fit(self, periodogram: Periodogram) -> Fitted:
        """Fit each frame with white noise and with correlated noise, and keep the simpler unless it is far worse."""
        variance = (periodogram.power * self._shares).sum(1)
        unit = np.where(variance > 0, variance, 1)
        power, quiet = periodogram.power / unit[:, None] + _POWER_FLOOR, periodogram.quiet / unit
        quiet = np.where(quiet > 0, quiet + _POWER_FLOOR, 0)
        samples = np.maximum(periodogram.samples[:, None] * self._table[fit.MODES] / 2, 0.7)
        bias = (0.5 + 1 / (12 * samples)) / samples  # of the logarithm of a mean of exponential variates
        data = np.stack([np.log(power) + bias, 1 / (1 / samples + _SCENE_SCATTER**2)], axis=1)

        white = np.tile(self._start, (len(power), 1))
        white[:, fit.LEVEL] = (data[:, 0].take(self._lowest, 1) + self._level_offset).mean(1)
        start, ordered = white.copy(), np.sort(data[:, 0])
        white[:, fit.WHITE] = ordered[:, ordered.shape[1] // 10]
        plain = self._descend(data, quiet, white)
        parameters = white
        patchiness = np.zeros(len(power))

        # Where white noise leaves no more misfit than chance would, no richer model can be admitted.
        chance = (data[:, 1] / samples).sum(1) * _CHANCE_DEVIANCE
        if (some := np.flatnonzero(plain > (chance + _ADMISSION_COST) * _ADMISSION_FACTOR)).size:
            coloured, background = start[some], (periodogram.background / unit)[some]
            coloured[:, fit.WHITE] = ordered[some, 0] - 1
            coloured[:, fit.COLOURED] = np.log(power[some].take(self._faintest, 1).mean(1)) + 1
            richer = self._descend(data[some], quiet[some], coloured)
            # Penalise a model whose noise exceeds that of the quiet pixels, as when it has fitted stars as noise.
            before, after = (self._over_background(each, background) for each in (white[some], coloured))
            richer += (np.log(after) ** 2 - np.log(before) ** 2) / _BACKGROUND_ERROR**2
            admitted = (richer + _ADMISSION_COST) * _ADMISSION_FACTOR < plain[some]
            parameters[some[admitted]], patchiness[some[admitted]] = coloured[admitted], after[admitted]

        # The fit weighs all bins nearly alike. The noise level is more accurate with every mode counted.
        scene, noise = spectra(self._table, parameters)
        total = self._table[fit.BLUR] * scene + noise
        weights = self._shares * (noise / total) ** 2
        level = (noise * self._shares).sum(1) * (weights * power / total).sum(1) / weights.sum(1)
        return Fitted(variance, parameters, level, patchiness > 0, patchiness)


def spectra(table: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S and N, for each row of ``parameters`` and each bin of ``table``."""
    scene, noise = np.empty((2, len(parameters), table.shape[1]))
    fit.evaluate_models(table, parameters, scene, noise)
    return scene, noise
