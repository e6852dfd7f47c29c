"""The power of a stationary field in each Fourier mode of a patch, in the order of ``scipy.fft.rfft2``.

The power of white noise is its variance in one pixel.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..common import checks

#: The paper's pixel, in arcminutes.
PIXEL_SIZE = 3.5
#: In pixels. The paper does not state it; this value was inferred from the λ in its Table 2.
CORRELATION_LENGTH = 12.5


def patch_shape(shape: Sequence[int]) -> tuple[int, ...]:
    """``shape``, checked to be that of a 2-D map."""
    lengths = checks.image_shape(shape)
    if len(lengths) != 2:
        raise ValueError(f"a map must be 2-D, but the shape is {lengths}")
    return lengths


def checked_map(image: ArrayLike, name: str = "image") -> np.ndarray:
    """A float64 copy of a finite 2-D map."""
    values = checks.finite_array(image, name)
    patch_shape(values.shape)
    return values


def radians(pixel_size: float) -> float:
    """A pixel's side, from arcminutes."""
    return math.radians(checks.number(pixel_size, "pixel_size") / 60)


def multipoles(shape: Sequence[int], pixel_size: float) -> np.ndarray:
    """ℓ = 2π |frequency| of each mode."""
    rows, columns = patch_shape(shape)
    return np.hypot(scipy.fft.fftfreq(rows)[:, None], scipy.fft.rfftfreq(columns)) * (2 * np.pi / radians(pixel_size))


def cl_power(shape: Sequence[int], cl: ArrayLike, pixel_size: float = PIXEL_SIZE) -> np.ndarray:
    """Compute the power in each Fourier mode of a patch, for an angular spectrum.

    Parameters
    ----------
    shape : sequence of int
        The map's rows and columns.
    cl : array_like
        C_ℓ, indexed by ℓ from 0, and taken as 0 past its end.
    pixel_size : float, default 3.5
        A pixel's side in arcminutes.

    Returns
    -------
    ndarray
        In the order of ``scipy.fft.rfft2``. The power of white noise is its variance in one pixel.
    """
    spectrum = checks.finite_array(cl, "cl")
    if spectrum.ndim != 1 or spectrum.min() < 0:
        raise ValueError("cl must be a 1-D array of values that are not negative, indexed by ℓ from 0")
    return (
        np.interp(multipoles(shape, pixel_size), np.arange(spectrum.size), spectrum, right=0) / radians(pixel_size) ** 2
    )


def distances(shape: Sequence[int]) -> np.ndarray:
    """Each pixel's distance from pixel (0, 0) on a torus."""
    return np.hypot(*np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in patch_shape(shape))))


def power_of(covariance: np.ndarray) -> np.ndarray:
    """The power in each mode for a covariance on a torus. One that does not quite fit the torus is clipped."""
    return np.maximum(scipy.fft.rfft2(covariance).real, 0)


def exponential_power(shape: Sequence[int], correlation_length: float = CORRELATION_LENGTH) -> np.ndarray:
    """Compute the power in each mode for unit variance and the correlation ``exp(-distance / correlation_length)``.

    Parameters
    ----------
    shape : sequence of int
        The map's rows and columns.
    correlation_length : float, default 12.5
        In pixels.

    Returns
    -------
    ndarray
        In the order of ``scipy.fft.rfft2``. The power of white noise is its variance in one pixel.
    """
    return power_of(np.exp(-distances(shape) / checks.number(correlation_length, "correlation_length")))
