"""All that the choice of λ needs to know about a problem and its data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels import gcv
from ..runtime import memory_cache
from ..runtime.forking import cached_property


class Nodes(NamedTuple):
    """Weights at increasing values of the ratio σ²/δ²."""

    ratios: np.ndarray
    weights: np.ndarray


class Sums(NamedTuple):
    """The terms of every criterion, at one or more λ."""

    misfit: np.ndarray  #: ‖g - Hf‖²
    roughness: np.ndarray  #: λ²‖Lf‖²
    fitted: np.ndarray  #: the trace of eq. 22
    free: np.ndarray  #: n minus that trace


def empty_moments(parts: int) -> np.ndarray:
    """Empty bins for ``gcv.bin_modes``, one set for each part of the work."""
    moments = memory_cache.aligned((parts, gcv.BINS, 4 * gcv.COPIES), np.float64)
    moments.fill(0)
    return moments


def nodes_from_moments(moments: np.ndarray) -> Nodes:
    """The Gauss rules of the bins, in increasing order."""
    ratios, weights = np.empty((2, 2 * gcv.BINS))
    count = gcv.gauss_rules(moments, ratios, weights)
    return Nodes(ratios[:count], weights[:count])


def merged(*many: Nodes) -> Nodes:
    """The sum of several sets of nodes, in no more than two nodes a bin."""
    ratios, weights = map(np.concatenate, zip(*many, strict=True))
    fraction, exponent = np.frexp(np.clip(ratios, gcv.SMALLEST, gcv.LARGEST))
    step, place = np.divmod((2 * fraction - 1) * gcv.PER_OCTAVE, 1)
    bins = (exponent - 1 + gcv.OCTAVES) * gcv.PER_OCTAVE + step.astype(int)
    moments = [np.bincount(bins, weights * place**order, gcv.BINS) for order in range(4)]
    return nodes_from_moments(np.stack(moments, axis=1)[None])


@dataclass(frozen=True)
class Spectrum:
    """The data's ``energy`` and the ``counts`` of modes, against σ²/δ².

    ``rounding`` is the relative precision of the data. ``limits`` bounds log λ² where the nodes are a local
    approximation.
    """

    energy: Nodes
    counts: Nodes
    rounding: float = float(np.finfo(np.float64).eps)
    limits: tuple[float, float] | None = None

    @cached_property
    def size(self) -> float:
        """The number of pixels in the fit."""
        return float(self.counts.weights.sum())

    @cached_property
    def noise_floor(self) -> float:
        """The variance that rounding alone puts into each mode."""
        return self.rounding**2 * float(self.energy.weights.sum()) / self.size

    @property
    def penalised_energy(self) -> float:
        """The energy outside the penalty's null space."""
        return float(self.energy.weights[: np.searchsorted(self.energy.ratios, gcv.LARGEST / 2)].sum())

    def weighted(self, scale: float) -> "Spectrum":
        """The spectrum of the same data when every weight is ``scale²``."""
        if scale == 1:
            return self

        def moved(ratios: np.ndarray) -> np.ndarray:
            return np.where((ratios > 2 * gcv.SMALLEST) & (ratios < gcv.LARGEST / 2), ratios * scale**2, ratios)

        energy = merged(Nodes(moved(self.energy.ratios), self.energy.weights * scale**2))
        return Spectrum(energy, merged(Nodes(moved(self.counts.ratios), self.counts.weights)), self.rounding)

    def sums(self, log_damping: np.ndarray) -> Sums:
        """Evaluate at ``λ² = exp(log_damping)``."""
        sums = np.empty((4, log_damping.size))
        gcv.filter_sums(*self.energy, *self.counts, np.exp(log_damping), sums)
        return Sums(sums[0], sums[1], sums[2], sums[3])

    def search_range(self) -> tuple[float, float]:
        """The values of log λ² beyond which no filter factor changes by more than 1e-4."""
        if self.limits is not None:
            return self.limits
        finite = self.counts.ratios[slice(*np.searchsorted(self.counts.ratios, (2 * gcv.SMALLEST, gcv.LARGEST / 2)))]
        low, high = (finite[0], finite[-1]) if finite.size else (1.0, 1.0)
        return math.log(low * 1e-4), math.log(high * 1e4)

    def noise_and_dof(self, lam: float) -> tuple[float, float]:
        """σ̂ of eq. A.4, and the trace of eq. 22."""
        log_damping = 2 * math.log(lam) if lam > 0 else -math.inf
        bound = math.log(gcv.LARGEST) - 10  # keeps the two end bins at zero and infinity
        misfit, _, fitted, free = self.sums(np.array([min(max(log_damping, -bound), bound)]))
        return math.sqrt(misfit[0] / free[0]), float(fitted[0])


def pooled(spectra: Iterable[Spectrum]) -> Spectrum:
    """The spectrum of several frames that share one λ."""
    remaining = iter(spectra)
    total = next(remaining)
    for other in remaining:
        energy, counts = merged(total.energy, other.energy), merged(total.counts, other.counts)
        total = Spectrum(energy, counts, max(total.rounding, other.rounding))
    return total
