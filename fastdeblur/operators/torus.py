"""An unknown boundary for one PSF: the frame is a corner of a larger, periodic scene."""

import numpy as np

from ..psf.kernel import PSF
from ..psf.width import extents
from ..transforms.fftw import fast_length
from .convolution import Convolution

_SEAM_PIXELS = 16  # beyond the PSF's reach, across which the periodic scene can join smoothly


def torus_shape(shape: tuple[int, ...], psf: PSF) -> tuple[int, ...]:
    """The scene's shape. It is part of the problem: another would change results by about 1e-3."""
    usual = [0 if n == size == 1 else size - 1 + _SEAM_PIXELS for n, size in zip(shape, psf.values.shape, strict=True)]
    if psf.padded:  # no pixel sees past the pad to the opposite face, except through the PSF's outermost wings
        usual = [
            pad and max(extent // 2, _SEAM_PIXELS // 2) for pad, extent in zip(usual, extents(psf.values), strict=True)
        ]
    pads = [given and max(given, own) for given, own in zip(psf.pads or usual, usual, strict=True)]
    return tuple(fast_length(n + pad) if pad else n for n, pad in zip(shape, pads, strict=True))


class TorusBlur(Convolution):
    """H, from the periodic scene to the frame: a periodic convolution whose output is cropped."""

    def __init__(self, shape: tuple[int, ...], psf: PSF, dtype: np.dtype, workers: int) -> None:
        super().__init__(torus_shape(shape, psf), psf, "periodic", dtype, workers)
        self.shape, self.frame = shape, tuple(map(slice, shape))
