"""What the power spectrum of one field on the sphere says about λ."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..common.options import Options, Rule
from ..common.result import Curve
from ..kernels import gcv
from ..operators.spectral.binning import Nodes, merged
from ..operators.spectral.tikhonov import Filter
from ..regularization.estimate import SAFE_DOF_PER_PSF, Estimate, amplifies_smoothed_noise
from ..regularization.rules import criteria
from ..regularization.rules.criteria import Choice
from ..regularization.rules.spectrum import Spectrum, Traces, noise_level
from ..regularization.survey.noise_model import LEAST_NOISE
from .harmonics import Harmonics

_MAX_LAM_OVER_GCV = 5.0


class Power(NamedTuple):
    """The data's energy at each ℓ, and in all that lies beyond. ``share`` of the sky has data."""

    by_degree: np.ndarray
    beyond: float
    share: float = 1.0


def spectrum_of(power: Power, harmonics: Harmonics, beam: np.ndarray, rounding: float) -> Spectrum:
    """Each ℓ is a node, and the modes beyond are one more, which the beam does not pass."""
    ratios = np.append(beam**2 / np.maximum(harmonics.penalty**2, 1e-300), 0).clip(gcv.SMALLEST, gcv.LARGEST)
    pixels = harmonics.rings.size * (2 if harmonics.spin else 1)
    counts = power.share * np.append(harmonics.counts, pixels - harmonics.counts.sum())
    energies = np.append(power.by_degree, max(power.beyond, 0))
    return Spectrum(merged(Nodes(ratios, energies)), Traces(merged(Nodes(ratios, counts))), rounding)


def safe_lam(harmonics: Harmonics, beam: np.ndarray) -> float:
    """A λ that sharpens moderately whatever the data are, as on a plane."""
    lams, gain = np.geomspace(1e-6, 1e6, 121), np.abs(beam).max()
    fitted = np.sum(Filter((beam / gain) ** 2, harmonics.penalty**2, lams[:, None]).fitted * harmonics.counts, 1)
    wanted = min(SAFE_DOF_PER_PSF * np.sum(harmonics.counts * (beam / gain) ** 2), 0.9 * fitted[0])
    return gain * math.exp(np.interp(-wanted, -fitted, np.log(lams)))


def noise_of(spectrum: Spectrum, lam: float) -> float:
    """σ̂ of eq. A.4, with more weight on the modes that hold only noise. It then hardly depends on the scene."""
    (ratios, energies), (nodes, counts) = spectrum.energy, spectrum.traces.counts
    misfit, free = (np.sum(Filter(r, 1, lam).left ** n * x) for r, n, x in ((ratios, 8, energies), (nodes, 7, counts)))
    return float(noise_level(misfit, free))


def _least_error(by_gcv: Choice, noise: float, power: Power, harmonics: Harmonics, beam: np.ndarray) -> float:
    """GCV's λ best predicts the data. Under a bright, smooth foreground the scene's error is least at a larger one.

    Each ℓ has enough modes to estimate that error, up to a constant, without a model of the scene.
    """
    lams, energies = by_gcv.lam * np.geomspace(1, _MAX_LAM_OVER_GCV, 33), noise * power.share * harmonics.counts
    filters = Filter(beam**2, harmonics.penalty**2, lams[:, None])
    kept = (1 + filters.left) * filters.inverse  # (1 - (1 - φ)²) / b², the share of the scene that is not lost
    errors = np.sum(filters.variance * energies - (kept - kept[0]) * (power.by_degree - energies), 1)
    return by_gcv.lam if by_gcv.warnings else float(lams[errors.argmin()])


class SkyEstimate(Estimate):
    """``scatter`` is the robust standard deviation of the pixels. Between point sources it is only the noise.

    ``restored`` measures the energy of a trial solution outside the holes, which costs a transform.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        power: Power,
        harmonics: Harmonics,
        beam: np.ndarray,
        scatter: float,
        restored: Callable[[], float],
    ) -> None:
        self._spectrum, self._gcv = spectrum, criteria.apply_rule(spectrum, Options(Rule.GCV))
        sigma, safe = noise_of(spectrum, self._gcv.lam), safe_lam(harmonics, beam)
        best = np.float64(_least_error(self._gcv, sigma**2, power, harmonics, beam))
        super().__init__(best, safe, sigma, criterion=self._gcv.criterion, warnings=self._gcv.warnings)
        if not criteria.is_featureless(spectrum):
            variance = np.square(noise_of(spectrum, best))
            boldly, safely = (
                np.sum((Filter(beam**2, harmonics.penalty**2, lam).variance * power.by_degree)[1:])
                for lam in (best, safe)
            )
            self.noise_free = variance < LEAST_NOISE * scatter**2

            def is_noise(energy: float) -> Any:
                growth = energy / (safely or np.inf)
                return amplifies_smoothed_noise(growth, False, self.noise_free, scatter**2, variance)

            # What a trial leaves unfitted at the rims of holes leaks to high ℓ, where no solve would amplify it.
            self.smoothed_noise = best < safe and is_noise(boldly) and is_noise(restored())

    def curve(self, lam: Any) -> Curve | None:
        return (self._gcv if lam == self._gcv.lam else criteria.given(self._spectrum, lam, 1.0)).curve
