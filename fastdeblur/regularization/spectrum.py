"""All that the choice of λ needs to know about a problem and its data."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels import gcv, stacks
from ..operators.binning import Nodes, merged
from ..runtime.forking import cached_property


class Sums(NamedTuple):
    """The terms of every criterion, at one or more λ."""

    misfit: np.ndarray  #: ‖g - Hf‖²
    roughness: np.ndarray  #: λ²‖Lf‖²
    fitted: np.ndarray  #: the trace of eq. 22
    free: np.ndarray  #: n minus that trace


def noise_level(misfit: Any, free: Any) -> Any:
    """σ̂ of eq. A.4, from ‖g - Hf‖² and n minus the trace; 0 if the fit leaves no degree of freedom."""
    return np.sqrt(misfit / np.where(free > 0, free, np.inf))


def bounded_log_damping(lams: np.ndarray) -> np.ndarray:
    """log λ², kept within the range in which the first and last bins act as zero and infinity."""
    bound = math.exp(math.log(gcv.LARGEST) / 2 - 5)
    return 2 * np.log(np.clip(lams, 1 / bound, bound))


def degrees_of_freedom(counts: Nodes, lams: np.ndarray) -> np.ndarray:
    """The trace of eq. 22 at each λ, which needs no data."""
    return Spectrum.without_data(counts).sums(bounded_log_damping(lams)).fitted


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

    @classmethod
    def without_data(cls, counts: Nodes) -> "Spectrum":
        """A spectrum that gives the traces only."""
        return cls(Nodes(np.empty(0), np.empty(0)), counts)

    @cached_property
    def size(self) -> float:
        """The number of pixels in the fit."""
        return float(self.counts.weights.sum())

    @cached_property
    def noise_floor(self) -> float:
        """The variance that rounding alone puts into each mode."""
        return (
            self.rounding**2 * float(self.energy.weights.cumsum()[-1:].sum()) / self.size
        )  # added up as ``Spectra`` does

    @property
    def penalised_energy(self) -> float:
        """The energy outside the penalty's null space."""
        return float(self.energy.weights[: np.searchsorted(self.energy.ratios, gcv.LARGEST / 2)].sum())

    def rescaled(self, unit: float, root_weight: float) -> "Spectrum":
        """The spectrum of the same data when they are multiplied by ``unit``, and their weights by ``root_weight²``."""
        if unit == root_weight == 1:
            return self

        def moved(ratios: np.ndarray) -> np.ndarray:
            return np.where((ratios > 2 * gcv.SMALLEST) & (ratios < gcv.LARGEST / 2), ratios * root_weight**2, ratios)

        energy = merged(Nodes(moved(self.energy.ratios), self.energy.weights * (unit * root_weight) ** 2))
        return Spectrum(energy, merged(Nodes(moved(self.counts.ratios), self.counts.weights)), self.rounding)

    def sums(self, log_damping: np.ndarray) -> Sums:
        """Evaluate at ``λ² = exp(log_damping)``."""
        sums = np.empty((4, log_damping.size))
        damping = np.exp(log_damping)
        gcv.energy_sums(*self.energy, damping, sums[0], sums[1])
        gcv.count_sums(*self.counts, damping, sums[2], sums[3])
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
        misfit, _, fitted, free = self.sums(bounded_log_damping(np.array([lam])))
        return float(noise_level(misfit[0], free[0])), float(fitted[0])


class Spectra:
    """The spectra of many frames of one problem. Each has a row, in the arguments and results of ``Spectrum``'s kind.

    ``nodes`` is (frames, 2, room): each frame's ratios and energies, of which it has ``lengths``, and then zeros.
    """

    def __init__(self, nodes: np.ndarray, lengths: np.ndarray, counts: Nodes, rounding: float) -> None:
        self._nodes, self._lengths, self._traces = nodes, lengths, Spectrum.without_data(counts)
        self.size, self.search_range = self._traces.size, self._traces.search_range
        ratios, energies = nodes[:, 0], nodes[:, 1]
        self.noise_floor = rounding**2 * energies.cumsum(1)[:, -1:] / self.size
        self.penalised_energy = energies.sum(1, where=ratios < gcv.LARGEST / 2, keepdims=True)

    def sums(self, log_damping: np.ndarray) -> Sums:
        """Evaluate at a row of values for each frame, or at one row for all."""
        damping, energy = np.exp(log_damping), np.empty((2, len(self._nodes), log_damping.shape[1]))
        stacks.energy_sums(self._nodes, self._lengths, damping, *energy)
        distinct, index = np.unique(log_damping, return_inverse=True)  # frames of one kind search the same points
        _, _, fitted, free = self._traces.sums(distinct)
        return Sums(energy[0], energy[1], fitted[index], free[index])

    def noise_and_dof(self, lams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """σ̂ and the trace of each frame at its λ."""
        misfit, _, fitted, free = self.sums(bounded_log_damping(lams)[:, None])
        return noise_level(misfit, free)[:, 0], fitted[:, 0]


def pooled(first: Spectrum, second: Spectrum) -> Spectrum:
    """The spectrum of frames that share one λ."""
    energy, counts = merged(first.energy, second.energy), merged(first.counts, second.counts)
    return Spectrum(energy, counts, max(first.rounding, second.rounding))
