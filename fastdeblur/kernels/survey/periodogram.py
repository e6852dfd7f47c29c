"""The binned periodograms of segments, and their mean."""

from typing import Any

import numpy as np

from ...runtime.compiler import kernel
from ..fft import c_calls
from ..lanes import maximum, square

_MAX_SEGMENT_ENERGY = 5.0  # over the usual one; a segment above it is weighted down
_EXTRA_SEGMENT_ENERGY = 25.0  # added to that, so that a small object on a plain background still counts
_BLINDING_ENERGY = 200.0  # one such segment cancels the extra, which removes those that its light reaches


@kernel
def segment_periodograms(
    frames: np.ndarray,
    scales: np.ndarray,
    corners: np.ndarray,
    rows: np.ndarray,
    window: np.ndarray,
    fft: Any,
    bins: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the power of each segment of each flat frame to its ``bins`` of ``out`` (frames, segments, bins).

    A segment's rows start at its corner plus ``rows``. Its mean is subtracted, and it is multiplied by ``window``
    (rows, columns) and the frame's scale. ``fft`` holds a segment, its spectrum, and the call that transforms it.
    """
    segment, spectrum, (function, plan) = fft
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
                    segment[row, column] = (line[column] - mean) * (scale * window[row, column])
            c_calls.call(function, plan)
            sums = out[index, number]
            for mode in range(bins.size):
                sums[bins[mode]] += square(spectrum[2 * mode]) + square(spectrum[2 * mode + 1])


@kernel
def mean_of_ordinary(
    power: np.ndarray, band: np.ndarray, rank: int, energy: np.ndarray, out: np.ndarray, left_out: np.ndarray
) -> None:
    """Average ``power`` (frames, segments, bins) over the segments, with outliers weighted down.

    A segment's weight falls steeply from 1 to 0 as its energy in the ``band`` passes some multiple of the one that has
    this ``rank`` from below. On return ``energy`` (frames, segments) holds these weights, and ``left_out`` the share of
    the energy that they remove.
    """
    _, segments, bins = power.shape
    for index in range(len(power)):
        own = energy[index]
        for segment in range(segments):
            total = 0.0
            for at in range(bins):
                total += power[index, segment, at] * band[at]
            own[segment] = total
        usual = most = 0.0
        for value in own:
            below = 0
            for other in own:
                below += other < value
            usual = maximum(value, usual) if below <= rank else usual
            most = maximum(value, most)
        factor = _MAX_SEGMENT_ENERGY + _EXTRA_SEGMENT_ENERGY / (1 + square(most / (_BLINDING_ENERGY * usual)))
        kept = whole = removed = 0.0
        for segment in range(segments):
            weight = 1 / (1 + square(square(own[segment] / (factor * usual)))) if usual > 0 else 1.0
            kept, whole, removed = kept + weight, whole + own[segment], removed + (1 - weight) * own[segment]
            own[segment] = weight
        left_out[index] = removed / whole if whole > 0 else 0
        for at in range(bins):
            out[index, at] = 0
        for segment in range(segments):
            for at in range(bins):
                out[index, at] += power[index, segment, at] * (own[segment] / kept)
