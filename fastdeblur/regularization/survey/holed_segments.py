"""The periodogram of segments that have holes, by expectation and maximisation.

The holes are filled with their most likely values under the spectrum that has been measured so far, and the
spectrum is measured again. That fill has no noise, so the variance that it lacks is added to every mode.
"""

import numpy as np

from ...diagnostics.defects import touching
from ...kernels.survey import spectral_fit as fit
from ...operators.hole_fill import smooth_fill
from ...operators.krylov import ConjugateGradients
from ...transforms.line_fft import as_complex
from ...transforms.tile_fft import TileFFT, tile_fft
from .mode_bins import ModeBins

_MAX_ROUNDS = 8  # halving or doubling this or the steps moves λ by under 5%
_MAX_STEPS = 12
_SETTLED_SHARE = 0.85  # of the unexplained power that the last round leaves; stopping earlier raises λ


class _FilledSegments:
    """Tapered segments, of which the pixels ``missing`` may change."""

    def __init__(self, segments: np.ndarray, missing: np.ndarray, window: np.ndarray, bins: ModeBins) -> None:
        self._axes = tuple(range(1, segments.ndim))
        self._bins = bins
        self._places = np.flatnonzero(missing)
        segments = smooth_fill(segments, ~missing, self._axes)
        self._segments = (segments - (segments * window).sum(self._axes, keepdims=True) / window.sum()) * window
        self._places_by_segment = [np.flatnonzero(each) for each in missing]
        self._norm = np.sum(window**2) * np.bincount(bins.index.ravel())[:-1]
        self._precision: np.ndarray = np.ones(bins.index.shape)

    def _spectra(self, fft: TileFFT, segment: np.ndarray) -> np.ndarray:
        fft.tiles[0] = segment
        fft.forward.execute()
        return as_complex(fft.spectra[0])[..., : self._precision.shape[-1]]

    def power(self) -> np.ndarray:
        """The mean power of each segment in each bin."""
        with tile_fft((1, *self._segments.shape[1:]), self._segments.dtype) as fft:
            powers = (np.square(np.abs(self._spectra(fft, segment))).ravel() for segment in self._segments)
            return np.array([np.bincount(self._bins.index.ravel(), power)[:-1] for power in powers]) / self._norm

    def _whitened(self, segments: np.ndarray) -> np.ndarray:
        found = []
        with tile_fft((1, *segments.shape[1:]), segments.dtype) as fft:
            for segment, places in zip(segments, self._places_by_segment, strict=True):
                spectrum = self._spectra(fft, segment)
                spectrum *= self._precision
                fft.inverse.execute()
                found.append(fft.tiles.take(places))
        return np.concatenate(found)

    def _multiply(self, change: np.ndarray) -> np.ndarray:
        spread = np.zeros(self._segments.shape)
        spread.ravel()[self._places] = change
        return self._whitened(spread)

    def refill(self, power: np.ndarray) -> None:
        """Move the missing pixels towards the values that are most likely for this spectrum."""
        self._precision = (power.min() / np.append(power, power.max()))[self._bins.column]
        method = ConjugateGradients(self._multiply, np.copy, -self._whitened(self._segments))
        gained = 0.0
        for _ in range(_MAX_STEPS):
            if not method.step() or method.progress < 0.02 * (gained := gained + method.progress):
                break
        self._segments.ravel()[self._places] += method.solution


def power_despite_holes(segments: np.ndarray, missing: np.ndarray, window: np.ndarray, bins: ModeBins) -> np.ndarray:
    """The power (segments, bins) that complete segments would have."""
    inside = missing & ~np.stack([touching(~each) for each in missing])
    # A missing pixel next to data loses only the variance that they cannot predict. One deep in a hole loses all.
    deep, shallow = (
        np.mean(part * window**2, tuple(range(1, part.ndim))) / np.mean(window**2)
        for part in (inside, missing & ~inside)
    )
    known = np.maximum(1 - deep, 0.05)[:, None]  # the floor is for a segment whose data all lie under the taper
    shares = bins.observed[fit.MODES] / bins.observed[fit.MODES].sum()
    filled, earlier = _FilledSegments(segments, missing, window, bins), np.inf
    for remaining in range(_MAX_ROUNDS, -1, -1):
        measured = filled.power() / known
        lacking = np.zeros((len(segments), 1))
        if not measured.mean(0).all():
            return measured
        for _ in range(12):
            unexplained = 1 / np.sum(shares / (measured.mean(0) + lacking.mean()))
            lacking = unexplained * shallow[:, None] / known
        if not remaining or unexplained > _SETTLED_SHARE * earlier:
            break
        filled.refill(measured.mean(0) + lacking.mean())
        earlier = unexplained
    return measured + lacking
