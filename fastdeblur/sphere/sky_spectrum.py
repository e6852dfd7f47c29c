"""λ for one field on the sphere, by the rules of Appendix A."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import gcv
from ..operators.spectral.binning import Nodes, merged
from ..operators.spectral.tikhonov import Filter
from ..regularization.rules import criteria
from ..regularization.rules.criteria import Choice
from ..regularization.rules.spectrum import Spectrum, Traces, noise_level
from ..regularization.survey import expected_error
from ..regularization.survey.noise_model import LEAST_NOISE
from .harmonics import Harmonics

_MOST_RAISED = 5.0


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
    wanted = min(expected_error.SAFE_DOF_PER_BEAM * np.sum(harmonics.counts * (beam / gain) ** 2), 0.9 * fitted[0])
    return gain * math.exp(np.interp(-wanted, -fitted, np.log(lams)))


def noise_of(spectrum: Spectrum, lam: float) -> float:
    """σ̂ of eq. A.4, with more weight on the modes that hold only noise. It then hardly depends on the scene."""
    (ratios, energies), (nodes, counts) = spectrum.energy, spectrum.traces.counts
    misfit, free = (np.sum(Filter(r, 1, lam).left ** n * x) for r, n, x in ((ratios, 8, energies), (nodes, 7, counts)))
    return float(noise_level(misfit, free))


def least_error(choice: Choice, spectrum: Spectrum, power: Power, harmonics: Harmonics, beam: np.ndarray) -> Choice:
    """GCV's λ best predicts the data. Under a bright, smooth foreground the scene's error is least at a larger one.

    Each ℓ has enough modes to estimate that error, up to a constant, without a model of the scene.
    """
    lams = choice.lam * np.geomspace(1, _MOST_RAISED, 33)
    noise = noise_of(spectrum, choice.lam) ** 2 * power.share * harmonics.counts
    filters = Filter(beam**2, harmonics.penalty**2, lams[:, None])
    kept = (1 + filters.left) * filters.inverse  # (1 - (1 - φ)²) / b², the share of the scene that is not lost
    best = int(np.argmin(np.sum(filters.variance * noise - (kept - kept[0]) * (power.by_degree - noise), 1)))
    return criteria.given(spectrum, float(lams[best]), 1.0) if best and not choice.warnings else choice


def with_doubts(
    choice: Choice, spectrum: Spectrum, power: Power, harmonics: Harmonics, beam: np.ndarray, scatter: float
) -> Choice:
    """GCV's choice, unless it amplifies noise that the beam has smoothed.

    ``scatter`` is the robust standard deviation of the pixels. Between point sources it is only the noise.
    """
    if criteria.is_featureless(spectrum):
        return choice
    safe, variance = safe_lam(harmonics, beam), noise_of(spectrum, choice.lam) ** 2
    noise_free = variance < LEAST_NOISE * scatter**2
    boldly, safely = (
        np.sum((Filter(beam**2, harmonics.penalty**2, each).variance * power.by_degree)[1:])
        for each in (choice.lam, safe)
    )
    is_flat = boldly > (expected_error.NOISE_FREE_GROWTH if noise_free else expected_error.FLAT_GROWTH) * safely
    if choice.lam < safe and is_flat and scatter**2 > expected_error.FULL_BACKGROUND * variance:
        return criteria.given(spectrum, safe, 1.0)._replace(warnings=(expected_error.NOISE_LIKE_THE_BEAM,))
    return choice._replace(warnings=(expected_error.NOISE_FREE,)) if noise_free else choice
