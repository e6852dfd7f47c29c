"""Shrinkage of a periodic plane in overlapping DCT blocks of 4² or 8² pixels, and the data step between two of them.

Each row of blocks is transformed down its columns once, and then across for each block. A *line* holds the pixels of
a row in polyphase order: pixel ``side * k + phase`` is at ``phase * pitch + k``. So the lanes are sixteen blocks side
by side. The DCTs are √side times the orthonormal ones, which saves their multiplications by a constant.
"""

import math
from typing import Any

import numpy as np

from ..runtime.compiler import inlined, kernel, step
from .lanes import WIDTH, fill, load, maximum, store

#: The planes of the scratch array, each with one line for each row of a block. The first four are rings, indexed by the
#: row's number modulo the side. Only the first line of ``_ROW_WEIGHTS`` is used.
_NOISY, _PILOT, _SUMS, _WEIGHTS, _NOISY_DOWN, _PILOT_DOWN, _SHRUNK_DOWN, _ROW_WEIGHTS, PLANES = range(9)
_C1, _C2, _C3, _C5, _C6, _C7 = (math.sqrt(2) * math.cos(k * math.pi / 16) for k in (1, 2, 3, 5, 6, 7))
_TINY = 1e-20  # keeps a coefficient of 0 with a level of 0 from giving NaN


@inlined
def _dct4(a: Any, b: Any, c: Any, d: Any) -> Any:
    outer, inner, across, within = a + d, b + c, a - d, b - c
    return outer + inner, across * _C2 + within * _C6, outer - inner, across * _C6 - within * _C2


@inlined
def _inverse_dct4(a: Any, b: Any, c: Any, d: Any) -> Any:
    outer, inner, across, within = a + c, a - c, b * _C2 + d * _C6, b * _C6 - d * _C2
    return outer + across, inner + within, inner - within, outer - across


