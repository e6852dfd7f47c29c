"""The sums over modes from which every rule for λ is computed, as functions of x = log λ²."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels import gcv, stacks
from ...operators.spectral.binning import Nodes, merged
from ...runtime.forking import cached_property

STEP = math.log(3)  # a filter factor takes four such steps to fall from 0.9 to 0.1, so no dip is missed
_INFINITE_LAM_SQUARED = np.array([gcv.LARGEST**2])  # leaves all the energy in the residual
_WIDEST_LAM = math.sqrt(gcv.LARGEST) / 150  # within this factor of 1, the first and last bins act as 0 and infinity

_TRUSTED_RANGE = 0.6  # of a local spectrum's; a minimum nearer to its limits may really lie beyond them


class Sums(NamedTuple):
    """The terms of every criterion, at one or more λ."""

    misfit: np.ndarray  #: ‖g - Hf‖²
    fitted: np.ndarray  #: the trace of eq. 22
    free: np.ndarray  #: n minus that trace


def scan_points(low: float, high: float) -> np.ndarray:
    """Values of x that cover a range."""
    return STEP * np.arange(math.floor(low / STEP), math.ceil(high / STEP) + 1)


def noise_level(misfit: Any, free: Any) -> Any:
    """σ̂ of eq. A.4, from ‖g - Hf‖² and n minus the trace; 0 if the fit leaves no degree of freedom."""
    return np.sqrt(misfit / np.where(free > 0, free, np.inf))


def _squared(lams: np.ndarray) -> np.ndarray:
    return np.square(np.minimum(np.maximum(lams, 1 / _WIDEST_LAM), _WIDEST_LAM))


class Traces:
    """The sums that do not depend on the data, from the ``counts`` of modes against σ²/δ².

    ``limits`` bounds x where the nodes are a local approximation.
    """

    def __init__(self, counts: Nodes, limits: tuple[float, float] | None = None) -> None:
        self.counts = counts
        self.limits = limits
        self.size = float(counts.weights.sum())

    @cached_property
    def points(self) -> np.ndarray:
        """The values of x to scan. Beyond them no filter factor changes by more than 1e-4."""
        ratios = self.counts.ratios
        finite = ratios[slice(*np.searchsorted(ratios, (2 * gcv.SMALLEST, gcv.LARGEST / 2)))]
        low, high = (finite[0], finite[-1]) if finite.size else (1.0, 1.0)
        return scan_points(*self.limits or (math.log(low * 1e-4), math.log(high * 1e4)))

    @cached_property
    def _at_points(self) -> np.ndarray:
        return self._at_squares(np.exp(self.points))

    def _at_squares(self, lam_squared: np.ndarray) -> np.ndarray:
        both = np.empty((2, lam_squared.size))
        gcv.traces(*self.counts, lam_squared, both[0], both[1])
        return both

    def at(self, points: np.ndarray) -> np.ndarray:
        """The trace and n minus it, at increasing values of x."""
        return self._at_points if points is self.points else self._at_squares(np.exp(points))

    def at_each(self, lams: np.ndarray) -> np.ndarray:
        """The same at values of λ in any order. No value depends on which others are asked for."""
        if lams.size == 1:
            return self._at_squares(_squared(lams))
        both = np.empty((2, lams.size, 1))
        stacks.traces(*self.counts, _squared(lams)[:, None], both[0], both[1])
        return both[..., 0]


class Spectrum:
    """The data's ``energy`` against σ²/δ², and the problem's ``traces``. ``rounding`` is the data's precision."""

    def __init__(self, energy: Nodes, traces: Traces, rounding: float = float(np.finfo(np.float64).eps)) -> None:
        self.energy, self.traces, self.rounding, self.size = energy, traces, rounding, traces.size

    def _misfits(self, lam_squared: np.ndarray) -> np.ndarray:
        gcv.misfits(*self.energy, lam_squared, out := np.empty(lam_squared.size))
        return out

    @cached_property
    def noise_floor(self) -> float:
        """The variance that rounding alone puts into each mode."""
        return self.rounding**2 * float(self._misfits(_INFINITE_LAM_SQUARED)[0]) / self.size

    @property
    def penalised_energy(self) -> float:
        """The energy outside the penalty's null space."""
        return float(self.energy.weights[: self.energy.ratios.searchsorted(gcv.LARGEST / 2)].sum())

    def holds_at(self, lam: float) -> bool:
        """False if the nodes are a local approximation, and ``lam`` is not well inside its range."""
        if self.traces.limits is None:
            return True
        low, high = self.traces.limits
        return abs(2 * math.log(lam) - (low + high) / 2) < _TRUSTED_RANGE * (high - low) / 2

    def rescaled(self, sigma: float, lam: float) -> "Spectrum":
        """The same spectrum in units in which σ and λ are so many times as large."""
        if sigma == lam == 1:
            return self
        energy, counts = (
            merged(Nodes(np.where((r > 2 * gcv.SMALLEST) & (r < gcv.LARGEST / 2), r * lam**2, r), weights * scale))
            for (r, weights), scale in ((self.energy, sigma**2), (self.traces.counts, 1))
        )
        return Spectrum(energy, Traces(counts), self.rounding)

    def sums(self, points: np.ndarray) -> Sums:
        """Evaluate at increasing values of x."""
        return Sums(self._misfits(np.exp(points)), *self.traces.at(points))

    def noise_and_dof(self, lam: float) -> tuple[float, float]:
        """σ̂ of eq. A.4, and the trace of eq. 22."""
        fitted, free = self.traces.at_each(lams := np.array([lam]))[:, 0]
        return float(noise_level(self._misfits(_squared(lams))[0], free)), float(fitted)


