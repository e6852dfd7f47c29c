"""An unknown boundary for one PSF: the frame is a corner of a larger, periodic scene."""

import numpy as np

from ..psf.kernel import PSF
from ..transforms.fftw import fast_length
from ..transforms.fourier import planned
from .convolution import scale_modes
from .spectral.eigenvalues import blur_eigenvalues

_SEAM = 16  # pixels beyond the PSF's reach, across which the periodic scene can join smoothly


def torus_shape(shape: tuple[int, ...], psf: PSF) -> tuple[int, ...]:
    """The scene's shape. It is part of the problem: another would change results by about 1e-3."""
    usual = [0 if n == size == 1 else size - 1 + _SEAM for n, size in zip(shape, psf.values.shape, strict=True)]
    pads = [given and max(given, own) for given, own in zip(psf.pads or usual, usual, strict=True)]
    return tuple(fast_length(n + pad) if pad else n for n, pad in zip(shape, pads, strict=True))


class TorusBlur:
    """H, from the periodic scene to the frame."""

    def __init__(self, shape: tuple[int, ...], psf: PSF, workers: int) -> None:
        self.shape = shape
        self.scene_shape = torus_shape(shape, psf)
        self.frame = tuple(map(slice, shape))
        self._transform = planned(self.scene_shape, np.float64, cosine=False)
        self._eigenvalues = blur_eigenvalues(psf, self._transform, workers)

    def apply(self, scene: np.ndarray, workers: int) -> np.ndarray:
        return scale_modes(self._transform, self._eigenvalues, scene, np.empty(self.shape), workers, paired=True)

    def adjoint(self, image: np.ndarray, workers: int) -> np.ndarray:
        out = np.empty(self.scene_shape)
        return scale_modes(self._transform, self._eigenvalues, image, out, workers, paired=True, adjoint=True)
