"""From a checked ``psf`` argument to its operator."""

import numpy as np

from ..psf.grid import Field
from ..psf.model import Model
from ..psf.separable import SeparableBlur
from .convolution import Convolution
from .kronecker_product import KroneckerProduct
from .overlap_add import TiledBlur
from .protocol import Blur

# For a small PSF on a large image, tiles that stay in the cache beat one FFT of the whole.
_WIDEST_TILED_PSF, _LEAST_TILED_SIDE = 33, 400


def operator_for(model: Model, shape: tuple[int, ...], boundary: str, dtype: np.dtype, workers: int) -> Blur:
    """Plan the products with H and Hᵀ."""
    if isinstance(model, SeparableBlur):
        return KroneckerProduct([model.a, model.b], dtype)
    if isinstance(model, Field):
        return TiledBlur(shape, model, boundary, dtype, workers)
    if len(shape) == 2 and max(model.values.shape) <= _WIDEST_TILED_PSF and min(shape) >= _LEAST_TILED_SIDE:
        one_node = Field(model.values[None, None], model.center, (np.zeros(1), np.zeros(1)), "nearest", "image")
        return TiledBlur(shape, one_node, boundary, dtype, workers)
    return Convolution(shape, model, boundary, dtype, workers)
