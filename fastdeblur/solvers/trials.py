"""Trial restorations, which show what a spectrum cannot: point sources, and noise that is being amplified."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: The kurtosis above which an image counts as point sources. Photographs are near 3.
_SPARSE_KURTOSIS = 30
_SAMPLED_PIXELS = 1 << 20
#: Restored detail that is this flat in spectrum and this near to Gaussian is noise. Textures stay below 0.5.
_NOISE_FLATNESS, _NOISE_KURTOSIS = 0.7, 4


@dataclass(frozen=True)
class Trial:
    """A cheap way to see what a λ would do: ``restore(lam)``, judged on the pixels ``where``.

    ``flatness(lam)`` is the scene's power at the highest frequencies that λ recovers, over that at middling ones.
    ``gain`` is what the restoration multiplies a smooth scene by. ``noise`` is the image's noise in units of that
    of a pixel of weight 1.
    """

    image: np.ndarray
    restore: Callable[[float], np.ndarray]
    flatness: Callable[[float], float]
    gain: float
    where: np.ndarray | None = None
    noise: float = 1.0

    def sample(self, lam: float | None) -> np.ndarray:
        """The judged pixels of the restoration, or of the image itself for no λ, less their mean."""
        values = self.image if lam is None else self.restore(lam)
        values = values.ravel() if self.where is None else values[self.where]
        values = values[:: values.size // _SAMPLED_PIXELS | 1].astype(np.float64)
        return values - values.mean()


def _background(values: np.ndarray) -> float:
    """The standard deviation of all but the outliers, from the quartiles."""
    return float(np.subtract(*np.percentile(values[:: values.size // 2**15 | 1], (75, 25)))) / 1.349


def _kurtosis(values: np.ndarray) -> float:
    squares = np.square(values / max(np.abs(values).max(), 1e-300))
    return float(np.mean(np.square(squares)) / max(squares.mean() ** 2, 1e-300))


def while_settling(trial: Trial, lam: float) -> float:
    """Halve λ while each halving changes the result less than the last did (quasi-optimality).

    A scene's detail dies away with frequency. Noise that was blurred with the scene does not.
    """
    last, current = trial.sample(2 * lam), trial.sample(lam)
    change = np.mean(np.square(current - last))
    for _ in range(8):
        last, current = current, trial.sample(lam / 2)
        previous, change = change, np.mean(np.square(current - last))
        if not change < 0.8 * previous:
            break
        lam /= 2
    return lam


def sharpest(trial: Trial, lam: float) -> float:
    """For point sources, lower λ while the kurtosis grows (Wiggins' minimum entropy).

    For a point source the kurtosis is the fourth power of the restoration's correlation with the truth. Beside an
    extended source it would grow for too long, so each step must also add more to the sources than to the noise.
    """
    current = trial.sample(lam)
    if _kurtosis(current) < _SPARSE_KURTOSIS:
        return lam
    for _ in range(24):
        last, current = current, trial.sample(lam / math.sqrt(2))
        change = current - last
        if _kurtosis(current) < 1.01 * _kurtosis(last) or _background(change) ** 2 > change.var() / 2:
            break
        lam /= math.sqrt(2)
    return lam


def while_quiet(trial: Trial, lam: float, least: float) -> float:
    """Halve λ, no further than ``least``, while neither the background nor the whole spread has grown by a fifth."""

    def spreads(lam: float) -> np.ndarray:
        values = trial.sample(lam)
        return np.array([_background(values), values.std()])

    limits = 1.2 * spreads(lam)
    while lam / 2 > least and np.all(spreads(lam / 2) <= limits):
        lam /= 2
    return lam


def amplifies_noise(trial: Trial, lam: float, sigma: float, white_gain: float, bandwidth: float) -> bool:
    """Whether the result outgrows the input as no scene could, or its background grows as blurred noise would.

    ``white_gain`` is the growth of a white scene at this λ. Real backgrounds are smoother, and grow much less.
    """
    before, after = trial.sample(None), trial.sample(lam)
    gain = trial.gain
    if after.std() > 1.2 * gain * before.std() / math.sqrt(bandwidth):
        return True
    background = _background(before)
    return (
        background > 1.5 * sigma * trial.noise and _background(after) > max(2.5, 0.6 * white_gain) * gain * background
    )


def recovers_noise(trial: Trial, lam: float, safe: float) -> bool:
    """Whether what lies between the safe λ and this one is white noise that was blurred with the scene."""
    if lam > safe / 4 or trial.flatness(lam) < _NOISE_FLATNESS:
        return False
    return _kurtosis(trial.sample(2 * lam) - trial.sample(safe)) < _NOISE_KURTOSIS


def within_twice_the_input(trial: Trial, lam: float) -> float:
    """Raise λ until the result's spread is at most twice the input's."""
    limit = 2 * trial.gain * trial.sample(None).std()
    for _ in range(10):
        if trial.sample(lam).std() <= limit:
            break
        lam *= math.sqrt(2)
    return lam
