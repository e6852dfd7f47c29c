"""The fastest way to convolve with one PSF."""

import numpy as np

from ..psf.grid import GridNodes
from ..psf.kernel import PSF
from .convolution import Convolution
from .overlap_add import OverlapAdd
from .protocol import BlurOperator

_MAX_BLOCKED_PSF_SIDE = 33  # for a small PSF on a large image, FFTs of blocks in the cache beat one of the whole
_MIN_BLOCKED_IMAGE_SIDE = 400


def convolution(psf: PSF, shape: tuple[int, ...], boundary: str, dtype: np.dtype, workers: int) -> BlurOperator:
    """Plan the products with H and Hᵀ."""
    if len(shape) == 2 and max(psf.values.shape) <= _MAX_BLOCKED_PSF_SIDE and min(shape) >= _MIN_BLOCKED_IMAGE_SIDE:
        one_node = GridNodes(psf.values[None, None], psf.center, (np.zeros(1), np.zeros(1)), "nearest", "image")
        return OverlapAdd(shape, one_node, boundary, dtype, workers)
    return Convolution(shape, psf, boundary, dtype, workers)
