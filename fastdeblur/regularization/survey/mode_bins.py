"""Bins of a segment's Fourier modes, within which the model of the scene and the noise hardly varies."""

import functools
import itertools
import math

import numpy as np

from ...diagnostics.response import Modes
from ...kernels.survey import spectral_fit as fit
from ...operators.spectral.eigenvalues import laplacian_eigenvalues
from ...psf.kernel import PSF
from .segments import Segments

_BINS_PER_OCTAVE_OF_DELTA = 2  # the fit weighs bins nearly alike, so these two set its balance
_BINS_PER_OCTAVE_OF_POWER = 0.7  # halving or doubling either changes λ up to twofold for a narrow PSF at low noise
_MIN_BINNED_POWER = 1e-7  # modes that the blur passes less hold only noise, and more bins would overweight it
_MAX_LEVELS = 32  # of power, down to that
_MAX_DIRECTIONS = 8
_MIN_DELTA = 1e-30  # stands for the 0 of the mean, which is in no bin
_MIN_PIXELS_FOR_FINE_DIRECTIONS = 160 * 160  # a smaller image has too few modes a bin for eight directions


def _directions(axes: int, fine: bool) -> np.ndarray:
    """Up to eight unit vectors, one of each opposite pair: the axes, the diagonals, and if ``fine``, in 2-D more."""
    steps = [*np.eye(axes), *((1, *signs) for signs in itertools.product((1, -1), repeat=axes - 1) if signs)]
    steps += [(1, 2), (2, 1), (1, -2), (2, -1)] if fine and axes == 2 else []
    return np.array(steps) / np.linalg.norm(steps, axis=1, keepdims=True)


def _nearest_direction(turns: list[np.ndarray], directions: np.ndarray) -> np.ndarray:
    """The index of the direction that is nearest to each frequency, whose components broadcast together."""
    shape = np.broadcast_shapes(*(turn.shape for turn in turns))
    nearest, longest = np.zeros(shape, np.uint8), np.zeros(shape)
    for index, direction in enumerate(directions):
        along = np.abs(sum(turn * part for turn, part in zip(turns, direction, strict=True) if part))
        np.maximum(nearest, (along > longest) * np.uint8(index), out=nearest)
        np.maximum(longest, along, out=longest)
    return nearest


def _tapered(lags: PSF, segments: Segments) -> PSF:
    """The lags times the window's autocorrelation. Their transform is |H|², smeared as a periodogram smears it."""
    factors = []
    for offsets, taper in zip(lags.offsets, segments.tapers, strict=True):
        overlap = np.append(np.correlate(taper, taper, "full")[taper.size - 1 :] / (taper @ taper), 0)
        factors.append(overlap[np.minimum(np.abs(offsets), taper.size)])
    return PSF(lags.values * functools.reduce(np.multiply.outer, factors), lags.center)


