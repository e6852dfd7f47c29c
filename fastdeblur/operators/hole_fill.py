"""A fast, smooth interpolation across the holes of an image, on a pyramid of block means."""

import numpy as np


def _halved(values: np.ndarray, axis: int) -> np.ndarray:
    """Sums of pairs. In an odd length each odd pixel is shared by its neighbours, so that a flip changes nothing."""
    lines = np.moveaxis(values, axis, 0)
    sums = lines[::2].copy("K")
    if len(lines) % 2:
        sums[1:] += lines[1::2] / 2
        sums[:-1] += lines[1::2] / 2
    else:
        sums += lines[1::2]
    return np.moveaxis(sums, 0, axis)


def _doubled(coarse: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Linear interpolation from the places of ``_halved`` back to ``length`` pixels."""
    pixels = np.arange(length)
    if length % 2:
        return (coarse.take(pixels // 2, axis) + coarse.take((pixels + 1) // 2, axis)) / 2
    other = np.clip(pixels // 2 + 2 * (pixels % 2) - 1, 0, coarse.shape[axis] - 1)
    return 0.75 * coarse.take(pixels // 2, axis) + 0.25 * coarse.take(other, axis)


def smooth_fill(values: np.ndarray, valid: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Fill each hole from the means of ever larger blocks of valid pixels, interpolated linearly along ``axes``."""
    axes = tuple(axis for axis in axes if values.shape[axis] > 1)
    if not axes or valid.all():
        return values
    sums, counts = np.where(valid, values, 0), valid.astype(values.dtype)
    for axis in axes:
        sums, counts = _halved(sums, axis), _halved(counts, axis)
    coarse = smooth_fill(sums / np.where(counts > 0, counts, 1), counts > 0, axes)
    for axis in axes:
        coarse = _doubled(coarse, axis, values.shape[axis])
    return np.where(valid, values, coarse)
