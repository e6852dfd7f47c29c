"""Gaussian and extreme filters in float32, several times as fast as those of ``scipy.ndimage``."""

import functools
import math

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..kernels import banded
from ..runtime import memory_cache, threads

_REACH = 3.0  # standard deviations


@functools.lru_cache(256)
def _gaussian_matrix(length: int, samples: int, sigma: float, wraps: bool) -> "scipy.sparse.csr_array":
    """From so many samples, evenly spread over an axis of this length, to its pixels. Each row sums to 1."""
    step = length / samples
    places, reach = (np.arange(length) + 0.5) / step - 0.5, max(_REACH * sigma + 0.5, step) / step
    near = np.floor(places - reach).astype(np.intp)[:, None] + np.arange(1, math.ceil(2 * reach) + 1)
    distances = np.abs(near - places[:, None])
    weights = np.exp(-0.5 * (distances * step / sigma) ** 2) * (distances < reach)
    mirrored = np.minimum(near % (2 * samples), (-1 - near) % (2 * samples))
    at = (
        np.broadcast_to(np.arange(length)[:, None], near.shape).ravel(),
        (near % samples if wraps else mirrored).ravel(),
    )
    matrix = scipy.sparse.csr_array(((weights / weights.sum(1, keepdims=True)).ravel(), at), (length, samples))
    matrix.eliminate_zeros()
    return matrix.astype(np.float32)


def _product(matrix: "scipy.sparse.csr_array", values: np.ndarray, workers: int, turn: bool = False) -> np.ndarray:
    """Along the first axis, which with ``turn`` becomes the last."""
    rows = memory_cache.read_only(np.ascontiguousarray(values, np.float32).reshape(len(values), -1))
    length, width = matrix.shape[0], rows.shape[1]
    out = np.empty((width, length) if turn else (length, width), np.float32)

    def multiply(run: slice) -> None:
        own = np.empty((run.stop - run.start, width), np.float32) if turn else out[run]
        banded.product(matrix.indptr[run.start :], matrix.indices, matrix.data, rows, own)
        if turn:
            out[:, run] = own.T

    threads.over_runs(multiply, length, workers, width if turn else max(width // 4, 1))
    return out.reshape((*values.shape[1:], length) if turn else (length, *values.shape[1:]))


def gaussian(values: np.ndarray, sigma: float, workers: int = 1, wraps: bool = False) -> np.ndarray:
    """With a mirror at the edges, unless it ``wraps``."""
    for length in values.shape:
        values = _product(_gaussian_matrix(length, length, sigma, wraps), values, workers, turn=True)
    return values


class Blobs:
    """Gaussians of this ``sigma`` on a lattice of about this ``spacing``, over a field of this ``shape``.

    The ``lattice`` has the field's last axis first, so that no array of the field's size is transposed.
    """

    def __init__(self, shape: tuple[int, ...], sigma: float, spacing: float, wraps: bool) -> None:
        counts = [math.ceil(n / spacing) for n in shape]
        self.lattice = (counts[-1], *counts[:-1])
        self._spread = [_gaussian_matrix(n, m, sigma, wraps) for n, m in zip(shape, counts, strict=True)]
        self._gather = [(each.T * np.float32(each.shape[1] / each.shape[0])).tocsr() for each in self._spread]

    def spread(self, heights: np.ndarray, workers: int) -> np.ndarray:
        """Their sum on the field. Equal heights give a field of that level."""
        for matrix in self._spread[:0:-1]:
            heights = np.moveaxis(_product(matrix, heights, workers), -1, 0)
        return _product(self._spread[0], heights, workers)

    def gather(self, field: np.ndarray, workers: int) -> np.ndarray:
        """The field's mean under each: the adjoint, over the area of a cell."""
        for matrix in self._gather[:-1]:
            field = _product(matrix, field, workers, turn=True)
        return _product(self._gather[-1], field, workers)


def sums(values: np.ndarray) -> np.ndarray:
    """Over a cube of three pixels a side, with a mirror at the edges."""
    values = np.pad(values, 1, "edge")
    for axis in range(values.ndim):
        lines = np.moveaxis(values, axis, 0)
        values = np.moveaxis(lines[:-2] + lines[1:-1] + lines[2:], 0, axis)
    return values


def _extreme(operation: np.ufunc, values: np.ndarray, side: int) -> np.ndarray:
    """Each pass doubles the run that a pixel has seen."""
    if not values.size:
        return values
    values = np.pad(values, side // 2, "edge")
    for axis in range(values.ndim):
        lines, seen = np.moveaxis(values, axis, 0), 1
        while seen < side:
            step = min(seen, side - seen)
            lines, seen = operation(lines[:-step], lines[step:]), seen + step
        values = np.moveaxis(lines, 0, axis)
    return values


def maximum(values: np.ndarray, side: int) -> np.ndarray:
    """Over a cube of this odd side."""
    return _extreme(np.maximum, values, side)


def minimum(values: np.ndarray, side: int) -> np.ndarray:
    """Over a cube of this odd side."""
    return _extreme(np.minimum, values, side)
