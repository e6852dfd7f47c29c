"""The survey: the mean periodogram of a few dozen tiles of a frame, without the tiles that would mislead it."""

import math
from typing import NamedTuple

import numpy as np

from ...common.frame import Frame
from ...diagnostics.defects import Defects
from ...diagnostics.roughness import roughness_for
from ...kernels.survey import periodogram
from ...kernels.survey import spectral_fit as fit
from ...operators.spectral.binning import Nodes, merged
from ...psf.kernel import PSF
from ...runtime.memory_cache import read_only
from ...transforms.tile_fft import spectrum_shape, tile_fft
from ..rules.spectrum import Spectrum, Traces
from .holed_segments import power_despite_holes
from .mode_bins import ModeBins
from .segments import Tiling

_WEAKEST = 1 / 16  # a pixel with less than this share of the lower quartile of the weights counts as a hole
_MOST_FILLED_TILES = 25  # filling is slow, so if more tiles have holes, fewer are surveyed
SEARCHED = 16  # times the usual number of tiles, where most of those hold no data
_SINGLE = np.dtype(np.float32)  # its rounding is far below the window's leakage


class Periodogram(NamedTuple):
    """What a survey found. Each field has a first axis of frames; powers are those of a pixel of weight 1."""

    power: np.ndarray  #: in each of the observed bins
    samples: np.ndarray  #: how many independent periodograms ``power`` is worth
    pixels: np.ndarray  #: in the whole fit
    weight: np.ndarray  #: the typical weight, by which the scene's part of ``power`` is multiplied
    quiet: np.ndarray  #: the variance of white noise that is as rough as the quiet pixels, from pixel to pixel
    background: np.ndarray  #: the same across the width of the PSF
    left_out: np.ndarray  #: the share of the frame's detail that is in the tiles that were too busy to count

    def rescaled(self, unit: float, root_weight: float) -> "Periodogram":
        """That of the same data when they are multiplied by ``unit``, and their weights by ``root_weight²``."""
        factor = (unit * root_weight) ** 2
        powers = {name: getattr(self, name) * factor for name in ("power", "quiet", "background")}
        return self._replace(weight=self.weight * root_weight**2, **powers)


