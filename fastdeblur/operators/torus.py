"""An unknown boundary for one PSF: the frame is a corner of a larger, periodic scene."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..psf.invariant import PSF
from ..transforms.fftw import fast_length
from ..transforms.fourier import planned
from .convolution import scale_modes
from .eigenvalues import blur_eigenvalues

_SEAM = 16  # pixels beyond the PSF's reach, across which the periodic scene can join smoothly


def torus_shape(shape: tuple[int, ...], psf: PSF) -> tuple[int, ...]:
    """The scene's shape. It is part of the problem: another would change results by about 1e-3."""
    axes = zip(shape, psf.values.shape, strict=True)
    return tuple(1 if n == size == 1 else fast_length(n + size - 1 + _SEAM) for n, size in axes)


def with_pad(psf: PSF, pads: Sequence[int]) -> PSF:
    """The PSF with zeros added, so that the torus is longer than the frame by at least these ``pads``."""
    extra = [(0, max(pad - _SEAM + 1 - size, 0)) for pad, size in zip(pads, psf.values.shape, strict=True)]
    return dataclasses.replace(psf, values=np.pad(psf.values, extra))


class TorusBlur:
    """H, from the periodic scene to the frame."""

    def __init__(self, shape: tuple[int, ...], psf: PSF, workers: int) -> None:
        self.shape, self.scene_shape, self.frame = shape, torus_shape(shape, psf), tuple(map(slice, shape))
        self._transform = planned(self.scene_shape, np.float64, cosine=False)
        self._eigenvalues = blur_eigenvalues(psf, self._transform, workers)

    def apply(self, scene: np.ndarray, workers: int) -> np.ndarray:
        return scale_modes(self._transform, self._eigenvalues, scene, np.empty(self.shape), workers, paired=True)

    def adjoint(self, image: np.ndarray, workers: int) -> np.ndarray:
        out = np.empty(self.scene_shape)
        return scale_modes(self._transform, self._eigenvalues, image, out, workers, paired=True, adjoint=True)
