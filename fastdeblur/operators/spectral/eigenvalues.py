"""The eigenvalues Σ and Δ of eqs. B.1 and B.3, in the layout of a transform's coefficients."""

import functools
import math

import numpy as np

from ...kernels import per_mode
from ...kernels.lanes import WIDTH
from ...psf.kernel import PSF
from ...runtime import memory_cache, threads
from ...transforms.fourier import Transform, planned

_EPSILON = float(np.finfo(np.float64).eps)
_MAX_PRODUCTS_WITHOUT_BLAS = 1 << 23  # below this, BLAS saves little and leaves its threads spinning
_MAX_FOURIER_TERMS = 48  # along a row, and its square in all; for a larger PSF, one FFT costs less than the sums


def _waves(offsets: np.ndarray, frequencies: np.ndarray, length: int) -> np.ndarray:
    """exp(-2πi · offset · frequency / length) for every pair, from one table of the roots of unity."""
    return np.exp(np.arange(length) * (-2j * np.pi / length))[np.multiply.outer(offsets, frequencies) % length]


def _cosines(offsets: np.ndarray, frequencies: np.ndarray, length: int) -> np.ndarray:
    """The waves of a symmetric PSF, in which each offset but 0 stands for two samples."""
    waves = (2 * np.cos(np.arange(2 * length) * (np.pi / length)))[
        np.multiply.outer(offsets, frequencies) % (2 * length)
    ]
    waves[0] = 1
    return waves


def _summed(values: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Contract the first axes of both arrays."""
    if values.size * waves[0].size > _MAX_PRODUCTS_WITHOUT_BLAS:
        return np.tensordot(values, waves, (0, 0))
    if np.iscomplexobj(values):
        return _summed(values.real, waves) + 1j * _summed(values.imag, waves)
    floats = np.einsum("jm,jk->mk", values.reshape(len(values), -1), waves.reshape(len(waves), -1).view(np.float64))
    return floats.view(waves.dtype).reshape(*values.shape[1:], *waves.shape[1:])


def blur_eigenvalues(psf: PSF, transform: Transform, workers: int) -> np.ndarray:
    """Σ, as sums of waves over the PSF's support; eq. B.4 would divide by numbers near zero.

    For the DCT these are the eigenvalues of the PSF's symmetric part. Values at the level of rounding become 0.
    """
    *leading, length = transform.shape
    floor = 4 * _EPSILON * np.abs(psf.values).sum()
    if transform.cosine:
        mean = psf.flip_mean
        quadrant = mean.values[tuple(slice(middle, None) for middle in mean.center)]
        psf = PSF(quadrant, (0,) * quadrant.ndim, psf.rounding)
    waves, frequencies = (
        (_cosines, transform.frequencies) if transform.cosine else (_waves, transform.frequencies[:, ::2])
    )
    left, last = psf.values, None
    if psf.rounding <= _EPSILON and psf.factors is not None and leading:  # then one product a mode is enough
        left = functools.reduce(np.multiply.outer, psf.factors[:-1])[..., None]
        last = psf.factors[-1][:, None]
    elif not transform.cosine and (left.shape[-1] > _MAX_FOURIER_TERMS or left.size > _MAX_FOURIER_TERMS**2):
        return _by_fft(psf, transform, floor, workers)
    for offsets, n in zip(psf.offsets, leading, strict=False):
        left = _summed(left, waves(offsets, np.arange(n), n))
    left = left.reshape(len(left), -1)
    right = waves(psf.offsets[-1], frequencies, length)
    right = right if last is None else _summed(last, right)
    if not transform.cosine:
        left = np.concatenate([left.real, left.imag])
        right = np.concatenate([right, 1j * right]).view(np.float64)
    left = np.ascontiguousarray(left.T)
    right = np.ascontiguousarray(right.swapaxes(0, 1))
    values = memory_cache.aligned(transform.layout, transform.dtype)
    parts = transform.parts
    threads.for_each(
        lambda i: per_mode.sum_products(left, right[parts[i]], floor, values[parts[i]]), len(parts), workers
    )
    return values


def _by_fft(psf: PSF, transform: Transform, floor: float, workers: int) -> np.ndarray:
    values = memory_cache.aligned(transform.layout, transform.dtype)
    transform.forward(psf.wrapped(transform.shape, transform.dtype), values, workers)
    scales = np.sqrt(transform.size / np.maximum(2 * transform.counts, 1)).astype(transform.dtype)
    for strip, scale in zip(values, scales, strict=True):
        strip *= scale
        np.putmask(strip, np.abs(strip) <= float(floor), 0)
    return values


def transfer_function(psf: PSF, shape: tuple[int, ...], workers: int = 1) -> np.ndarray:
    """Σ of eq. B.1, in the order of ``scipy.fft.rfftn``."""
    transform = planned(shape, np.float64, cosine=False)
    return transform.to_natural(blur_eigenvalues(psf, transform, workers))


def laplacian_eigenvalues(frequencies: np.ndarray, period: int) -> np.ndarray:
    """Eigenvalues of the stencil (-1, 2, -1). Those of eq. 14 are their sums over the axes."""
    return (2 * np.sin(np.pi * frequencies / period)) ** 2


def penalty_eigenvalues(penalty: str, transform: Transform) -> tuple[np.ndarray, np.ndarray]:
    """Δ as two terms, ``δ = by_row[row] + by_column[strip]``."""
    *leading, length = transform.shape
    if penalty == "identity":
        return identity_eigenvalues(transform.layout, transform.dtype)
    stretch = 2 if transform.cosine else 1
    terms = [laplacian_eigenvalues(np.arange(n), stretch * n) for n in leading]
    by_row = np.reshape(functools.reduce(np.add.outer, terms, np.zeros(1)), math.prod(leading))
    by_column = laplacian_eigenvalues(transform.frequencies, stretch * length)
    return by_row.astype(transform.dtype), by_column.astype(transform.dtype)


def identity_eigenvalues(layout: tuple[int, int, int], dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """Δ = I, in the form of ``penalty_eigenvalues``."""
    return np.ones(layout[1], dtype), np.zeros((layout[0], WIDTH), dtype)
