"""Differences and convolutions on a periodic frame, in float32."""

from collections.abc import Sequence

import numpy as np
import scipy  # which imports its subpackages when they are first used


def gradient(image: np.ndarray) -> np.ndarray:
    """The forward differences along the last two axes, stacked along a new first axis."""
    return np.stack([np.roll(image, -1, axis) - image for axis in (-2, -1)])


def has_gradient(is_valid: np.ndarray) -> np.ndarray:
    """Which values of ``gradient`` come from two valid pixels."""
    return np.stack([is_valid & np.roll(is_valid, -1, axis) for axis in (-2, -1)])


def frequencies(shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of ``rfft2`` in radians a pixel, as a column and a row."""
    return 2 * np.pi * np.fft.fftfreq(shape[0])[:, None], 2 * np.pi * np.fft.rfftfreq(shape[1])


def gradient_power(shape: Sequence[int]) -> np.ndarray:
    """The factor by which ``gradient`` multiplies the power of each mode of ``rfft2``."""
    down, across = frequencies(shape)
    return (4 - 2 * np.cos(down) - 2 * np.cos(across)).astype(np.float32)


def power(modes: np.ndarray) -> np.ndarray:
    """The squared magnitude."""
    return modes.real**2 + modes.imag**2


def around_origin(shape: Sequence[int]) -> tuple[np.ndarray, ...]:
    """The index of a window of this shape whose centre is at the origin of a periodic frame."""
    return np.ix_(*(np.arange(length) - length // 2 for length in shape))


def transfer(psf: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The ``rfft2`` of a PSF on a frame of this shape. A larger one wraps around."""
    frame = np.zeros(shape, np.float32)
    np.add.at(
        frame,
        tuple(at % length for at, length in zip(around_origin(psf.shape), shape, strict=True)),
        psf.astype(np.float32),
    )
    return scipy.fft.rfft2(frame)


def extended(image: np.ndarray, is_valid: np.ndarray, margin: int) -> tuple[np.ndarray, np.ndarray]:
    """Both arrays with at least ``margin`` more rows and columns, which are invalid and join the opposite edges."""
    for axis in (0, 1):
        count = scipy.fft.next_fast_len(image.shape[axis] + margin, real=True) - image.shape[axis]
        ramp = np.expand_dims(np.linspace(0, 1, count + 2, dtype=np.float32)[1:-1], 1 - axis)
        image = np.concatenate([image, image.take([-1], axis) * (1 - ramp) + image.take([0], axis) * ramp], axis)
    return image, np.pad(is_valid, [(0, new - old) for new, old in zip(image.shape, is_valid.shape, strict=True)])
