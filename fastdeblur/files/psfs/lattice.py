"""PSFs and targets on the lattice of one colour of a mosaic, whose pixels are ``steps`` of the file's apart."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...observation.kernel import Kernel
from ...psf.kernel import checked_psf
from ...psf.resample import resampled
from ...psf.target import Target

_LEAST_SHARE = 0.5  # of the flux that a smooth PSF has on the lattice; a thin streak between its rows has less


def _sampled(values: np.ndarray, center: Sequence[int], steps: Sequence[int]) -> tuple[np.ndarray, tuple[int, ...]]:
    """The values and their centre. A colour's pixels are no larger than the file's, so nothing is binned."""
    axes = tuple(range(-len(steps), 0))
    key: Any = (..., *(slice(at % step, None, step) for at, step in zip(center, steps, strict=True)))
    taken = values[key]
    flux, found = values.sum(axes, keepdims=True), taken.sum(axes, keepdims=True)
    if np.all(found * np.prod(steps) > _LEAST_SHARE * flux):
        return taken * (flux / found), tuple(at // step for at, step in zip(center, steps, strict=True))
    binned = resampled(values.astype(float), center, steps)
    return binned, tuple(length // 2 for length in binned.shape[-len(steps) :])


def kernel_on(kernel: Kernel, steps: Sequence[int]) -> Kernel:
    """From the file's pixels to the lattice."""
    center = kernel.center or [length // 2 for length in kernel.values.shape[-len(steps) :]]
    values, middle = _sampled(kernel.values, center, steps)
    return dataclasses.replace(kernel, values=values, center=middle, step=steps[-1])


def on_file_pixels(values: np.ndarray, steps: Sequence[int]) -> np.ndarray:
    """From the lattice to the file's pixels, for PSFs whose centre is their middle."""
    return resampled(values, [length // 2 for length in values.shape[-len(steps) :]], [1 / step for step in steps])


def scaled(target: Target, factors: Sequence[float]) -> Target:
    """A Gaussian target with its widths multiplied."""
    return Target.gaussian(np.multiply(target.widths or (), factors).tolist(), target.angle, target.automatic)


def target_on(target: Target, steps: Sequence[int]) -> Target:
    """From the file's pixels to the lattice."""
    if target.widths:
        return scaled(target, [1 / step for step in steps])
    return Target(checked_psf(*_sampled(target.psf.values, target.psf.center, steps), False))
