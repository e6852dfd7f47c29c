"""Bins of a segment's Fourier modes, within which the model of the scene and the noise hardly varies."""

import functools
import itertools
import math

import numpy as np

from ...kernels.survey import spectral_fit as fit
from ...operators.spectral.eigenvalues import laplacian_eigenvalues
from ...psf.kernel import PSF
from .segments import Segments

_PER_OCTAVE_OF_DELTA, _PER_OCTAVE_OF_POWER = 2, 0.7
_FAINTEST_BINNED_POWER = 1e-7
_FEWEST_FOR_FINE_DIRECTIONS = 160 * 160  # pixels


def _directions(axes: int, fine: bool) -> np.ndarray:
    """Up to eight unit vectors, one of each opposite pair: the axes, the diagonals, and if ``fine``, in 2-D more."""
    steps = [*np.eye(axes), *((1, *signs) for signs in itertools.product((1, -1), repeat=axes - 1) if signs)]
    steps += [(1, 2), (2, 1), (1, -2), (2, -1)] if fine and axes == 2 else []
    return np.array(steps) / np.linalg.norm(steps, axis=1, keepdims=True)


def _power(lags: PSF, segments: Segments, tapered: bool) -> np.ndarray:
    """|H|² on a segment's half spectrum; if ``tapered``, smeared as the window smears a periodogram."""
    values = lags.values
    for axis, (offsets, taper) in enumerate(zip(lags.offsets, segments.tapers, strict=True)):
        overlap = np.append(np.correlate(taper, taper, "full")[taper.size - 1 :] / (taper @ taper), 0)
        lines = np.moveaxis(values, axis, -1) * (overlap[np.minimum(np.abs(offsets), taper.size)] if tapered else 1)
        wrapped = np.zeros((taper.size, *lines.shape[:-1]))
        np.add.at(wrapped, offsets % taper.size, np.moveaxis(lines, -1, 0))
        values = np.moveaxis(wrapped, 0, axis)
    return np.fft.rfftn(values).real


class ModeBins:
    """Two tables, as ``kernels.spectral_fit`` lays them out, for a blur with the autocorrelation ``lags``.

    ``observed`` has the blur's power as a periodogram sees it, and ``index`` gives each mode's column in it, or
    one past the last for the lowest modes, which hold the window's own leakage. ``exact`` has the true power.
    Both are scaled to a peak of 1, from the blur's ``gain``.
    """

    def __init__(self, segments: Segments, lags: PSF, penalty: str) -> None:
        shape, axes = segments.shape, max(segments.axes, 1)
        waves = np.ix_(*(np.rint(np.fft.fftfreq(n) * n) for n in shape[:-1]), np.arange(shape[-1] // 2 + 1))
        turns = np.broadcast_arrays(*(k / n for k, n in zip(waves, shape, strict=True)))
        self._delta = functools.reduce(np.add, map(laplacian_eigenvalues, waves, shape))
        self._squared_frequency = functools.reduce(np.add, [np.square(2 * np.pi * turn) for turn in turns])
        self.copies = np.broadcast_to(np.where(2 * waves[-1] % shape[-1] == 0, 1.0, 2.0), self._delta.shape)
        self._penalty = self._delta**2 if penalty == "laplacian" else np.ones(self._delta.shape)

        vectors = np.stack([turn for turn, n in zip(turns, shape, strict=True) if n > 1] or turns[:1], -1)
        directions = _directions(axes, math.prod(segments.frame_shape) >= _FEWEST_FOR_FINE_DIRECTIONS)
        self._direction = np.abs(np.einsum("...i,ji->...j", vectors, directions)).argmax(-1)

        exact = _power(lags, segments, False)
        peak = max(float(exact.max()), float(lags.values.max()))
        exact, smeared = (np.maximum(power / peak, 1e-16) for power in (exact, _power(lags, segments, True)))
        self.gain = math.sqrt(peak)
        #: The variance, along one axis, of the round Gaussian that passes as much noise as the blur does.
        self.variance = float(np.average(exact, weights=self.copies) ** (-2 / axes) / (4 * np.pi))

        #: The distance in pixels over which ``Periodogram.background`` is measured.
        self.reach = max(round(1.5 * math.sqrt(self.variance)), 1)
        spaced = (
            laplacian_eigenvalues(k * self.reach, n) * (n > 2 * self.reach) for k, n in zip(waves, shape, strict=True)
        )
        self._background = functools.reduce(np.add, spaced) ** 2
        radius = functools.reduce(np.add, map(np.square, waves))
        seen = radius > (2 if shape != segments.frame_shape else 0)
        # The half spectrum holds some modes together with their conjugates. Each pair counts once, whichever axis is
        # last.
        places = np.arange(seen.size).reshape(seen.shape)
        conjugates = places[(*(-k.astype(int) % n for k, n in zip(waves[:-1], shape, strict=False)), waves[-1])]
        once = (self.copies == 2) | (places <= conjugates)
        self._modes = np.where(places == conjugates, self.copies, 2.0)
        lowest, highest = np.log([self._delta[seen].min(), self._delta.max()] if seen.any() else [1, 2])
        self._knots = np.linspace(lowest, highest, fit.SLOPES + 1)
        self.observed, self.index = self._table(smeared, seen & once)
        #: ``index``, with a column for the conjugates too.
        self.column = self.index.take(np.where(once, places, conjugates))
        self.exact, _ = self._table(exact, (radius > 0) & once)

    def _table(self, power: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The small shifts keep modes that are equal by symmetry from straddling the edge of a bin.
        shell = np.floor(np.log2(self._delta[used]) * _PER_OCTAVE_OF_DELTA + 1e-6)
        level = np.floor(np.log2(np.maximum(power[used], _FAINTEST_BINNED_POWER)) * _PER_OCTAVE_OF_POWER + 1e-6)
        _, members, sizes = np.unique((shell * 64 + level) * 16 + self._direction[used], False, True, True)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(members, values[used]) / sizes

        table = np.empty((fit.ROWS, sizes.size))
        log_delta = np.log(mean(self._delta))
        knots = self._knots
        lows = np.append(-np.inf, knots[1:-1])
        highs = np.append(knots[1:-1], np.inf)
        table[: fit.SLOPES] = np.clip(log_delta, lows[:, None], highs[:, None]) - knots[:-1, None]
        table[fit.SEGMENT] = np.searchsorted(knots[1:-1], log_delta)
        table[fit.BLUR], table[fit.PENALTY] = mean(power), mean(self._penalty)
        # A wide Gaussian falls with the squared frequency, and one of about a pixel with δ.
        table[fit.FREQUENCY] = mean((self._squared_frequency + self._delta) / 2)
        table[fit.WIDENING] = np.minimum(-np.log(table[fit.BLUR]), self.variance * mean(self._squared_frequency))
        table[fit.DIRECTION], table[fit.MODES] = mean(self._direction).round(), mean(self._modes) * sizes
        table[fit.BACKGROUND] = mean(self._background)
        index = np.full(used.shape, sizes.size)
        index[used] = members
        return table, index
