"""The vector steps of the iterative solvers. BLAS is avoided, because its threads would compete with ours."""

import numpy as np

from ..runtime.compiler import kernel


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for index in range(left.size):
        total += left[index] * right[index]
    return total


@kernel
def _combine(keep: float, target: np.ndarray, factor: float, other: np.ndarray) -> None:
    for index in range(target.size):
        target[index] = keep * target[index] + factor * other[index]


def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product of two float64 arrays of one shape."""
    return _dot(left.ravel(), right.ravel())


def combine(keep: float, target: np.ndarray, factor: float, other: np.ndarray) -> None:
    """``target = keep · target + factor · other``, for a C-ordered target."""
    assert target.flags.c_contiguous
    _combine(float(keep), target.ravel(), float(factor), other.ravel())


@kernel
def laplacian(volume: np.ndarray, beyond: np.ndarray, centre: float, blank: np.ndarray, out: np.ndarray) -> None:
    """Apply the stencil of eq. 14 to a 3-D array.

    ``beyond[axis]`` holds the indices that stand before the first and after the last, or -1 for a zero.
    """
    depth, height, width = volume.shape
    for z in range(depth):
        near, far = z - 1 if z else beyond[0, 0], z + 1 if z + 1 < depth else beyond[0, 1]
        for y in range(height):
            up, down = y - 1 if y else beyond[1, 0], y + 1 if y + 1 < height else beyond[1, 1]
            a, b = volume[near, y] if near >= 0 else blank, volume[far, y] if far >= 0 else blank
            c, d = volume[z, up] if up >= 0 else blank, volume[z, down] if down >= 0 else blank
            line, target = volume[z, y], out[z, y]
            for x in range(width):
                target[x] = centre * line[x] - a[x] - b[x] - c[x] - d[x]
            for x in range(width - 1):
                target[x] -= line[x + 1]
            for x in range(width - 1):
                target[x + 1] -= line[x]
            target[0] -= line[beyond[2, 0]] if beyond[2, 0] >= 0 else 0.0
            target[width - 1] -= line[beyond[2, 1]] if beyond[2, 1] >= 0 else 0.0


@kernel
def scatter_add(values: np.ndarray, places: np.ndarray, field: np.ndarray) -> None:
    """``field[places] += values``, for distinct places of a flat field."""
    for index in range(places.size):
        field[places[index]] += values[index]


@kernel
def gather_plus(
    field: np.ndarray, places: np.ndarray, factors: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """``out = field[places] + factors · values``, for a flat field."""
    for index in range(places.size):
        out[index] = field[places[index]] + factors[index] * values[index]