class Spectra:
    """The spectra of many frames of one problem. Results are those of ``Spectrum``, with a row for each frame.

    ``nodes`` is (frames, 2, most nodes): each frame's ``lengths`` ratios and energies, padded with zeros.
    """

    def __init__(self, nodes: np.ndarray, lengths: np.ndarray, traces: Traces, rounding: float) -> None:
        self._nodes, self._lengths, self.traces, self.size = nodes, lengths, traces, traces.size
        self.noise_floor = rounding**2 * self._misfits(_INFINITE_LAM_SQUARED[None]) / self.size
        self.penalised_energy = np.einsum("fn,fn->f", nodes[:, 1], nodes[:, 0] < gcv.LARGEST / 2)[:, None]

    def _misfits(self, lam_squared: np.ndarray) -> np.ndarray:
        stacks.misfits(
            self._nodes, self._lengths, lam_squared, out := np.empty((len(self._nodes), lam_squared.shape[1]))
        )
        return out

    def sums(self, points: np.ndarray) -> Sums:
        """Evaluate at increasing values of x: the same for all frames, or a row for each."""
        if points.ndim == 1:
            return Sums(self._misfits(np.exp(points)[None]), *self.traces.at(points))
        _, some, index = np.unique(points[:, 0], True, True)  # similar frames share a few distinct rows
        both = np.empty((2, some.size, points.shape[1]))
        stacks.traces(*self.traces.counts, np.exp(points[some]), both[0], both[1])
        return Sums(self._misfits(np.exp(points)), *both[:, index])

    def noise_and_dof(self, lams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """σ̂ and the trace of each frame at its λ."""
        fitted, free = self.traces.at_each(lams)
        return noise_level(self._misfits(_squared(lams)[:, None])[:, 0], free), fitted


def pooled(first: Spectrum, second: Spectrum) -> Spectrum:
    """The spectrum of frames that share one λ."""
    energy = merged(first.energy, second.energy)
    counts = merged(first.traces.counts, second.traces.counts)
    return Spectrum(energy, Traces(counts), max(first.rounding, second.rounding))
