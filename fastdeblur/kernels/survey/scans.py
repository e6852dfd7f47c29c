"""Passes over the pixels of a stack of frames, which look for what would mislead a solve."""

from typing import Any

import numpy as np

from ...runtime.compiler import kernel, step
from ..lanes import WIDTH, fill, load, maximum, minimum, square, store

_NOISE_REACH = 4  # a spike is compared with the roughness of the 9 × 9 pixels around it
_MIN_SPIKE_ROUGHNESS = 10  # over the median there; 6.7σ of Gaussian noise


@kernel
def extremes(frames: np.ndarray, lanes: np.ndarray, out: np.ndarray) -> None:
    """Write each flat frame's least and greatest value to a row of ``out``, or NaN if any value is not finite.

    ``lanes`` is scratch of shape (3, WIDTH).
    """
    whole = frames.shape[1] - frames.shape[1] % WIDTH
    for index in range(len(frames)):
        values = frames[index]
        lows = highs = fill(values, values[0])
        zeros = fill(values, 0)
        for start in range(0, whole, WIDTH):
            some = load(values, start)
            lows = minimum(some, lows)
            highs = maximum(some, highs)
            zeros = zeros + some * 0
        store(lanes, (0, 0), lows)
        store(lanes, (1, 0), highs)
        store(lanes, (2, 0), zeros)
        low, high, zero = lanes[0, 0], lanes[1, 0], 0.0
        for lane in range(WIDTH):
            low = minimum(lanes[0, lane], low)
            high = maximum(lanes[1, lane], high)
            zero = zero + lanes[2, lane]
        for value in values[whole:]:
            low, high, zero = minimum(value, low), maximum(value, high), zero + value * 0
        out[index, 0], out[index, 1] = low + zero, high + zero


@kernel
def count_levels(frames: np.ndarray, levels: np.ndarray, out: np.ndarray) -> None:
    """Count the pixels of each flat frame that equal each of its three ``levels``."""
    for index in range(len(frames)):
        values, a, b, c = frames[index], levels[index, 0], levels[index, 1], levels[index, 2]
        first = second = third = 0
        for pixel in range(values.size):
            first += values[pixel] == a
            second += values[pixel] == b
            third += values[pixel] == c
        out[index, 0], out[index, 1], out[index, 2] = first, second, third


@kernel
def sample_curvature(
    frames: np.ndarray, weights: np.ndarray, places: np.ndarray, strides: np.ndarray, out: np.ndarray
) -> None:
    """The size of the Laplacian over ``strides``, at some ``places`` of flat frames, where the weight were 1.

    It is infinite where the stencil is exactly flat or meets a weight of 0. Empty ``weights`` are all 1.
    """
    for index in range(len(frames)):
        values = frames[index]
        for sample, place in enumerate(places):
            total, weight = 0.0, weights[place] if weights.size else 1.0
            for stride in strides:
                total += (values[place] - values[place - stride]) + (values[place] - values[place + stride])
                if weights.size and weights[place - stride] * weights[place + stride] == 0:
                    weight = 0.0
            size = abs(total) * np.sqrt(weight)
            out[index, sample] = size if size > 0 else np.inf


@step
def _inside(index: int, length: int) -> int:
    """An index reflected about the first or last pixel."""
    return maximum(minimum(abs(index), 2 * (length - 1) - abs(index)), 0)


@step
def _laplacian(plane: np.ndarray, y: int, x: int, reach: int) -> float:
    rows, columns = plane.shape
    down = plane[_inside(y - reach, rows), x] + plane[_inside(y + reach, rows), x]
    across = plane[y, _inside(x - reach, columns)] + plane[y, _inside(x + reach, columns)]
    return 4 * plane[y, x] - down - across


