"""``lam="auto"``: GCV and the likelihood check each other, and a trial restoration checks both."""

import math

import numpy as np

from ..regularization import rules
from ..regularization.rules import Choice
from ..regularization.spectrum import Spectrum
from . import trials
from .trials import Trial

#: A fit with this many degrees of freedom for each PSF area in the image raises the noise about twofold at worst.
_SAFE_DOF_PER_BEAM = 4
#: The likelihood's λ is about 1.3 times GCV's for extended scenes, and over twice for flat spectra.
_LARGEST_DISAGREEMENT = 1.8
#: Noise this far below the image's own spread is not a detector's.
_LEAST_NOISE = 1e-4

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


class Estimate:
    """What the spectrum alone says: ``lam``, and a ``safe`` λ that sharpens moderately whatever the data are.

    ``sigma`` is the noise at ``lam``, and ``amplifies`` says that ``lam`` is below the safe one.
    """

    def __init__(self, spectrum: Spectrum, bandwidth: float, gcv_factor: float = 1.0) -> None:
        self._spectrum, self._bandwidth, self._factor = spectrum, bandwidth, gcv_factor
        self._featureless = rules.is_featureless(spectrum)
        self.lam = self.safe = 1.0
        self.sigma, self.amplifies, self.needs_trial = 0.0, False, False
        if self._featureless:
            return
        self._points = points = rules.scan_points(*spectrum.search_range())
        sums = spectrum.sums(points)
        self._scores, evidence = rules.gcv(spectrum, sums, gcv_factor), rules.likelihood(spectrum, sums)
        lowest = int(self._scores.argmin()), int(evidence.argmin())
        self._by_gcv = by_gcv = math.exp(rules.vertex(points, self._scores, lowest[0]) / 2)
        by_likelihood = math.exp(rules.vertex(points, evidence, lowest[1]) / 2)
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
            return rules.given(self._spectrum, lam, 1.0)
        x = 2 * math.log(lam)
        score = rules.gcv(self._spectrum, self._spectrum.sums(np.array([x])), self._factor)[0]
        return Choice(lam, rules.curve_around(self._points, self._scores, lam, score), "GCV", warnings)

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
            return self._choice(
                trials.within_twice_the_input(trial, trials.while_settling(trial, self.safe)), _NO_WHITE_NOISE
            )
        if not self._agree:
            lam = trials.sharpest(trial, min(lam, max(self.safe, self._by_gcv)))
        if lam < self.safe:
            white_gain = math.sqrt(spectrum.noise_and_dof(lam)[1] / (spectrum.size * self._bandwidth))
            amplified = trials.amplifies_noise(trial, lam, self.sigma, white_gain, self._bandwidth)
            if amplified or trials.recovers_noise(trial, lam, self.safe):
                return self._choice(trials.while_quiet(trial, self.safe, lam), _CORRELATED_NOISE)
        return self._choice(lam)
