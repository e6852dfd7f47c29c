"""The product with a ``PSFGrid``, block by block (Nagy and O'Leary 1997).

Every block is gathered through one window, convolved with one node's PSF, and added through another. The source
model weights the input (overlap-add), the image model weights the output (overlap-save), and the adjoint
exchanges the two windows. The boundary condition only changes which pixel each position of a window maps to.
"""

import functools
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels import overlap_add
from ..kernels.lanes import WIDTH
from ..psf.grid import GridNodes
from ..runtime import memory_cache, threads
from ..transforms.tile_fft import spectrum_shape, tile_fft
from .boundaries import source_index
from .protocol import scene_around

_MAX_DIRECT_TAPS = 49  # up to here direct sums measure faster than FFTs
_BATCH_BYTES = 256 << 10  # of the blocks that are transformed together, so that they stay in the L2 cache
_MIN_THREADED_PIXELS = 1 << 17  # for fewer, waking the threads costs more than it saves


class Windows(NamedTuple):
    """The windows of one axis, as ``kernels.overlap_add`` describes them."""

    pixels: np.ndarray
    weights: np.ndarray
    runs: np.ndarray


class Axis(NamedTuple):
    """The blocks along one axis: the node of each, and its windows on the scene and on the image."""

    nodes: np.ndarray
    scene: Windows
    image: Windows