class Survey:
    """Surveys frames of one shape, for a blur with this central ``psf`` and the mean autocorrelation ``lags``."""

    def __init__(self, shape: tuple[int, ...], psf: PSF, lags: PSF, penalty: str) -> None:
        self._tiling = tiling = Tiling(shape, psf.values)
        self.bins = ModeBins(tiling, lags, penalty)
        self.segment, self._corners = tiling.tile, tiling.corners(tiling.most)
        self._fine, self._coarse = roughness_for(shape, 1), roughness_for(shape, self.bins.reach)

        table, window = self.bins.observed, tiling.window
        self._index = np.full(
            np.floor_divide(spectrum_shape(tiling.tile), (*[1] * (len(shape) - 1), 2)), table.shape[1], np.uint32
        )
        self._index[..., : self.bins.index.shape[-1]] = self.bins.index
        self._norm = 1 / (np.sum(window**2) * np.bincount(self.bins.index.ravel())[:-1])
        self._band = table[fit.MODES] * table[fit.FREQUENCY] * table[fit.BLUR]  # the gradient that the blur passes
        self._efficiency = float(np.mean(window**2) ** 2 / np.mean(window**4))

    def _tile_power(self, frames: np.ndarray, ranges: np.ndarray, corners: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The power (frames, tiles, bins) of the tiles at these ``corners`` of frames with these extremes."""
        tile = self._tiling.tile
        exponents = np.frexp(ranges[:, 1] - ranges[:, 0])[1]
        sums = np.zeros((len(frames), corners.size, self._norm.size + 1))
        with tile_fft((1, *tile), _SINGLE) as fft:
            parts = fft.tiles.reshape(-1, tile[-1]), fft.spectra.ravel(), fft.parts[2]
            flat = read_only(frames.reshape(len(frames), -1))
            window = self._tiling.window.reshape(-1, tile[-1])
            periodogram.tile_periodograms(flat, 0.5**exponents, corners, rows, window, parts, self._index.ravel(), sums)
        return sums[..., :-1] * (4.0 ** exponents[:, None, None] * self._norm)

    def _averaged(self, power: np.ndarray, pixels: int) -> tuple[np.ndarray, ...]:
        """The mean power of the ordinary tiles, the samples that it is worth, each tile's weight, and ``left_out``."""
        (count, tiles, bins), window = power.shape, self._tiling.window
        rank = max(min(int(0.8 * tiles), tiles - 2**self._tiling.axes - 1), tiles // 2)  # a star is in 2^axes tiles
        kept = np.empty((count, tiles))
        mean = np.empty((count, bins))
        left_out = np.empty(count)
        periodogram.mean_of_ordinary(power, self._band, rank, kept, mean, left_out)
        return mean, kept.sum(1) * min(self._efficiency, pixels / (window.size * tiles)), kept, left_out

    def of_stack(self, frames: np.ndarray, ranges: np.ndarray, quiet: np.ndarray) -> Periodogram:
        """That of complete frames with these least and greatest values, whose quiet pixels are so rough."""
        ones, pixels = np.ones(len(frames)), frames[0].size
        by_tile = self._tile_power(frames, ranges, self._corners, self._tiling.rows)
        power, samples, _, left_out = self._averaged(by_tile, pixels)
        return Periodogram(power, samples, pixels * ones, ones, quiet**2, self._coarse(frames)[:, 0] ** 2, left_out)

    def _corners_with_data(self, weights: np.ndarray) -> np.ndarray:
        """The usual tiles; or if most of them are mostly holes, the fullest of many more."""
        tiling, corners = self._tiling, self._corners
        for last_try in (False, True):
            filled = (tiling.cut(weights, corners, 3) > 0).reshape(corners.size, -1).mean(1)
            if last_try or np.median(filled) > 0.5:
                break
            corners = tiling.corners(SEARCHED * tiling.most)
        if not filled.any():  # so few pixels are usable that all these tiles miss them
            first = np.unravel_index(weights.argmax(), weights.shape)
            start = np.clip(first - np.array(tiling.tile) // 2, 0, np.subtract(tiling.shape, tiling.tile))
            return np.ravel_multi_index(tuple(start[:, None]), tiling.shape)
        fullest = corners[filled >= 0.7 * filled.max()]
        return fullest[:: math.ceil(fullest.size / tiling.most)]

    def _power_of_tiles(self, tiles: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """The power (tiles, bins) of tiles that have been cut out, and may have holes."""
        window = self._tiling.window
        power = np.empty((len(tiles), self._norm.size))
        holed = missing.reshape(len(tiles), -1).any(1)
        if holed.any():
            power[holed] = power_despite_holes(tiles[holed], missing[holed], window, self.bins)
        if (whole := tiles[~holed]).size:
            starts = np.arange(0, whole.size, window.size)
            rows = np.arange(0, window.size, window.shape[-1])
            power[~holed] = self._tile_power(whole[None], np.array([[whole.min(), whole.max()]]), starts, rows)[0]
        return power

    def _of_weighted(self, frame: Frame, weights: np.ndarray, patches: np.ndarray | None) -> Periodogram:
        tiling, corners = self._tiling, self._corners_with_data(weights)
        if patches is not None:  # what was clipped is not like the rest, so a fill is the last resort
            clear = ~tiling.cut(patches, corners).reshape(corners.size, -1).any(1)
            corners = corners[clear] if clear.sum() >= corners.size / 4 else corners
        axes = tuple(range(1, weights.ndim + 1))
        own = np.minimum(tiling.cut(weights, corners), 1)
        sample = own.ravel()[:: own.size // 4096 | 1]
        missing = own <= _WEAKEST * np.quantile(sample[sample > 0] if sample.any() else own[own > 0], 0.25)
        usable = np.flatnonzero(~missing.all(axes))
        count = usable.size * _MOST_FILLED_TILES // max(int(missing[usable].any(axes).sum()), _MOST_FILLED_TILES)
        chosen = usable[np.linspace(0, usable.size - 1, count).round().astype(int)]
        own, missing, squares = own[chosen], missing[chosen], tiling.window**2
        variances = np.sum(squares / np.where(missing, np.inf, own), axes) / np.sum(squares * ~missing, axes)
        by_tile = self._power_of_tiles(tiling.cut(frame.image, corners[chosen]).astype(np.float64), missing)[None]
        pixels = int(np.count_nonzero(weights))
        power, samples, kept, left_out = self._averaged(by_tile, pixels)
        quiet, background = (each(frame.image[None], weights)[:, 0] ** 2 for each in (self._fine, self._coarse))
        weight = kept.sum() / (kept @ variances)
        return Periodogram(power * weight, samples, np.full(1, float(pixels)), weight, quiet, background, left_out)

    def of_frame(self, frame: Frame, defects: Defects) -> Periodogram:
        """That of one frame, without its defects."""
        weights = frame.weights
        if defects.mask is not None and not np.all(defects.mask if weights is None else defects.mask | (weights == 0)):
            weights = np.where(defects.mask, 0.0, 1.0 if weights is None else weights)
        if weights is not None:
            return self._of_weighted(frame, weights, defects.patches)
        stack = frame.image[None]
        return self.of_stack(stack, np.array([[frame.low, frame.high]]), self._fine(stack)[:, 0])

    def spectrum(self, found: Periodogram) -> Spectrum:
        """One frame's periodogram as the rules of Appendix A take it."""
        table = self.bins.observed
        ratios = table[fit.BLUR] / table[fit.PENALTY] * (self.bins.gain**2 * found.weight[0])
        counts = table[fit.MODES] * (found.pixels[0] / table[fit.MODES].sum())
        return Spectrum(merged(Nodes(ratios, counts * found.power[0])), Traces(merged(Nodes(ratios, counts))))