@inlined
def _odd_half(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The odd frequencies of the 8-point DCT, from the differences of mirrored samples. The matrix is symmetric."""
    return (
        a * _C1 + b * _C3 + c * _C5 + d * _C7,
        a * _C3 - b * _C7 - c * _C1 - d * _C5,
        a * _C5 - b * _C1 + c * _C7 + d * _C3,
        a * _C7 - b * _C5 + c * _C3 - d * _C1,
    )


@inlined
def _forward(source: np.ndarray, at: int, offsets: np.ndarray, out: np.ndarray, to: int, stride: int) -> None:
    """Write the DCT of the lanes at ``at + offsets`` to ``to``, ``to + stride`` and so on."""
    a, b = load(source, at + offsets[0]), load(source, at + offsets[1])
    c, d = load(source, at + offsets[2]), load(source, at + offsets[3])
    if offsets.size == 8:
        e, f = load(source, at + offsets[4]), load(source, at + offsets[5])
        g, h = load(source, at + offsets[6]), load(source, at + offsets[7])
        odd = _odd_half(a - h, b - g, c - f, d - e)
        store(out, to + stride, odd[0])
        store(out, to + 3 * stride, odd[1])
        store(out, to + 5 * stride, odd[2])
        store(out, to + 7 * stride, odd[3])
        a, b, c, d, stride = a + h, b + g, c + f, d + e, 2 * stride
    even = _dct4(a, b, c, d)
    store(out, to, even[0])
    store(out, to + stride, even[1])
    store(out, to + 2 * stride, even[2])
    store(out, to + 3 * stride, even[3])


@inlined
def _add(out: np.ndarray, at: int, value: Any) -> None:
    store(out, at, load(out, at) + value)


@inlined
def _add_inverse(
    source: np.ndarray, at: int, stride: int, weight: Any, window: np.ndarray, out: np.ndarray, to: int, offsets: Any
) -> None:
    """Add the inverse of ``_forward``, times the weight and the window, to the lanes at ``to + offsets``."""
    apart = stride * (offsets.size >> 2)
    a, b, c, d = _inverse_dct4(
        load(source, at), load(source, at + apart), load(source, at + 2 * apart), load(source, at + 3 * apart)
    )
    if offsets.size == 8:
        at += stride
        e, f, g, h = _odd_half(
            load(source, at), load(source, at + apart), load(source, at + 2 * apart), load(source, at + 3 * apart)
        )
        _add(out, to + offsets[7], (a - e) * (weight * window[0]))
        _add(out, to + offsets[6], (b - f) * (weight * window[1]))
        _add(out, to + offsets[5], (c - g) * (weight * window[2]))
        _add(out, to + offsets[4], (d - h) * (weight * window[3]))
        a, b, c, d = a + e, b + f, c + g, d + h
    _add(out, to + offsets[0], a * (weight * window[0]))
    _add(out, to + offsets[1], b * (weight * window[1]))
    _add(out, to + offsets[2], c * (weight * window[2]))
    _add(out, to + offsets[3], d * (weight * window[3]))


@step
def _shrink_across(
    work: np.ndarray,
    block: np.ndarray,
    offsets: np.ndarray,
    levels: np.ndarray,
    factors: np.ndarray,
    window: np.ndarray,
    has_pilot: bool,
) -> None:
    """Shrink the blocks that lie side by side at these ``offsets``, in lines that are transformed down already."""
    side, plane = offsets.size, work.size // PLANES
    length, size = plane // side, side * side * WIDTH
    for first in range(0, length // side - WIDTH, WIDTH):
        for line in range(side + side * has_pilot):  # the pilot's plane follows the noisy one
            _forward(work, _NOISY_DOWN * plane + line * length + first, offsets, block, line * side * WIDTH, WIDTH)
        kept, factor = fill(work, 0), load(factors, first)
        for index in range(side * side):
            value = load(block, index * WIDTH)
            strength = load(block, size + index * WIDTH) if has_pilot else value * value
            energy = strength * strength + _TINY
            gain = energy / (energy + factor * levels[index])
            store(block, index * WIDTH, value * gain)
            kept += gain * gain
        weight = 1 / maximum(kept * kept, 1)
        for line in range(side):
            to = _SHRUNK_DOWN * plane + line * length + first
            _add_inverse(block, line * side * WIDTH, WIDTH, weight, window, work, to, offsets)
            _add(work, _ROW_WEIGHTS * plane + first + offsets[line], weight * window[line])


@kernel
def shrink_rows(
    noisy: np.ndarray,
    pilot: np.ndarray,
    has_pilot: bool,
    levels: np.ndarray,
    factors: np.ndarray,
    window: np.ndarray,
    layout: Any,
    start: int,
    stop: int,
    work: np.ndarray,
    block: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the rows ``start .. stop - 1`` of the weighted mean of the shrunk blocks.

    A coefficient w is multiplied by ``w⁴ / (w⁴ + level)``, or with a pilot's p by ``p² / (p² + level)``. The level
    is an entry of ``levels`` times the block's entry of ``factors``, which has a row for every ``side`` rows, or only
    one, and a column for each block of a line. A block's weight is its window over the square of the sum of its
    squared gains.

    ``layout`` has the column for each place in a line; the place of each column; and for each top row modulo the side,
    the offsets of its blocks' columns and of their rows in a ring. ``work`` holds ``PLANES`` planes of zeros, and
    ``block`` two blocks of lanes.
    """
    columns, places, across, down = layout
    side, length, one = window.size, columns.size, fill(work, 1)
    plane = side * length
    for row in range(start - side + 1, stop + side - 1):
        newest, top = (row & side - 1) * length, row - side + 1
        for which in range(1 + has_pilot):
            source, line = (pilot if which else noisy)[row % len(noisy)], work[which * plane + newest :]
            for at in range(length):
                line[at] = source[columns[at]]
        if top <= start - side:
            continue
        ring = down[top & side - 1]
        for which in range(1 + has_pilot):
            for at in range(which * plane, which * plane + length, WIDTH):
                _forward(work, at, ring, work, _NOISY_DOWN * plane + at, length)
        nearest = factors[(top + side // 2) % len(noisy) // side % len(factors)]
        for shift in range(across.shape[1]):
            _shrink_across(work, block, across[top & side - 1, shift], levels, nearest, window, has_pilot)
        for at in range(0, length, WIDTH):
            _add_inverse(work, _SHRUNK_DOWN * plane + at, length, one, window, work, _SUMS * plane + at, ring)
            weight = load(work, _ROW_WEIGHTS * plane + at) * (side * side)
            store(work, _ROW_WEIGHTS * plane + at, 0)
            for index in range(side):
                _add(work, _WEIGHTS * plane + at + ring[index], weight * window[index])
                store(work, _SHRUNK_DOWN * plane + index * length + at, 0)
            # No later block reaches the top row. Its mean takes the place of a line that is no longer needed.
            sums, weights = _SUMS * plane + at + ring[0], _WEIGHTS * plane + at + ring[0]
            store(work, _NOISY_DOWN * plane + at, load(work, sums) / load(work, weights))
            store(work, sums, 0)
            store(work, weights, 0)
        if top >= start:
            means, target = work[_NOISY_DOWN * plane :], out[top]
            for at in range(places.size):
                target[at] = means[places[at]]


@kernel
def pull_to_data(data: np.ndarray, weight: np.ndarray, damping: float, modes: np.ndarray) -> None:
    """``modes = (data + damping * modes) / (weight + damping)``, for flat arrays of whole lanes."""
    for at in range(0, modes.size, WIDTH):
        store(modes, at, (load(data, at) + load(modes, at) * damping) / (load(weight, at) + damping))
