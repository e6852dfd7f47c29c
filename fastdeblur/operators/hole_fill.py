"""A fast, smooth interpolation across the holes of an image, on a pyramid of block means."""

import numpy as np


def smooth_fill(values: np.ndarray, valid: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Fill each hole from the means of ever larger blocks of valid pixels, interpolated linearly along ``axes``."""
    axes = tuple(axis for axis in axes if values.shape[axis] > 1)
    if not axes or valid.all():
        return values
    sums, counts = np.where(valid, values, 0), valid.astype(values.dtype)
    for axis in axes:
        starts = np.arange(0, values.shape[axis], 2)
        sums = np.add.reduceat(sums, starts, axis)
        counts = np.add.reduceat(counts, starts, axis)
    coarse = smooth_fill(sums / np.maximum(counts, 1), counts > 0, axes)
    for axis in axes:
        pixels = np.arange(values.shape[axis])
        other = np.clip(pixels // 2 + 2 * (pixels % 2) - 1, 0, coarse.shape[axis] - 1)
        coarse = 0.75 * coarse.take(pixels // 2, axis) + 0.25 * coarse.take(other, axis)
    return np.where(valid, values, coarse)
