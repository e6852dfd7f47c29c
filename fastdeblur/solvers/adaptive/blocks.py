"""Shrinkage of a periodic field with 1 to 3 axes in overlapping DCT blocks, for noise of any spectrum."""

import functools
import itertools
import math

import numpy as np

from ...diagnostics.response import Modes
from ...kernels import block_shrinkage
from ...kernels.lanes import WIDTH
from ...runtime import threads

DEPTH = 4  # a block's planes in a volume; blocks start in every second plane, so each voxel is in two slabs
CELL = 4  # the side of the cells in which the noise's level is given
_BLOCKS_PER_SIDE = 2  # that start in each row; one loses 0.1 dB on photographs, and 0.7 on drawings
_WINDOW_POWER = 0.8  # of a sine, which favours the blocks that have a pixel near their middle
_ROWS_PER_TASK = 128  # each task repeats up to seven rows of blocks
_MIN_VARIANCE = 1e-6  # of the largest; an axis of one pixel leaves most coefficients with neither signal nor noise


@functools.cache
def dct_matrix(side: int) -> np.ndarray:
    """The orthonormal DCT, with one frequency in each row."""
    frequency, place = np.ogrid[:side, :side]
    return np.cos(np.pi * frequency * (place + 0.5) / side) * np.sqrt(np.where(frequency, 2, 1) / side)


def shifts(side: int, turn: int) -> np.ndarray:
    """For each row modulo the side, the columns where its blocks start.

    A step of 3 spreads them evenly over the plane, and each ``turn`` moves them to places that the last did not use.
    """
    apart = side // _BLOCKS_PER_SIDE
    return (3 * (np.arange(side)[:, None] + turn)) % apart + apart * np.arange(_BLOCKS_PER_SIDE)


def window(side: int) -> np.ndarray:
    """The weight of each row, or column, of a block in the mean of the blocks."""
    return np.sin(np.pi * (np.arange(side) + 0.5) / side) ** _WINDOW_POWER


@functools.lru_cache(64)
def _responses(side: int, period: int) -> np.ndarray:
    """The power of each of a block's cosines at each frequency of a periodic axis."""
    return np.abs(dct_matrix(side) @ np.exp(2j * np.pi / period * np.outer(np.arange(side), np.arange(period)))) ** 2


def variances(modes: Modes, spectrum: np.ndarray, side: int) -> np.ndarray:
    """The variance of each coefficient of a block, as (planes, side, side), for noise with this power in each mode."""
    table = spectrum * modes.shares
    table = table.reshape((1,) * (2 - table.ndim) + table.shape)
    for length, period in zip((DEPTH, side, side)[-table.ndim :], (1, *modes.grid)[-table.ndim :], strict=True):
        table = np.einsum("m...,km->...k", table, _responses(length, period)[:, : len(table)])
    return table.reshape(-1, side, side)


@functools.lru_cache(64)
def _layout(width: int, side: int, turn: int) -> tuple[np.ndarray, ...]:
    """As ``shrink_rows`` takes it. A line starts one block before the row, and ends at least one block after it."""
    pitch = WIDTH * math.ceil((math.ceil(width / side) + 1) / WIDTH) + 4  # lines are whole lanes for either side

    def place(pixels: np.ndarray) -> np.ndarray:
        return (pixels % side * pitch + pixels // side).astype(np.uint32)

    phase, index = np.divmod(np.arange(side * pitch), pitch)
    columns, each = ((index - 1) * side + phase) % width, np.arange(side)
    across, down = place(shifts(side, turn)[..., None] + each), (each[:, None] + each) % side * columns.size
    return columns.astype(np.uint32), place(np.arange(width) + side), across.astype(np.intp), down


def _factors(local: np.ndarray, shape: tuple[int, ...], side: int, pitch: int) -> np.ndarray:
    """From the cells of planes of this shape to ``shrink_rows``'s rows and blocks."""
    rows = np.minimum(np.arange(0, shape[0], side) + side // 2, shape[0] - 1)
    return local.take(rows // CELL, -2).take(np.arange(pitch) * side % shape[1] // CELL, -1)


def shrink(
    noisy: np.ndarray,
    pilot: np.ndarray | None,
    variance: np.ndarray,
    local: np.ndarray,
    turn: int,
    out: np.ndarray,
    workers: int,
) -> None:
    """Write the shrunk field to ``out``. Each block keeps its mean.

    A coefficient w is multiplied by ``w⁴ / (w⁴ + v²)``; or, if the ``pilot`` has the coefficient p, by Wiener's
    ``p² / (p² + v)``. Here v is its entry in ``variance``, times that of ``local`` for a cell near the block's middle.
    """
    side, dtype = variance.shape[-1], noisy.dtype
    levels = side**2 * np.maximum(variance, _MIN_VARIANCE * variance.max()).reshape(len(variance), -1)
    levels[0, 0] = 0
    levels = (levels**2 if pilot is None else levels).astype(dtype)
    taper, layout = window(side).astype(dtype), _layout(noisy.shape[-1], side, turn % side)
    fields = [noisy] if pilot is None else [noisy, pilot]
    factors = _factors(np.atleast_2d(local), np.atleast_2d(noisy).shape[-2:], side, layout[0].size // side)
    factors = (factors**2 if pilot is None else factors).astype(dtype, copy=False)

    def shrink_rows(
        planes: list[np.ndarray], level: np.ndarray, factor: np.ndarray, rows: range, target: np.ndarray
    ) -> None:
        scratch = np.zeros(block_shrinkage.PLANES * side * layout[0].size, dtype), np.empty(2 * side**2 * WIDTH, dtype)
        given = planes[0], planes[-1], pilot is not None, level, factor, taper, layout
        block_shrinkage.shrink_rows(*given, rows.start, rows.stop, *scratch, target)

    if noisy.ndim < 3:
        *planes, target = np.atleast_2d(*fields, out)
        count = math.ceil(len(target) / _ROWS_PER_TASK)
        ends = [len(target) * task // count for task in range(count + 1)]
        runs = [range(*pair) for pair in itertools.pairwise(ends)]
        threads.for_each(lambda i: shrink_rows(planes, levels[0], factors, runs[i], target), count, workers)
        return

    basis = dct_matrix(DEPTH).astype(dtype)

    def shrink_slab(first: int, index: int) -> None:
        depths = first + index * DEPTH + np.arange(DEPTH)
        slabs = [np.einsum("kz,zyx->kyx", basis, field.take(depths, 0, mode="wrap"), order="C") for field in fields]
        shrunk, inside = np.empty_like(slabs[0]), (depths >= 0) & (depths < len(out))
        middle = factors[depths[DEPTH // 2] % len(out) // CELL]
        for k in range(DEPTH):
            shrink_rows([slab[k] for slab in slabs], levels[k], middle, range(out.shape[1]), shrunk[k])
        out[depths[inside]] += np.einsum("kz,kyx->zyx", basis[:, inside] / 2, shrunk)

    out[...] = 0
    for first in (-(turn % 2), -(turn % 2) - DEPTH // 2):
        threads.for_each(functools.partial(shrink_slab, first), math.ceil((len(out) - first) / DEPTH), workers)
