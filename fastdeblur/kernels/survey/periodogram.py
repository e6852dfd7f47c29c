"""The binned periodograms of tiles, and their mean."""

from typing import Any

import numpy as np

from ...runtime.compiler import kernel
from ..fft import c_calls

# A small object on a plain ground makes its tiles tens of times busier than the rest, and should count. A source
# that makes one hundreds of times busier should not, nor should the neighbouring tiles that its light spills into.
_STRICT, _LENIENT, _BLINDING = 5.0, 25.0, 200.0


@kernel
def tile_periodograms(
    frames: np.ndarray,
    scales: np.ndarray,
    corners: np.ndarray,
    rows: np.ndarray,
    window: np.ndarray,
    fft: Any,
    bins: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the squared coefficients of each tile of each flat frame to their ``bins`` of ``out`` (frames, tiles, bins).

    A tile's rows start at its corner plus ``rows``. It loses its mean, and is multiplied by ``window`` (rows,
    columns) and by the frame's scale. ``fft`` holds a tile, its spectrum, and the call that transforms it.
    """
    tile, spectrum, (function, plan) = fft
    width, area = window.shape[1], 0.0
    for row in range(rows.size):
        for column in range(width):
            area += window[row, column]
    for index in range(len(frames)):
        for number, corner in enumerate(corners):
            mean = 0.0
            origin = np.float64(frames[index, corner])
            scale = scales[index]
            for row in range(rows.size):
                line = frames[index, corner + rows[row] : corner + rows[row] + width]
                for column in range(width):
                    mean += (line[column] - origin) * window[row, column]
            mean = origin + mean / area
            for row in range(rows.size):
                line = frames[index, corner + rows[row] : corner + rows[row] + width]
                for column in range(width):
                    tile[row, column] = (line[column] - mean) * (scale * window[row, column])
            c_calls.call(function, plan)
            sums = out[index, number]
            for mode in range(bins.size):
                sums[bins[mode]] += spectrum[2 * mode] ** 2 + spectrum[2 * mode + 1] ** 2


@kernel
def mean_of_ordinary(
    power: np.ndarray, band: np.ndarray, rank: int, energy: np.ndarray, out: np.ndarray, left_out: np.ndarray
) -> None:
    """Average ``power`` (frames, tiles, bins) over the tiles that are not far busier than the others.

    A tile's weight falls steeply from 1 to 0 as its energy in the ``band`` passes some multiple of the one that has
    this ``rank`` from below. On return ``energy`` (frames, tiles) holds these weights, and ``left_out``
    the share of the energy that they remove.
    """
    _, tiles, bins = power.shape
    for index in range(len(power)):
        own = energy[index]
        for tile in range(tiles):
            total = 0.0
            for at in range(bins):
                total += power[index, tile, at] * band[at]
            own[tile] = total
        usual = most = 0.0
        for value in own:
            below = 0
            for other in own:
                below += other < value
            usual = max(usual, value) if below <= rank else usual
            most = max(most, value)
        factor = _STRICT + _LENIENT / (1 + (most / (_BLINDING * usual)) ** 2)
        kept = whole = removed = 0.0
        for tile in range(tiles):
            weight = 1 / (1 + (own[tile] / (factor * usual)) ** 4) if usual > 0 else 1.0
            kept, whole, removed = kept + weight, whole + own[tile], removed + (1 - weight) * own[tile]
            own[tile] = weight
        left_out[index] = removed / whole if whole > 0 else 0
        out[index] = 0
        for tile in range(tiles):
            for at in range(bins):
                out[index, at] += power[index, tile, at] * (own[tile] / kept)