def _ranges(flags: np.ndarray) -> np.ndarray:
    """The (start, stop) of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _windows(pixels: np.ndarray, weights: np.ndarray, dtype: np.dtype) -> Windows:
    runs = np.zeros((len(pixels), 4), np.intp)
    for run, line in zip(runs, pixels, strict=True):
        used = np.flatnonzero(line >= 0)
        run[:] = used[0], used[0], used[0], used[-1] + 1
        steps = _ranges((np.diff(line) == 1) & (line[:-1] >= 0))
        if len(steps):
            run[:2] = steps[np.diff(steps).argmax()] + (0, 1)
    return Windows(pixels, weights.astype(dtype), runs)


def _block_length(supports: np.ndarray, size: int, direct: bool) -> int:
    """The block side that covers these supports most cheaply. FFTW is fastest at powers of two that fit the cache."""

    def cost(length: int) -> float:
        per_place = 1.0 if direct or length.bit_count() == 1 else 1.15
        return np.ceil(supports / (length - size + 1)).sum() * (length + 4) * per_place * max(length / 128, 1) ** 0.3

    lengths = [odd * WIDTH << power for power in range(size.bit_length() + 2) for odd in (1, 3, 5, 7)]
    return min((length for length in lengths if length >= size), key=cost)


def _axis(grid: GridNodes, axis: int, length: int, boundary: str, direct: bool, dtype: np.dtype) -> Axis:
    before, after = grid.mean.margins[axis]
    overhang = before + after
    outside = np.arange(-before, length + after)
    scene = outside + before if boundary == "unknown" else source_index(outside, length, boundary)
    if grid.model == "source":
        weights = grid.weights(axis, outside if boundary == "unknown" else scene) * (scene >= 0)
    else:
        weights = grid.weights(axis, np.arange(length))
    supports = [(node, *ends) for node, line in enumerate(weights) for ends in _ranges(line != 0)]
    side = _block_length(np.array([stop - start for _, start, stop in supports]), overhang + 1, direct)

    pieces = []
    for node, start, stop in supports:
        cuts = np.linspace(start, stop, math.ceil((stop - start) / (side - overhang)) + 1).round().astype(int)
        pieces += [(node, low, high) for low, high in pairwise(cuts)]
    pixels = np.full((2, len(pieces), side), -1)
    shares = np.ones((2, len(pieces), side))
    for block, (node, start, stop) in enumerate(pieces):
        count = stop - start
        if grid.model == "source":
            pixels[0, block, :count], shares[0, block, :count] = scene[start:stop], weights[node, start:stop]
            pixels[1, block, : count + overhang] = source_index(np.arange(start - overhang, stop), length, "zero")
        else:
            valid = slice(overhang, overhang + count)
            pixels[0, block, : count + overhang] = scene[start : stop + overhang]
            pixels[1, block, valid], shares[1, block, valid] = np.arange(start, stop), weights[node, start:stop]
    nodes = np.array([node for node, _, _ in pieces])
    on_scene, on_image = (_windows(*side, dtype) for side in zip(pixels, shares, strict=True))
    return Axis(nodes, on_scene, on_image)


def _phases(windows: Windows) -> list[list[int]]:
    """Group the rows of blocks so that no two in a group write to one pixel. The order of additions is then fixed."""
    groups: list[tuple[set[int], list[int]]] = []
    for index, line in enumerate(windows.pixels):
        rows = set(line[line >= 0].tolist())
        group = next((group for group in groups if group[0].isdisjoint(rows)), None)
        if group is None:
            groups.append((rows, [index]))
        else:
            group[0].update(rows)
            group[1].append(index)
    return [members for _, members in groups]


class OverlapAdd:
    """H = Σ Hᵢ Dᵢ or Σ Dᵢ Hᵢ."""

    def __init__(self, shape: tuple[int, ...], grid: GridNodes, boundary: str, dtype: np.dtype, workers: int) -> None:
        self.shape, self._dtype = shape, dtype
        self.scene_shape, self.frame = scene_around(shape, grid.mean.margins, boundary)
        self._direct = math.prod(grid.psfs.shape[2:]) <= _MAX_DIRECT_TAPS
        self._rows, self._columns = (_axis(grid, i, n, boundary, self._direct, dtype) for i, n in enumerate(shape))
        self._phases = {False: _phases(self._rows.image), True: _phases(self._rows.scene)}
        across = self._columns.nodes.size
        height, width = self._rows.scene.pixels.shape[1], self._columns.scene.pixels.shape[1]
        batches = math.ceil(across / max(_BATCH_BYTES // (height * width * dtype.itemsize), 1))
        self._batch = (math.ceil(across / batches), height, width)
        self._threaded = self._rows.nodes.size * across * height * width >= _MIN_THREADED_PIXELS
        self._psfs = grid.psfs.astype(dtype) if self._direct else self._spectra(grid.psfs, workers)

    def _spectra(self, psfs: np.ndarray, workers: int) -> np.ndarray:
        count, height, width = self._batch
        spectra = memory_cache.aligned((*psfs.shape[:2], math.prod(spectrum_shape((height, width)))), self._dtype)

        def transform_row(row: int) -> None:
            with tile_fft(self._batch, self._dtype) as fft:
                for start in range(0, psfs.shape[1], count):
                    some = psfs[row, start : start + count]
                    fft.tiles.fill(0)
                    fft.spectra.fill(0)
                    fft.tiles[: len(some), : some.shape[1], : some.shape[2]] = some / (height * width)
                    fft.forward.execute()
                    spectra[row, start : start + count] = fft.spectra.reshape(count, -1)[: len(some)]

        threads.for_each(transform_row, len(psfs), workers if self._threaded else 1)
        return spectra

    def _product(self, data: np.ndarray, adjoint: bool, workers: int) -> np.ndarray:
        source = memory_cache.read_only(np.ascontiguousarray(data, self._dtype))
        out = np.zeros(self.scene_shape if adjoint else self.shape, self._dtype)
        (rows_in, rows_out), (columns_in, columns_out) = (
            (axis.image, axis.scene) if adjoint else (axis.scene, axis.image) for axis in (self._rows, self._columns)
        )

        def add_rows(phase: list[int], tasks: Iterator[int]) -> None:
            with tile_fft(self._batch, self._dtype) as fft:
                work = fft.parts
                if self._direct:
                    padded = np.zeros(np.add(self._batch[1:], self._psfs.shape[2:]), self._dtype)
                    work = work[0], padded, *work[2:]
                for row in (phase[task] for task in tasks):
                    reading = rows_in.pixels[row], rows_in.weights[row], *columns_in
                    writing = rows_out.pixels[row], rows_out.weights[row], *columns_out
                    psfs = self._psfs[self._rows.nodes[row]]
                    overlap_add.add_tile_row(source, reading, writing, self._columns.nodes, psfs, adjoint, work, out)

        for phase in self._phases[adjoint]:
            threads.share(functools.partial(add_rows, phase), len(phase), workers if self._threaded else 1)
        return out

    def apply(self, scene: np.ndarray, workers: int) -> np.ndarray:
        return self._product(scene, False, workers)

    def adjoint(self, image: np.ndarray, workers: int) -> np.ndarray:
        return self._product(image, True, workers)
