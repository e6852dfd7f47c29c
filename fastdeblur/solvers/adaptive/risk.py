"""The share of each pass in the result, from Stein's unbiased estimate of the error (SURE).

The truth is not known, but a solution at a much smaller λ shows it with little bias, and with noise whose spectrum is
known. How far a pass follows that noise is measured by running the passes again on perturbed data.
"""

from typing import NamedTuple

import numpy as np

from ...operators.convolution import scale_modes
from ...transforms.fourier import planned
from .blocks import CELL
from .passes import PASSES, SAFE_PASSES, GridSpectra, PassInput, UnitProblem, refinements

#: The reference's λ², over the linear one. The error is that of the modes which the reference restores. A smaller share
#: sees more modes, but through more noise; from 0.01 to 0.3 the results differ by under 0.05 dB.
REFERENCE = 0.05
_PERTURBATION = 0.1  # in units of the noise: small enough for a derivative, and far above rounding
_GAIN_MARGIN = 1.0  # standard errors taken off each pass's gain, so that a Gaussian scene stays linear
_RIDGE = 0.02  # of the Gram matrix's diagonal; the passes are so alike that small errors would move large shares
#: Of the Gaussian over which the noise's local level is measured, in square radians of a wave at the crossover. A
#: quarter or four times as much changes the results by under 0.05 dB.
_LOCAL_VARIANCE = 80.0
_MIN_COVER = 0.05  # of that Gaussian by counted pixels; deep in a hole there is nothing to measure
_SWEEPS = 200  # of the descent over pairs of shares; with that ridge they settle in under a hundred
_MAX_TOTAL_SHARE = 0.85  # leaves skin some grain; costs 0.05 dB, and gains as much when the PSF is wrong
_MIN_PASS_SHARE = 0.01  # a pass with a smaller share is not worth its time


def least_on_simplex(gram: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The a ≥ 0 with a sum of at most 1 that minimises ``aᵀ gram a - 2 gainsᵀ a``.

    What is missing from the sum is one more share. Each step moves weight between the two that gain the most by it.
    """
    gram, slope = np.pad(gram, (1, 0)), np.pad(-gains, (1, 0))
    shares = np.eye(len(gram))[0]
    for _ in range(_SWEEPS):
        up, down = slope.argmin(), np.where(shares > 0, slope, -np.inf).argmax()
        if not (curvature := gram[up, up] + gram[down, down] - 2 * gram[up, down]) > 0:
            break
        step = min((slope[down] - slope[up]) / curvature, shares[down])
        shares[up] += step
        shares[down] -= step
        slope += step * (gram[up] - gram[down])
    return shares[1:]


class Risk(NamedTuple):
    """Shares a of the passes lower the squared error by about ``2 gainsᵀ a - aᵀ gram a``."""

    gram: np.ndarray
    gains: np.ndarray
    standard_errors: np.ndarray  #: of the gains

    def shares(self) -> tuple[float, ...]:
        """Those of least error by a cautious estimate, up to the last pass that has one."""
        gram = self.gram + _RIDGE * np.diag(self.gram.diagonal())
        shares = least_on_simplex(gram, self.gains - _GAIN_MARGIN * self.standard_errors)
        shares *= _MAX_TOTAL_SHARE / max(shares.sum(), _MAX_TOTAL_SHARE)
        return tuple(np.trim_zeros(np.where(shares > _MIN_PASS_SHARE, shares, 0), "b").tolist())


def risk_of_passes(
    field: PassInput,
    counted: np.ndarray,
    model: UnitProblem,
    spectra: GridSpectra,
    noise: np.ndarray | float,
    workers: int,
) -> Risk:
    """For the error in the ``counted`` pixels, of which there must be some, in the modes that the reference restores.

    ``noise`` is the noise's power in the layout of ``spectra``, or 1 if it is white.
    """
    scene, count = field.scene, SAFE_PASSES if np.ndim(noise) else len(PASSES)
    transform = planned(scene.shape, scene.dtype, cosine=False)

    def filtered(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
        return scale_modes(transform, factor, values, np.empty_like(values), workers)

    def inner(first: np.ndarray, second: np.ndarray) -> float:
        return float(np.einsum("i,i", first.ravel(), second.ravel(), dtype=float))

    power, penalty = spectra.power + np.finfo(scene.dtype).tiny, np.square(model.lam * spectra.delta())
    total, amplitude = power + REFERENCE * penalty, np.sqrt(power) * np.sqrt(noise)
    seen, passed = power / total, amplitude / total  # of the scene and of the noise, by the reference
    lacking = counted * filtered(penalty / total, scene)  # the reference, less what it would show of the linear scene
    refined = [each.copy() for each in refinements(field._replace(scene=scene.copy()), model, spectra, count, workers)]
    changes = [counted * filtered(seen, each - scene) for each in refined]

    # The survey measures the typical noise. Where the residual is stronger than that, as on bright sources or along a
    # wrong boundary, a pass that fits it would seem to have found detail.
    nearby = np.exp(spectra.delta() * (-_LOCAL_VARIANCE / 2 / model.crossover))
    energy = np.square(lacking - changes[SAFE_PASSES - 1])
    local = filtered(nearby, energy) / np.maximum(filtered(nearby, counted.astype(scene.dtype)), _MIN_COVER)
    draw = np.random.default_rng(0).standard_normal(scene.shape, np.float32).astype(scene.dtype, copy=False)
    measured = field.local[np.ix_(*(np.arange(length) // CELL for length in scene.shape))]
    draw *= np.sqrt(np.maximum(local / (float(energy[counted].mean()) or np.inf), measured))
    probe = filtered(seen, counted * filtered(passed, draw))
    perturbed = scene + _PERTURBATION * filtered(amplitude / (power + penalty), draw)
    linear_following = inner(perturbed - scene, probe)

    gains, errors = [], []
    twins = refinements(field._replace(scene=perturbed), model, spectra, count, workers)
    for each, change, twin in zip(refined, changes, twins, strict=True):
        following = (inner(twin - each, probe) - linear_following) / _PERTURBATION
        spread = filtered(passed, change)
        gains.append(inner(change, lacking) - following)
        errors.append(inner(spread, spread) ** 0.5)
    flat = np.reshape(changes, (len(changes), -1))
    return Risk(np.einsum("in,jn->ij", flat, flat).astype(float), np.array(gains), np.array(errors))
