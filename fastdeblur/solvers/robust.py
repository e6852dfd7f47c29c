"""``lam="auto"``: GCV and the likelihood check each other, and a trial restoration checks both."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import criteria
from .criteria import Choice
from .spectrum import Spectrum

#: A fit with this many degrees of freedom for each PSF area in the image raises the noise about twofold at worst.
_SAFE_DOF_PER_BEAM = 4
#: The likelihood's λ is about 1.3 times GCV's for extended scenes, and over twice for flat spectra.
_LARGEST_DISAGREEMENT = 1.8
#: Noise this far below the image's own spread is not a detector's.
_LEAST_NOISE = 1e-4
#: The kurtosis above which an image counts as point sources. Photographs are near 3.
_SPARSE_KURTOSIS = 30
_SAMPLED_PIXELS = 1 << 20
#: Restored detail that is this flat in spectrum and this near to Gaussian is noise. Textures stay below 0.5.
_NOISE_FLATNESS, _NOISE_KURTOSIS = 0.7, 4

_NO_WHITE_NOISE = (
    "the data cannot decide λ: they show no white noise, so either they are noise-free or the beam has smoothed "
    "the noise too, as in a restored radio map. A conservative λ was used; pass a number as lam to go further"
)
_CORRELATED_NOISE = (
    "the data cannot decide λ: the noise is correlated, as if the beam had smoothed it too, or the PSF is too "
    "wide, and the best-fitting λ amplifies it. A conservative λ was used; pass a number as lam to go further"
)
_WRONG_BOUNDARY = (
    "the {} boundary does not fit the image's edges, and the best-fitting λ amplifies the mismatch. "
    "A conservative λ was used; boundary='unknown' will do better"
)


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


def _while_settling(trial: Trial, lam: float) -> float:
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


def _sharpest(trial: Trial, lam: float) -> float:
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


def _while_quiet(trial: Trial, lam: float, least: float) -> float:
    """Halve λ, no further than ``least``, while that raises the background by no more than a fifth in all."""
    limit = 1.2 * _background(trial.sample(lam))
    while lam / 2 > least and _background(trial.sample(lam / 2)) <= limit:
        lam /= 2
    return lam


def _amplifies_noise(trial: Trial, lam: float, sigma: float, white_gain: float, bandwidth: float) -> bool:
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


def _recovers_noise(trial: Trial, lam: float, safe: float) -> bool:
    """Whether what lies between the safe λ and this one is white noise that was blurred with the scene."""
    if lam > safe / 4 or trial.flatness(lam) < _NOISE_FLATNESS:
        return False
    return _kurtosis(trial.sample(2 * lam) - trial.sample(safe)) < _NOISE_KURTOSIS


def _within_twice_the_input(trial: Trial, lam: float) -> float:
    """Raise λ until the result's spread is at most twice the input's."""
    limit = 2 * trial.gain * trial.sample(None).std()
    for _ in range(10):
        if trial.sample(lam).std() <= limit:
            break
        lam *= math.sqrt(2)
    return lam


class Estimate:
    """What the spectrum alone says: ``lam``, and a ``safe`` λ that sharpens moderately whatever the data are.

    ``sigma`` is the noise at ``lam``, and ``amplifies`` says that ``lam`` is below the safe one.
    """

    def __init__(self, spectrum: Spectrum, bandwidth: float, gcv_factor: float = 1.0) -> None:
        self._spectrum, self._bandwidth, self._factor = spectrum, bandwidth, gcv_factor
        self._featureless = criteria.is_featureless(spectrum)
        self.lam = self.safe = 1.0
        self.sigma, self.amplifies, self.needs_trial = 0.0, False, False
        if self._featureless:
            return
        self._points = points = criteria.scan_points(*spectrum.search_range())
        sums = spectrum.sums(points)
        self._scores, evidence = criteria.gcv(spectrum, sums, gcv_factor), criteria.likelihood(spectrum, sums)
        lowest = int(self._scores.argmin()), int(evidence.argmin())
        self._by_gcv = by_gcv = math.exp(criteria.vertex(points, self._scores, lowest[0]) / 2)
        by_likelihood = math.exp(criteria.vertex(points, evidence, lowest[1]) / 2)
        self._agree = by_likelihood <= _LARGEST_DISAGREEMENT * by_gcv
        self.lam = max(by_gcv, math.sqrt(by_gcv * by_likelihood)) if self._agree else by_likelihood
        safe_dof = min(_SAFE_DOF_PER_BEAM * bandwidth, 0.7) * spectrum.size
        self.safe = math.exp(np.interp(-safe_dof, -sums.fitted, points) / 2)
        self.sigma, self.amplifies = spectrum.noise_and_dof(self.lam)[0], self.lam < self.safe
        self._noiseless = (
            max(lowest) == 0 or self.sigma**2 * spectrum.size < _LEAST_NOISE**2 * spectrum.penalised_energy
        )
        self.needs_trial = self._noiseless or self.amplifies or not self._agree

    def _choice(self, lam: float, *warnings: str) -> Choice:
        if self._featureless:
            return criteria.given(self._spectrum, lam, 1.0)
        x = 2 * math.log(lam)
        score = criteria.gcv(self._spectrum, self._spectrum.sums(np.array([x])), self._factor)[0]
        return Choice(lam, criteria.curve_around(self._points, self._scores, lam, score), "GCV", warnings)

    def wrong_boundary(self, boundary: str) -> Choice:
        """The choice when the caller's boundary condition does not fit the edges."""
        return self._choice(self.safe, _WRONG_BOUNDARY.format(boundary))

    def checked(self, trial: Trial | None) -> Choice:
        """The final choice. Without a ``trial``, the checks that need an image are left out."""
        spectrum, lam = self._spectrum, self.lam
        if self._featureless:
            return self._choice(lam)
        if trial is None:
            return self._choice(self.safe, _NO_WHITE_NOISE) if self._noiseless else self._choice(lam)
        if self._noiseless:
            return self._choice(_within_twice_the_input(trial, _while_settling(trial, self.safe)), _NO_WHITE_NOISE)
        if not self._agree:
            lam = _sharpest(trial, min(lam, max(self.safe, self._by_gcv)))
        if lam < self.safe:
            white_gain = math.sqrt(spectrum.noise_and_dof(lam)[1] / (spectrum.size * self._bandwidth))
            amplified = _amplifies_noise(trial, lam, self.sigma, white_gain, self._bandwidth)
            if amplified or _recovers_noise(trial, lam, self.safe):
                return self._choice(_while_quiet(trial, self.safe, lam), _CORRELATED_NOISE)
        return self._choice(lam)
