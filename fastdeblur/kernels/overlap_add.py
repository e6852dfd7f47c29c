"""Overlap-add and overlap-save: moving windowed tiles between an image and a buffer.

A *window* along one axis gives, for each place in a tile, the pixel that it stands for (-1 for none) and a weight.
A row of ``runs`` holds a range of places whose pixels are consecutive, which is copied without looking each one
up, and then the range outside which no place has a pixel. Tile sides are multiples of ``WIDTH``.
"""

from typing import Any

import numpy as np

from ..runtime.compiler import kernel, step
from .fft import c_calls
from .lanes import WIDTH, complex_product, conjugate, load, store


@step
def gather(
    image: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    runs: np.ndarray,
    tiles: np.ndarray,
) -> None:
    """Fill one tile for each of the column windows, under one row window."""
    for index in range(columns.shape[0]):
        pixels, weights, start, stop = columns[index], column_weights[index], runs[index, 0], runs[index, 1]
        whole = stop - (stop - start) % WIDTH
        shift = pixels[start] - start
        for y in range(rows.size):
            target = tiles[index, y]
            for x in range(0, target.size, WIDTH):
                store(target, x, 0)
            if rows[y] < 0:
                continue
            source, weight = image[rows[y]], row_weights[y]
            for x in range(start, whole, WIDTH):
                store(target, x, load(source, x + shift) * load(weights, x) * weight)
            for x in range(runs[index, 2], start):
                target[x] = source[pixels[x]] * weights[x] * weight if pixels[x] >= 0 else 0
            for x in range(whole, runs[index, 3]):
                target[x] = source[pixels[x]] * weights[x] * weight if pixels[x] >= 0 else 0


@step
def accumulate(
    tiles: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    runs: np.ndarray,
    image: np.ndarray,
) -> None:
    """Add the windowed tiles to the image: the adjoint of ``gather``."""
    for index in range(columns.shape[0]):
        pixels, weights, start, stop = columns[index], column_weights[index], runs[index, 0], runs[index, 1]
        whole = stop - (stop - start) % WIDTH
        shift = pixels[start] - start
        for y in range(rows.size):
            if rows[y] < 0:
                continue
            source, target, weight = tiles[index, y], image[rows[y]], row_weights[y]
            for x in range(start, whole, WIDTH):
                store(target, x + shift, load(target, x + shift) + load(source, x) * load(weights, x) * weight)
            for low, high in ((runs[index, 2], start), (whole, runs[index, 3])):
                for x in range(low, high):
                    if pixels[x] >= 0:
                        target[pixels[x]] += source[x] * weights[x] * weight


@step
def multiply_spectra(psf_spectra: np.ndarray, nodes: np.ndarray, adjoint: bool, spectra: np.ndarray) -> None:
    """Multiply each flattened spectrum by that of its node's PSF, or by the conjugate for the ``adjoint``."""
    for index in range(nodes.size):
        for place in range(0, spectra.shape[1], WIDTH):
            factor = load(psf_spectra, (nodes[index], place))
            product = complex_product(conjugate(factor) if adjoint else factor, load(spectra, (index, place)))
            store(spectra, (index, place), product)


@step
def convolve_tiles(tiles: np.ndarray, psfs: np.ndarray, nodes: np.ndarray, adjoint: bool, wide: np.ndarray) -> None:
    """What the FFTs and ``multiply_spectra`` do, by direct sums. ``wide`` is a tile with a zero border."""
    height, width = psfs.shape[1:]
    top, left = (0, 0) if adjoint else (height - 1, width - 1)
    sign = 1 if adjoint else -1
    for index in range(nodes.size):
        tile, psf = tiles[index], psfs[nodes[index]]
        for y in range(tile.shape[0]):
            for x in range(0, tile.shape[1], WIDTH):
                store(wide, (top + y, left + x), load(tile, (y, x)))
        for y in range(0, tile.shape[0], 2):
            for x in range(0, tile.shape[1], WIDTH):
                upper = lower = load(tile, (y, x)) * 0
                for i in range(height):
                    row = top + y + sign * i
                    for j in range(width):
                        upper += psf[i, j] * load(wide, (row, left + x + sign * j))
                        lower += psf[i, j] * load(wide, (row + 1, left + x + sign * j))
                store(tile, (y, x), upper)
                store(tile, (y + 1, x), lower)


@kernel
def add_tile_row(
    image: np.ndarray,
    reading: Any,
    writing: Any,
    nodes: np.ndarray,
    psfs: np.ndarray,
    adjoint: bool,
    work: Any,
    out: np.ndarray,
) -> None:
    """Gather, convolve and add up one row of tiles. ``reading`` and ``writing`` hold the five window arrays.

    ``work`` is ``TileFFT.parts``, with the PSFs' spectra in ``psfs``; or, for direct sums, the same with the
    bordered tile in place of the spectra, and the PSFs themselves.
    """
    tiles, spectra, forward, inverse = work
    for start in range(0, nodes.size, len(tiles)):
        some = slice(start, start + len(tiles))
        gather(image, reading[0], reading[1], reading[2][some], reading[3][some], reading[4][some], tiles)
        if psfs.ndim == 3:
            convolve_tiles(tiles, psfs, nodes[some], adjoint, spectra)
        else:
            c_calls.call(forward[0], forward[1])
            multiply_spectra(psfs, nodes[some], adjoint, spectra)
            c_calls.call(inverse[0], inverse[1])
        accumulate(tiles, writing[0], writing[1], writing[2][some], writing[3][some], writing[4][some], out)