@step
def _is_spike(plane: np.ndarray, weights: np.ndarray, y: int, x: int, least: float, test: Any) -> bool:
    rank, limit, reach, most_bend = test
    rows, columns = plane.shape
    sharp = _laplacian(plane, y, x, 1)
    size, sign = abs(sharp), 1.0 if sharp > 0 else -1.0
    if size <= least or size <= 0.4 * abs(_laplacian(plane, y, x, 2)):
        return False
    if weights.size:
        sharp = 0.0  # again, without the step down into a hole, which holds no data
        for row, column in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
            place = _inside(row, rows), _inside(column, columns)
            sharp += plane[y, x] - plane[place] if weights[place] > 0 else 0.0
        size = sign * sharp
        if size * np.sqrt(weights[y, x]) <= least:
            return False
    peak = base = sign * plane[y, x]
    for row in range(maximum(y - 2, 0), minimum(y + 3, rows)):
        for column in range(maximum(x - 2, 0), minimum(x + 3, columns)):
            if weights.size == 0 or weights[row, column] > 0:
                base = minimum(sign * plane[row, column], base)
    # What lies outside the frame or under a mask may be the rest of a source. The pixel counts itself too.
    close = 3 * ((rows > 1 and y in (0, rows - 1)) or x in (0, columns - 1)) - 1
    for row in range(maximum(y - 1, 0), minimum(y + 2, rows)):
        for column in range(maximum(x - 1, 0), minimum(x + 2, columns)):
            is_high = sign * plane[row, column] >= peak - limit * (peak - base)
            close += is_high or (weights.size > 0 and weights[row, column] == 0)
    if close >= rank:
        return False
    balance = 0
    for row in range(maximum(y - _NOISE_REACH, 0), minimum(y + _NOISE_REACH + 1, rows)):
        for column in range(maximum(x - _NOISE_REACH, 0), minimum(x + _NOISE_REACH + 1, columns)):
            balance += 1 if _MIN_SPIKE_ROUGHNESS * abs(_laplacian(plane, row, column, 1)) < size else -1
    low, high = np.inf, -np.inf
    for row in range(maximum(y - reach, 0), minimum(y + reach + 1, rows)):
        for column in range(maximum(x - reach, 0), minimum(x + reach + 1, columns)):
            if (row != y or column != x) and (weights.size == 0 or weights[row, column] > 0):
                low = minimum(plane[row, column], low)
                high = maximum(plane[row, column], high)
    return balance > 0 and size > most_bend * (high - low)


@kernel
def find_spikes(
    frames: np.ndarray,
    weights: np.ndarray,
    least: np.ndarray,
    test: Any,
    flags: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Count the spikes in each of the ``frames`` (count, planes, rows, columns), and flag those of the first.

    ``test`` is (rank, limit, reach, most_bend). Fewer than ``rank`` neighbours of a spike come within the fraction
    ``limit`` of its height. Its Laplacian is above ``least``, far above its surroundings', and above ``most_bend``
    times their range within ``reach``. ``weights`` and ``flags`` (planes, rows, columns) may have no columns.
    """
    _, depth, rows, columns = frames.shape
    for index in range(len(frames)):
        counts[index], bound = 0, frames.dtype.type(least[index])
        for z in range(depth):
            plane = frames[index, z]
            for y in range(rows):
                line = plane[y]
                up = plane[_inside(y - 1, rows)]
                down = plane[_inside(y + 1, rows)]
                above = plane[_inside(y - 2, rows)]
                below = plane[_inside(y + 2, rows)]
                suspects = 0
                for x in range(columns - 4):  # the first test of _is_spike, in a form that vectorises
                    middle = line[x + 2] + line[x + 2]
                    near = abs(middle + middle - line[x + 1] - line[x + 3] - up[x + 2] - down[x + 2])
                    far = abs(middle + middle - line[x] - line[x + 4] - above[x + 2] - below[x + 2])
                    suspects += (near > bound) & (near + near + near > far)
                for x in range(columns if suspects else minimum(columns, 4)):
                    at = x if suspects or x < 2 else columns - minimum(columns, 4) + x  # the ends have not been tested
                    if _is_spike(plane, weights[z], y, at, bound, test):
                        counts[index] += 1
                        if flags.size:
                            flags[z, y, at] = True


@kernel
def edge_slopes(frames: np.ndarray, run: int, depth: int, sums: np.ndarray, out: np.ndarray) -> None:
    """At both ends of the middle axis of ``frames`` (count, outer, length, inner), add to each row of ``out`` the
    squared first difference at the edge, and the mean squared second difference within ``depth`` pixels of it.

    Pixels are first summed in runs of ``run`` along the edge. ``sums`` is scratch of length ``depth``.
    """
    _, outer, length, inner = frames.shape
    for index in range(len(frames)):
        for end in range(2):
            taken = 0
            for inwards in range(depth):
                sums[inwards] = 0
            for before in range(outer):
                for after in range(inner):
                    for inwards in range(depth):
                        sums[inwards] += frames[index, before, length - 1 - inwards if end else inwards, after]
                    taken += 1
                    if taken == run:
                        out[index, 0] += square(sums[1] - sums[0])
                        for at in range(depth - 2):
                            out[index, 1] += square(sums[at] - 2 * sums[at + 1] + sums[at + 2]) / (depth - 2)
                        taken = 0
                        for inwards in range(depth):
                            sums[inwards] = 0
