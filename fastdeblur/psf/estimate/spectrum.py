"""How well a PSF explains the power spectrum of a photograph.

The spectrum of a sharp scene is close to a power law, whose level varies smoothly with direction. A blur multiplies it
by |H|², and noise adds a floor. This is evidence apart from the edges, but it says nothing of the PSF's phase.

The model of the scene includes a Gaussian factor, so only the ripples of |H|² lower the misfit, and not its width.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...transforms import filters
from . import periodic
from .view import GreyView

_TILE_PER_SIZE = 1.65  # a smaller tile smooths the ripples away, and a larger one averages fewer tiles
_LEAST_TILE = 32  # pixels: a few hundred modes for the dozen parameters
_MASK_SIGMA = 4.0  # pixels: the fall around a hole then adds no fine detail
_MASK_SHARE = 0.15  # of invalid neighbours that lowers the weight to 1/e; a rim has a half
_HIGHEST_FREQUENCY = 2.2  # radians a pixel; above it JPEG, demosaicing and aliasing shape the spectrum more than blur
_HARMONICS = 4  # of the level's variation with direction; many more would imitate the ripples of a streak
_LOWEST_CYCLES = 1.5  # in a tile; lower frequencies are mixed with the mean by the window
_SLOPE_WEIGHT = 0.005  # of the prior that power falls as 1 / frequency², which matters when a wide blur hides the slope
_RIDGE = 1e-6  # keeps the steps finite for parameters that the data do not show
_SHARP_VARIANCE = 0.3  # σ² in pixels² of the Gaussian factor of a typical sharp photograph
_MOST_NOISE_VARIANCE = 0.5  # σ² in pixels² of a Gaussian that smooths the noise, as JPEG and demosaicing do
_WIDE_VARIANCE = 10.0  # a second start, because the misfit can have a minimum at a sharp and at a blurred scene
_FIRST_STEPS = 15  # of Gauss–Newton, without a PSF
_STEPS = 5  # with a PSF, which leaves less to find
_MISFIT_FLOOR = 0.02  # added to both misfits of a share, so that halving one that is already tiny proves nothing
_DYNAMIC_RANGE = 1e-7  # of the power: float32 transforms of an autocorrelation resolve no less
_LARGEST_LOG = 40  # of the scene's power, so that a wild step stays finite in float32

# Places of the parameters. The scene's slope and harmonics lie between its variance and the noise's level.
_LEVEL = 0
_VARIANCE = 1
_NOISE = -2
_NOISE_VARIANCE = -1


def covariance(psf: np.ndarray) -> np.ndarray:
    """The covariance of the position (y, x) of the flux."""
    return np.cov(np.indices(psf.shape).reshape(2, -1), aweights=psf.ravel(), ddof=0)


def _soft_mask(is_valid: np.ndarray) -> np.ndarray | float:
    """Weights that fall smoothly to 0 before a hole, whose sharp rim would look like a sharp scene.

    Single pixels hardly count, since the view has filled them in well.
    """
    if is_valid.all():
        return 1.0
    near = filters.gaussian(~is_valid, _MASK_SIGMA)
    return np.exp(-((near / _MASK_SHARE) ** 2))


class SpectrumFit(NamedTuple):
    """A fit of scene and noise to the spectrum."""

    misfit: float  #: the weighted mean square of the residuals of the logarithm of the power
    parameters: np.ndarray
    residuals: np.ndarray

    @property
    def variance(self) -> float:
        """σ² of the Gaussian factor, in pixels²."""
        return float(self.parameters[_VARIANCE])


class GradientSpectrum:
    """The power of an image's gradient, averaged over overlapping tiles (Welch's method).

    It judges PSFs of about ``size`` pixels across at most. Its attribute ``smooth`` is the fit without a PSF.
    """

    def __init__(self, view: GreyView, size: int) -> None:
        side = min(
            scipy.fft.next_fast_len(max(round(_TILE_PER_SIZE * size), _LEAST_TILE), real=True),
            min(view.image.shape) - 1,
        )
        self._shape = (side, side)
        taper = np.sqrt(np.hanning(side + 2)[1:-1], dtype=np.float32)
        window = np.outer(taper, taper) / np.sum(taper**2)
        self._lag_window = scipy.fft.irfft2(periodic.power(scipy.fft.rfft2(window)), self._shape)
        slopes = (periodic.gradient(view.image) * _soft_mask(view.is_valid))[:, :-1, :-1]
        rows, columns = (
            np.linspace(0, length - side, math.ceil(2 * length / side) - 1).astype(int) for length in slopes.shape[1:]
        )
        tiles = np.lib.stride_tricks.sliding_window_view(slopes, self._shape, (1, 2))
        power = sum(periodic.power(scipy.fft.rfft2(tiles[:, row, columns] * window)).sum((0, 1)) for row in rows)
        power /= rows.size * columns.size

        down, across = periodic.frequencies(self._shape)
        radius = np.hypot(down, across)
        self._is_used = used = (radius > _LOWEST_CYCLES * 2 * np.pi / side) & (radius < _HIGHEST_FREQUENCY)
        radius, angle = radius[used], np.arctan2(down, across)[used]
        self._logs = np.log(np.asarray(power)[used] + np.float32(math.exp(-_LARGEST_LOG)))
        self._white = periodic.gradient_power(self._shape)[used]
        self._weights = (1 / radius / np.sum(1 / radius)).astype(np.float32)  # each ring of frequencies counts alike
        waves = [wave(2 * order * angle) for order in range(1, _HARMONICS + 1) for wave in (np.cos, np.sin)]
        gaussian = np.ones_like(radius), -(radius**2)
        self._terms = np.array([*gaussian, np.log(self._white), *waves, *gaussian], np.float32)
        self._prior = np.diag([_RIDGE, _RIDGE, _SLOPE_WEIGHT] + [_RIDGE] * (len(waves) + 2))

        self._is_low = radius < 4 * radius.min()  # where the scene stands above the noise under any blur
        self._noise = np.quantile(self._logs - np.log(self._white), 0.1)  # where the noise stands above the scene
        starts = _SHARP_VARIANCE, _WIDE_VARIANCE
        fits = (self._solve(np.ones_like(self._white), variance, _FIRST_STEPS) for variance in starts)
        self.smooth = min(fits, key=lambda fit: fit.misfit)

    def _solve(self, gain: np.ndarray, variance: float, steps: int, most_variance: float = math.inf) -> SpectrumFit:
        """Gauss–Newton for the scene and the noise, under a blur of this |H|². A step that fails is shortened."""
        parameters, low, high = np.outer([0, -_LARGEST_LOG, _LARGEST_LOG], np.ones(len(self._prior)))
        level = np.mean((self._logs - np.log(gain))[self._is_low])
        parameters[[_LEVEL, _VARIANCE, _NOISE]] = level, variance, self._noise
        low[[_VARIANCE, _NOISE_VARIANCE]], high[[_VARIANCE, _NOISE_VARIANCE]] = 0, (most_variance, _MOST_NOISE_VARIANCE)
        best, change = SpectrumFit(math.inf, parameters, self._logs), np.zeros_like(parameters)
        for _ in range(steps + 1):
            scene, noise = (
                np.exp((parameters[part].astype(np.float32) @ self._terms[part]).clip(-_LARGEST_LOG, _LARGEST_LOG))
                for part in (slice(_NOISE), slice(_NOISE, None))
            )
            total = gain * scene + noise * self._white
            residuals, signal_share = self._logs - np.log(total), gain * scene / total
            misfit = float(residuals**2 @ self._weights + parameters @ self._prior @ parameters)
            if misfit < best.misfit:
                best = SpectrumFit(misfit, parameters, residuals)
                jacobian = self._terms * signal_share
                jacobian[_NOISE:] = self._terms[_NOISE:] * (1 - signal_share)
                weighted = jacobian * self._weights
                descent = weighted @ residuals - self._prior @ parameters
                is_free = parameters != np.where(descent > 0, high, low)
                normal = weighted @ jacobian.T * np.outer(is_free, is_free) + self._prior
                change = np.linalg.solve(normal, descent * is_free)
                change[_NOISE:] /= max(abs(change[_NOISE]), 1)  # a floor under the signal would otherwise run away
            else:
                change /= 4
            parameters = (best.parameters + change).clip(low, high)
        return best

    def share(self, psf: np.ndarray) -> float:
        """The misfit of the best scene and noise under this PSF, over that of the smooth fit."""
        lags = scipy.fft.irfft2(periodic.power(periodic.transfer(psf, self._shape)), self._shape)
        gain = scipy.fft.rfft2(lags * self._lag_window).real[self._is_used]  # the window fills the zeros in
        most_variance = _SHARP_VARIANCE + np.trace(covariance(psf)) / 2  # the PSF must account for half of the blur
        fit = self._solve(gain.clip(_DYNAMIC_RANGE), _SHARP_VARIANCE, _STEPS, most_variance)
        return (fit.misfit + _MISFIT_FLOOR) / (self.smooth.misfit + _MISFIT_FLOOR)

    def echo(self) -> np.ndarray:
        """The lag (y, x) of the deepest dip in the cepstrum. The zeros of a streak put it at the streak's length."""
        reach = (self._shape[0] - 1) // 2
        residuals = np.zeros(self._is_used.shape, np.float32)
        residuals[self._is_used] = self.smooth.residuals
        cepstrum = scipy.fft.irfft2(residuals, self._shape)[periodic.around_origin([2 * reach + 1] * 2)]
        return np.array(np.unravel_index(cepstrum.argmin(), cepstrum.shape)) - reach
