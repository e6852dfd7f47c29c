"""The internal linear combination: in each ring of frequency, the least variance that keeps the wanted component.

The bands' holes and surroundings must all be filled by one linear rule. If each had its own restoration there, they
would differ by as much as the component itself, and the weights would use that to cancel it.
"""

import numpy as np
import scipy  # which imports its subpackages when they are first used

#: Real modes in a ring, for each band beyond the first. Chance correlations then take under 0.5% of the power.
_MODES_PER_BAND = 250
#: The same for the innermost ring. Foregrounds change fastest against the noise there, so it is narrower.
_FIRST_MODES_PER_BAND = 80
_MIN_BEAM = 1e-3  # below it, a band holds only noise
#: The square of the error that each band's beam and calibration may have. Far above the noise, the weights would
#: otherwise use such an error to cancel the component.
_MISCALIBRATION = 1e-4
#: Of the power in the cleanest band. To remove a weaker difference would add more error by chance than it takes away.
_NEGLIGIBLE_DIFFERENCE = 3e-3


def _starts(counts: np.ndarray, bands: int) -> list[int]:
    """The first narrow ring of each pooled one."""
    before, starts, needed = np.cumsum(counts) - counts, [0], _FIRST_MODES_PER_BAND * (bands - 1)
    while before[starts[-1]] + 2 * needed <= before[-1]:
        starts.append(int(np.searchsorted(before, before[starts[-1]] + needed)))
        needed = _MODES_PER_BAND * (bands - 1)
    return starts


def divisors(beams: np.ndarray) -> np.ndarray:
    """What the bands are divided by. A foreground then has one shape in neighbouring rings, which can be pooled."""
    return np.maximum(np.abs(beams), _MIN_BEAM)


def precisions(products: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The inverse of the divided bands' covariance in each narrow ring, up to a factor.

    ``products`` (rings, bands, bands) are sums over ``counts`` modes.
    """
    levels, unit = np.diagonal(products, 0, 1, 2).min(1) / np.maximum(counts, 1), np.eye(products.shape[1])
    levels = np.maximum(levels, scipy.ndimage.median_filter(levels, 5))  # a few modes may be weak by chance
    levels[0] = np.inf  # a band's zero level is arbitrary
    alike = products / np.where(levels > 0, levels, np.inf)[:, None, None]  # so that every mode counts alike
    starts = _starts(counts, len(unit))
    groups = np.searchsorted(starts, np.arange(len(counts)), "right") - 1
    pooled = np.add.reduceat(alike + _NEGLIGIBLE_DIFFERENCE * counts[:, None, None] * unit, starts)
    roots = np.sqrt(np.diagonal(pooled, 0, 1, 2))
    norms = 1 / np.where(roots > 0, roots, 1)
    norms = norms[:, :, None] * norms[:, None]
    return (np.linalg.inv(pooled * norms + _MISCALIBRATION * unit) * norms)[groups]


def weights_of(precision: np.ndarray, response: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """C⁻¹a / aᵀC⁻¹a, for the divided bands. ``precision`` and ``beams`` have a first axis of rings or modes."""
    wanted = response * (beams / divisors(beams))
    pulls = np.einsum("rij,rj->ri", precision, wanted)
    totals = np.einsum("ri,ri->r", pulls, wanted)[:, None]
    return np.divide(pulls, totals, out=np.zeros_like(pulls), where=totals > 0)
