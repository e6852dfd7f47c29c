"""The survey: Welch's mean periodogram of a few dozen segments of a frame, with outlying segments weighted down."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.frame import Frame
from ...diagnostics.defects import Defects
from ...diagnostics.roughness import roughness_for, sigma_at_nyquist, sigma_between_sources
from ...kernels.survey import periodogram
from ...kernels.survey import spectral_fit as fit
from ...operators.spectral.binning import Nodes, merged
from ...psf.kernel import PSF
from ...psf.width import full_width
from ...runtime.memory_cache import read_only
from ...transforms.tile_fft import spectrum_shape, tile_fft
from ..rules.spectrum import Spectrum, Traces
from .holed_segments import power_despite_holes
from .mode_bins import ModeBins
from .segments import Segments

_MIN_WEIGHT = 1 / 16  # over the weights' lower quartile; a lighter pixel is a hole, or its noise would raise λ
_MAX_FILLED_SEGMENTS = 25  # filling is slow, so if more segments have holes, fewer are surveyed
SEARCHED = 16  # times the usual number of segments, where most of those hold no data


class Periodogram(NamedTuple):
    """The result of a survey. Each field has a first axis of frames; powers are those of a pixel of weight 1."""

    power: np.ndarray  #: in each of the observed bins
    samples: np.ndarray  #: how many independent periodograms ``power`` is worth
    pixels: np.ndarray  #: how many pixels of the frame have data
    weight: np.ndarray  #: the typical weight, by which the scene's part of ``power`` is multiplied
    quiet: np.ndarray  #: the variance of the noise, estimated robustly from the Laplacian of adjacent pixels
    background: np.ndarray  #: the same from pixels a PSF's width apart, so that it includes correlated noise
    left_out: np.ndarray  #: the share of the gradient's energy that was removed with outlying and clipped segments
    # These two measure when they are called, since they are slow and seldom needed.
    #: The share of ``quiet`` that remains at the Nyquist frequency, for the frame with this index.
    at_nyquist: Callable[[int], float]
    #: The share of ``background`` that remains where the frame is emptiest. For a stack it is only bounded.
    between_sources: Callable[[], float] = lambda: 1.0

    def rescaled(self, unit: float, root_weight: float) -> "Periodogram":
        """The periodogram of the same data multiplied by ``unit``, and their weights by ``root_weight²``."""
        factor = (unit * root_weight) ** 2
        powers = {name: getattr(self, name) * factor for name in ("power", "quiet", "background")}
        return self._replace(weight=self.weight * root_weight**2, **powers)


def _at_nyquist(frames: np.ndarray, weights: np.ndarray | None, quiet: np.ndarray) -> Callable[[int], float]:
    return lambda index: sigma_at_nyquist(frames[index], weights) ** 2 / quiet[index]


class Survey:
    """Surveys frames of one shape, for a blur with this central ``psf`` and the mean autocorrelation ``lags``."""

    def __init__(self, shape: tuple[int, ...], psf: PSF, lags: PSF, penalty: str) -> None:
        self.segments = layout = Segments(shape, psf.values)
        self.bins = ModeBins(layout, lags, penalty)
        self._corners, self._psf = layout.corners(layout.most), psf.values
        self._fine, self._coarse = roughness_for(shape, 1), roughness_for(shape, self.bins.reach)

        table, window = self.bins.observed, layout.window
        self._index = np.full(
            np.floor_divide(spectrum_shape(layout.shape), (*[1] * (len(shape) - 1), 2)), table.shape[1], np.uint32
        )
        self._index[..., : self.bins.index.shape[-1]] = self.bins.index
        self._norm = 1 / (np.sum(window**2) * np.bincount(self.bins.index.ravel())[:-1])
        self._band = table[fit.MODES] * table[fit.FREQUENCY] * table[fit.BLUR]  # the gradient that the blur passes
        self._efficiency = float(np.mean(window**2) ** 2 / np.mean(window**4))

    def _segment_power(
        self, frames: np.ndarray, ranges: np.ndarray, corners: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """The power (frames, segments, bins) of the segments at these ``corners`` of frames with these extremes."""
        shape = self.segments.shape
        exponents = np.frexp(ranges[:, 1] - ranges[:, 0])[1]
        sums = np.zeros((len(frames), corners.size, self._norm.size + 1))
        with tile_fft((1, *shape), np.dtype(np.float32)) as fft:  # its rounding is far below the window's leakage
            parts = fft.tiles.reshape(-1, shape[-1]), fft.spectra.ravel(), fft.parts[2]
            flat = read_only(frames.reshape(len(frames), -1))
            window = self.segments.window.reshape(-1, shape[-1])
            periodogram.segment_periodograms(
                flat, 0.5**exponents, corners, rows, window, parts, self._index.ravel(), sums
            )
        return sums[..., :-1] * (4.0 ** exponents[:, None, None] * self._norm)

    def _averaged(self, power: np.ndarray, pixels: int) -> tuple[np.ndarray, ...]:
        """The robust mean of ``power``, its effective number of samples, the segments' weights, and ``left_out``."""
        (count, segments, bins), window = power.shape, self.segments.window
        # Segments are compared with the one at the 80th percentile of energy; or with a lower one, so that it is none
        # of the 2^axes overlapping segments that a single star lies in.
        rank = max(min(int(0.8 * segments), segments - 2**self.segments.axes - 1), segments // 2)
        kept = np.empty((count, segments))
        mean = np.empty((count, bins))
        left_out = np.empty(count)
        periodogram.mean_of_ordinary(power, self._band, rank, kept, mean, left_out)
        return mean, kept.sum(1) * min(self._efficiency, pixels / (window.size * segments)), kept, left_out

    def of_stack(self, frames: np.ndarray, ranges: np.ndarray, quiet: np.ndarray) -> Periodogram:
        """Survey frames without holes, given their least and greatest values and their quiet ``Roughness``."""
        ones, pixels = np.ones(len(frames)), frames[0].size
        by_segment = self._segment_power(frames, ranges, self._corners, self.segments.rows)
        power, samples, _, left_out = self._averaged(by_segment, pixels)
        levels = quiet**2, self._coarse(frames)[:, 0] ** 2, left_out
        return Periodogram(power, samples, pixels * ones, ones, *levels, _at_nyquist(frames, None, quiet**2))

    def _corners_with_data(self, weights: np.ndarray) -> np.ndarray:
        """The usual segments; or if most of them are mostly holes, the fullest of many more."""
        layout, corners = self.segments, self._corners
        for last_try in (False, True):
            filled = (layout.cut(weights, corners, 3) > 0).reshape(corners.size, -1).mean(1)
            if last_try or np.median(filled) > 0.5:
                break
            corners = layout.corners(SEARCHED * layout.most)
        if not filled.any():  # so few pixels are usable that all these segments miss them
            first = np.unravel_index(weights.argmax(), weights.shape)
            start = np.clip(first - np.array(layout.shape) // 2, 0, np.subtract(layout.frame_shape, layout.shape))
            return np.ravel_multi_index(tuple(start[:, None]), layout.frame_shape)
        fullest = corners[filled >= 0.7 * filled.max()]  # emptier ones are largely fill, which lowers λ
        return fullest[:: math.ceil(fullest.size / layout.most)]

    def _power_of_segments(self, segments: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """The power (segments, bins) of segments that have been cut out, and may have holes."""
        window = self.segments.window
        power = np.empty((len(segments), self._norm.size))
        holed = missing.reshape(len(segments), -1).any(1)
        if holed.any():
            power[holed] = power_despite_holes(segments[holed], missing[holed], window, self.bins)
        if (whole := segments[~holed]).size:
            starts = np.arange(0, whole.size, window.size)
            rows = np.arange(0, window.size, window.shape[-1])
            power[~holed] = self._segment_power(whole[None], np.array([[whole.min(), whole.max()]]), starts, rows)[0]
        return power

    def _excess_energy(self, image: np.ndarray, weights: np.ndarray, corners: np.ndarray, usual: float) -> float:
        """The gradient's energy that these segments hold beyond the ``usual``, with their holes filled."""
        some = corners[:: math.ceil(corners.size / _MAX_FILLED_SEGMENTS)]
        cut = self.segments.cut
        power = self._power_of_segments(cut(image, some).astype(np.float64), cut(weights, some) == 0)
        return float(np.maximum(power @ self._band - usual, 0).sum()) * corners.size / some.size

    def _of_weighted(self, frame: Frame, weights: np.ndarray, patches: np.ndarray | None) -> Periodogram:
        layout, corners = self.segments, self._corners_with_data(weights)
        clipped = corners[:0]
        if patches is not None:  # a clipped patch hides a bright source, which a fill cannot rebuild
            clear = ~layout.cut(patches, corners).reshape(corners.size, -1).any(1)
            # If few segments are clear, they are likely to be empty sky, and would give far too large a λ.
            if clear.sum() >= corners.size / 4:
                corners, clipped = corners[clear], corners[~clear]
        axes = tuple(range(1, weights.ndim + 1))
        own = np.minimum(layout.cut(weights, corners), 1)
        sample = own.ravel()[:: own.size // 4096 | 1]
        missing = own <= _MIN_WEIGHT * np.quantile(sample[sample > 0] if sample.any() else own[own > 0], 0.25)
        usable = np.flatnonzero(~missing.all(axes))
        count = usable.size * _MAX_FILLED_SEGMENTS // max(int(missing[usable].any(axes).sum()), _MAX_FILLED_SEGMENTS)
        chosen = usable[np.linspace(0, usable.size - 1, count).round().astype(int)]
        own, missing, squares = own[chosen], missing[chosen], layout.window**2
        variances = np.sum(squares / np.where(missing, np.inf, own), axes) / np.sum(squares * ~missing, axes)
        by_segment = self._power_of_segments(layout.cut(frame.image, corners[chosen]).astype(np.float64), missing)[None]
        pixels = int(np.count_nonzero(weights))
        power, samples, kept, left_out = self._averaged(by_segment, pixels)
        if clipped.size and (energies := by_segment[0] @ self._band).any():
            surveyed = energies.mean() * corners.size
            hidden = self._excess_energy(frame.image, weights, clipped, np.average(energies, weights=kept[0]))
            left_out = (left_out * surveyed + hidden) / (surveyed + hidden)
        quiet, background = (each(frame.image[None], weights)[:, 0] ** 2 for each in (self._fine, self._coarse))
        weight = kept.sum() / (kept @ variances)
        levels = quiet, background, left_out, _at_nyquist(frame.image[None], weights, quiet)
        return Periodogram(power * weight, samples, np.full(1, float(pixels)), weight, *levels)

    def of_frame(self, frame: Frame, defects: Defects) -> Periodogram:
        """Survey one frame, treating its defects as holes."""
        weights = frame.weights
        if defects.mask is not None and not np.all(defects.mask if weights is None else defects.mask | (weights == 0)):
            weights = np.where(defects.mask, 0.0, 1.0 if weights is None else weights)
        if weights is not None:
            found = self._of_weighted(frame, weights, defects.patches)
        else:
            stack = frame.image[None]
            found = self.of_stack(stack, np.array([[frame.low, frame.high]]), self._fine(stack)[:, 0])

        def between_sources() -> float:
            # A microscope's PSF has a narrow core and wide cones. Across the cones, the haze would pass for noise.
            reach = min(self.bins.reach, round(full_width(np.abs(self._psf))) or 1)
            return sigma_between_sources(frame.image, weights, reach) ** 2 / found.background[0]

        return found._replace(between_sources=between_sources)

    def spectrum(self, found: Periodogram) -> Spectrum:
        """Convert one frame's periodogram to the ``Spectrum`` that the rules of Appendix A need."""
        table = self.bins.observed
        ratios = table[fit.BLUR] / table[fit.PENALTY] * (self.bins.gain**2 * found.weight[0])
        counts = table[fit.MODES] * (found.pixels[0] / table[fit.MODES].sum())
        return Spectrum(merged(Nodes(ratios, counts * found.power[0])), Traces(merged(Nodes(ratios, counts))))