class ModeBins:
    """Two tables, as ``kernels.survey.spectral_fit`` lays them out, for a blur with the autocorrelation ``lags``.

    ``observed`` has the blur's power as a periodogram sees it, and ``index`` gives each mode's column in it, or
    one past the last for the lowest modes, which hold the window's own leakage. ``exact`` has the true power.
    Both are scaled to a peak of 1, from the blur's ``gain``.
    """

    def __init__(self, segments: Segments, lags: PSF, penalty: str) -> None:
        shape, axes = segments.shape, max(segments.axes, 1)
        waves = np.ix_(*(np.rint(np.fft.fftfreq(n) * n) for n in shape[:-1]), np.arange(shape[-1] // 2 + 1))
        turns = [k / n for k, n in zip(waves, shape, strict=True)]
        self._modes = modes = Modes(shape, penalty)
        self._squared_frequency = functools.reduce(np.add, [np.square(2 * np.pi * turn) for turn in turns])

        spanned = [turn for turn, n in zip(turns, shape, strict=True) if n > 1] or turns[:1]
        directions = _directions(axes, math.prod(segments.frame_shape) >= _MIN_PIXELS_FOR_FINE_DIRECTIONS)
        # The small shifts, here and in ``_table``, keep modes that are equal by symmetry in one bin.
        shell = np.floor(np.log2(np.maximum(modes.delta, _MIN_DELTA)) * _BINS_PER_OCTAVE_OF_DELTA + 1e-6)
        self._cells = (shell - shell.min()).astype(np.intp) * (_MAX_LEVELS * _MAX_DIRECTIONS)
        self._cells += _nearest_direction(spanned, directions)

        exact, smeared = modes.spectrum(lags).real, modes.spectrum(_tapered(lags, segments)).real
        peak = max(float(exact.max()), float(lags.values.max()))
        exact, smeared = (np.maximum(power / peak, 1e-16) for power in (exact, smeared))
        self.gain = math.sqrt(peak)
        #: The variance, along one axis, of the round Gaussian that passes as much noise as the blur does.
        self.variance = float(np.average(exact, weights=modes.copies) ** (-2 / axes) / (4 * np.pi))

        #: The distance in pixels over which ``Periodogram.background`` is measured: about the PSF's radius. At half
        #: of it, noise that the PSF has smoothed is missed; at twice, crowded stars are taken for such noise.
        self.reach = max(round(1.5 * math.sqrt(self.variance)), 1)
        spaced = (
            laplacian_eigenvalues(k * self.reach, n) * (n > 2 * self.reach) for k, n in zip(waves, shape, strict=True)
        )
        self._background = functools.reduce(np.add, spaced) ** 2
        radius = functools.reduce(np.add, map(np.square, waves))
        seen = radius > (2 if shape != segments.frame_shape else 0)
        # The half spectrum holds some modes together with their conjugates. Each pair counts once, so that a
        # transpose changes nothing.
        places = np.arange(seen.size).reshape(seen.shape)
        conjugates = places[(*(-k.astype(int) % n for k, n in zip(waves[:-1], shape, strict=False)), waves[-1])]
        once = (modes.copies == 2) | (places <= conjugates)
        self._copies = np.where(places == conjugates, modes.copies, 2.0)
        lowest, highest = np.log([modes.delta[seen].min(), modes.delta.max()] if seen.any() else [1, 2])
        self._knots = np.linspace(lowest, highest, fit.SLOPES + 1)
        self.observed, self.index = self._table(smeared, seen & once)
        #: ``index``, with a column for the conjugates too.
        self.column = self.index.take(np.where(once, places, conjugates))
        self.exact, _ = self._table(exact, (radius > 0) & once)

    def _table(self, power: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level = np.floor(np.log2(np.maximum(power, _MIN_BINNED_POWER)) * _BINS_PER_OCTAVE_OF_POWER + 1e-6)
        cells = self._cells + (level.astype(np.intp) + _MAX_LEVELS - 1) * _MAX_DIRECTIONS
        counts = np.bincount(cells[used], minlength=cells.max() + 1)
        filled = np.flatnonzero(counts)
        sizes, index = counts[filled], (np.cumsum(counts > 0) - 1).take(cells)
        index[~used] = sizes.size

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(index.ravel(), values.ravel())[: sizes.size] / sizes

        table = np.empty((fit.ROWS, sizes.size))
        delta, squared_frequency = mean(self._modes.delta), mean(self._squared_frequency)
        log_delta = np.log(delta)
        knots = self._knots
        lows = np.append(-np.inf, knots[1:-1])
        highs = np.append(knots[1:-1], np.inf)
        table[: fit.SLOPES] = np.clip(log_delta, lows[:, None], highs[:, None]) - knots[:-1, None]
        table[fit.SEGMENT] = np.searchsorted(knots[1:-1], log_delta)
        table[fit.BLUR], table[fit.PENALTY] = mean(power), mean(self._modes.penalty)
        # A wide Gaussian falls with the squared frequency, and one of about a pixel with δ.
        table[fit.FREQUENCY] = (squared_frequency + delta) / 2
        table[fit.WIDENING] = np.minimum(-np.log(table[fit.BLUR]), self.variance * squared_frequency)
        table[fit.DIRECTION], table[fit.MODES] = filled % _MAX_DIRECTIONS, mean(self._copies) * sizes
        table[fit.BACKGROUND] = mean(self._background)
        return table, index
