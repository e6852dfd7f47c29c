"""How well a PSF explains the power spectrum of a photograph.

The spectrum of a sharp scene is close to a power law, whose level varies smoothly with direction. A blur multiplies it
by |H|², and noise adds a floor. This is evidence apart from the edges, but it says nothing of the PSF's phase.

The model of the scene includes a Gaussian factor, so a PSF earns nothing by its width alone, only by its ripples.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from . import periodic
from .view import View

_HARMONICS = 4  # of the level's variation with direction; many more would imitate the ripples of a streak
_LOWEST_CYCLES = 1.5  # in a tile; lower frequencies are mixed with the mean by the window
_SLOPE_WEIGHT = 0.005  # of the prior that power falls as 1 / frequency², which matters when a wide blur hides the slope
_RIDGE = 1e-6  # keeps the steps finite for parameters that the data do not show
_SOFTNESS = 0.3  # σ² in pixels² of the Gaussian factor of a typical sharp photograph
_WIDE = 10.0  # a second start for σ², because the misfit can have a minimum at a sharp and at a blurred scene
_FIRST_STEPS, _STEPS = 15, 5  # of Gauss–Newton: without a PSF, and from that fit with one
_DYNAMIC_RANGE = 1e-7  # of the power: float32 transforms of an autocorrelation resolve no less
_LARGEST_LOG = 40  # of the scene's power, so that a wild step stays finite in float32

_LEVEL, _VARIANCE, _SLOPE, _NOISE = 0, 1, 2, -1  # places of the parameters; the harmonics lie between the last two


class Fit(NamedTuple):
    """A fit of scene and noise to the spectrum."""

    misfit: float  #: the weighted mean square of the residuals of the logarithm of the power
    parameters: np.ndarray
    residuals: np.ndarray

    @property
    def variance(self) -> float:
        """σ² of the Gaussian factor, in pixels²."""
        return float(self.parameters[_VARIANCE])


class Spectrum:
    """The power of an image's gradient, averaged over overlapping tiles of ``side``² pixels (Welch's method).

    Its attribute ``smooth`` is the fit without a PSF.
    """

    def __init__(self, view: View, side: int) -> None:
        self._shape = (side, side)
        taper = np.sqrt(np.hanning(side + 2)[1:-1], dtype=np.float32)
        window = np.outer(taper, taper) / np.sum(taper**2)
        self._lag_window = scipy.fft.irfft2(periodic.power(scipy.fft.rfft2(window)), self._shape)
        slopes = (periodic.gradient(view.image) * periodic.has_gradient(view.is_valid))[:, :-1, :-1]
        rows, columns = (
            np.linspace(0, length - side, math.ceil(2 * length / side) - 1).astype(int) for length in slopes.shape[1:]
        )
        tiles = (slopes[:, row : row + side, column : column + side] for row in rows for column in columns)
        power = sum(periodic.power(scipy.fft.rfft2(tile * window)).sum(0) for tile in tiles) / rows.size / columns.size

        down, across = periodic.frequencies(self._shape)
        radius = np.hypot(down, across)
        self._is_used = used = (radius > _LOWEST_CYCLES * 2 * np.pi / side) & (radius < np.pi)
        radius, angle = radius[used], np.arctan2(down, across)[used]
        self._logs = np.log(np.asarray(power)[used] + np.float32(math.exp(-_LARGEST_LOG)))
        self._white = periodic.gradient_power(self._shape)[used]
        self._weights = (1 / radius / np.sum(1 / radius)).astype(np.float32)  # each ring of frequencies counts alike
        waves = [wave(2 * order * angle) for order in range(1, _HARMONICS + 1) for wave in (np.cos, np.sin)]
        self._terms = np.array([np.ones_like(radius), -(radius**2), np.log(self._white), *waves], np.float32)
        self._prior = np.diag([_RIDGE, _RIDGE, _SLOPE_WEIGHT] + [_RIDGE] * (len(waves) + 1))

        starts = np.zeros((2, len(self._prior)))
        starts[:, _LEVEL] = self._logs[radius < 4 * radius.min()].mean()
        starts[:, _VARIANCE] = _SOFTNESS, _WIDE
        starts[:, _NOISE] = np.quantile(self._logs - np.log(self._white), 0.1)
        self.smooth = min((self._solve(1.0, start, _FIRST_STEPS) for start in starts), key=lambda fit: fit.misfit)

    def _solve(self, gain: np.ndarray | float, parameters: np.ndarray, steps: int) -> Fit:
        """Gauss–Newton for the scene and the noise, under a blur of this |H|². A step that fails is shortened."""
        best, change = Fit(math.inf, parameters, self._logs), np.zeros_like(parameters)
        for _ in range(steps + 1):
            scene = parameters[:_NOISE].astype(np.float32) @ self._terms
            signal = gain * np.exp(scene.clip(-_LARGEST_LOG, _LARGEST_LOG))
            total = signal + math.exp(parameters[_NOISE]) * self._white
            residuals, share = self._logs - np.log(total), signal / total
            misfit = float(residuals**2 @ self._weights + parameters @ self._prior @ parameters)
            if misfit < best.misfit:
                best = Fit(misfit, parameters, residuals)
                jacobian = np.vstack([self._terms * share, 1 - share])
                weighted = jacobian * self._weights
                descent = weighted @ residuals - self._prior @ parameters
                change = np.linalg.lstsq(weighted @ jacobian.T + self._prior, descent)[0]
                change[_NOISE] = change[_NOISE].clip(-1, 1)  # a floor under the signal would otherwise run away
            else:
                change /= 4
            parameters = best.parameters + change
            parameters[_VARIANCE] = max(parameters[_VARIANCE], 0)
        return best

    def misfit(self, psf: np.ndarray) -> float:
        """That of the best scene and noise under this PSF, which must fit in a tile."""
        lags = scipy.fft.irfft2(periodic.power(periodic.transfer(psf, self._shape)), self._shape)
        gain = scipy.fft.rfft2(lags * self._lag_window).real[self._is_used]  # the window fills the zeros in
        start = np.zeros_like(self.smooth.parameters)
        start[[_LEVEL, _SLOPE, _NOISE]] = self.smooth.parameters[[_LEVEL, _SLOPE, _NOISE]]
        start[_VARIANCE] = min(self.smooth.variance, _SOFTNESS)
        return self._solve(gain.clip(_DYNAMIC_RANGE), start, _STEPS).misfit

    def echo(self, reach: int) -> np.ndarray:
        """The lag (y, x) of the deepest dip in the cepstrum. The zeros of a streak put it at the streak's length."""
        residuals = np.zeros(self._is_used.shape, np.float32)
        residuals[self._is_used] = self.smooth.residuals
        cepstrum = scipy.fft.irfft2(residuals, self._shape)[periodic.around_origin([2 * reach + 1] * 2)]
        return np.array(np.unravel_index(cepstrum.argmin(), cepstrum.shape)) - reach
