"""Moving columns to and from contiguous lines, which FFTW transforms about twice as fast as strided ones."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ...runtime.compiler import inlined
from ..lanes import PAIRS, WIDTH, address, load, pick, store, times_i
from .twiddles import MARGIN


@intrinsic
def transpose(_: Any, source: Any, row: Any, column: Any, target: Any, to_row: Any, to_column: Any) -> Any:
    """Copy 8 × 8 complex numbers, transposed, by three perfect shuffles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def rows(first: int) -> list[Any]:
            array, top, left = arguments[first : first + 3]
            corners = ([builder.add(top, top.type(down)), left] for down in range(PAIRS))
            return [address(context, builder, signature.args[first], array, at, WIDTH) for at in corners]

        halves = np.arange(2 * WIDTH).reshape(2, PAIRS, 2).transpose(1, 0, 2).reshape(2, WIDTH).tolist()
        block = [builder.load(pointer, align=4) for pointer in rows(0)]
        for _ in range(3):
            block = [pick(builder, a, b, half) for a, b in zip(block[:4], block[4:], strict=True) for half in halves]
        for value, pointer in zip(block, rows(3), strict=True):
            builder.store(value, pointer, align=4)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target, types.intp, types.intp), emit


@inlined
def rotate(plane: np.ndarray, left: int, rotations: np.ndarray, inverse: bool) -> None:
    """Turn the FFT down eight complex columns into their DCT, or back.

    The frequencies k and length - k mix by one rotation, whose cosine and sine over √2 are ``rotations[:, k]``.
    """
    length = plane.shape[0]
    for low in range(1, (length + 1) // 2):
        high, cos, sin = length - low, rotations[0, low], rotations[1, low]
        a, b = load(plane, (low, left)), load(plane, (high, left))
        if inverse:
            even, odd = cos * a + sin * b, times_i(cos * b - sin * a)
            a, b = even - odd, even + odd
        else:
            even, odd = a + b, times_i(a - b)
            a, b = cos * even - sin * odd, sin * even + cos * odd
        store(plane, (low, left), a)
        store(plane, (high, left), b)


@inlined
def move_columns(
    block: np.ndarray,
    first: int,
    count: int,
    lines: np.ndarray,
    to_lines: bool,
    rotations: np.ndarray,
    cosine: bool,
) -> None:
    """Copy ``count`` groups of eight complex columns of ``block`` (outer, length, inner) to ``lines``, or back.

    With ``cosine``, the block holds DCT coefficients while the lines hold those of the FFT.
    """
    length, groups = block.shape[1], block.shape[2] // WIDTH
    whole = length - length % PAIRS
    for group in range(count):
        plane, left, top = block[(first + group) // groups], (first + group) % groups * WIDTH, group * PAIRS
        if cosine and to_lines:
            rotate(plane, left, rotations, True)
        for row in range(0, whole, PAIRS):
            if to_lines:
                transpose(plane, row, left, lines, top, MARGIN + 2 * row)
            else:
                transpose(lines, top, MARGIN + 2 * row, plane, row, left)
        for row in range(whole, length):
            for lane in range(WIDTH):
                place = (top + lane // 2, MARGIN + 2 * row + lane % 2)
                if to_lines:
                    lines[place] = plane[row, left + lane]
                else:
                    plane[row, left + lane] = lines[place]
        if cosine and not to_lines:
            rotate(plane, left, rotations, False)
