"""Whole passes of a transform over many blocks of lines, with FFTW called from inside.

A return to Python for every block would cost little alone, but two threads that meet at the GIL put each other to
sleep for longer than a block takes. ``fft`` is the tuple ``LineFFT.parts``.
"""

from typing import Any

import numpy as np

from ...runtime.compiler import kernel
from ..lanes import PAIRS, WIDTH, minimum
from . import c_calls
from .columns import move_columns, rotate
from .lane_fft import transform_lanes
from .twiddles import merge_lines, pack_rows, split_lines, unpack_rows


@kernel
def rows_forward(
    image: np.ndarray,
    blank: np.ndarray,
    order: np.ndarray,
    cosine: bool,
    twiddles: np.ndarray,
    first: int,
    last: int,
    fft: Any,
    modes: np.ndarray,
) -> None:
    """Transform the rows ``first:last`` of the coefficients along the last axis, whose length is ``blank``'s."""
    source, target, function, plan = fft
    for start in range(first, last, 2 * len(source)):
        stop = minimum(start + 2 * len(source), last)
        pack_rows(image, blank, order[start : stop + stop % 2], blank.size, cosine, source)
        c_calls.call(function, plan)
        split_lines(target, blank.size, twiddles, start, stop, modes)


@kernel
def rows_inverse(
    modes: np.ndarray,
    spare: np.ndarray,
    order: np.ndarray,
    cosine: bool,
    twiddles: np.ndarray,
    first: int,
    last: int,
    fft: Any,
    image: np.ndarray,
) -> None:
    """Undo ``rows_forward``."""
    source, target, function, plan = fft
    for start in range(first, last, 2 * len(source)):
        stop = minimum(start + 2 * len(source), last)
        merge_lines(modes, start, stop, twiddles, spare.size, source)
        c_calls.call(function, plan)
        unpack_rows(target, order[start : stop + stop % 2], spare.size, cosine, spare, image)


@kernel
def columns(block: np.ndarray, cosine: bool, inverse: bool, rotations: np.ndarray, fft: Any) -> None:
    """Transform ``block`` (outer, length, inner) along its middle axis, in place."""
    source, target, function, plan = fft
    groups = block.shape[0] * block.shape[2] // WIDTH
    at_once = len(source) // PAIRS
    for first in range(0, groups, at_once):
        count = minimum(at_once, groups - first)
        move_columns(block, first, count, source, True, rotations, cosine and inverse)
        c_calls.call(function, plan)
        move_columns(block, first, count, target, False, rotations, cosine and not inverse)


@kernel
def columns_in_lanes(block: np.ndarray, cosine: bool, inverse: bool, rotations: np.ndarray, plan: np.ndarray) -> None:
    """The same by ``lane_fft``, where the columns are."""
    for outer in range(len(block)):
        for left in range(0, block.shape[2], WIDTH):
            if cosine and inverse:
                rotate(block[outer], left, rotations, True)
            transform_lanes(block[outer], left, plan)
            if cosine and not inverse:
                rotate(block[outer], left, rotations, False)
