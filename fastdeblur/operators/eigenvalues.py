"""The eigenvalues Σ and Δ of eqs. B.1 and B.3, in the layout of a transform's coefficients."""

import functools
import math

import numpy as np

from ..kernels import per_mode
from ..kernels.lanes import WIDTH
from ..psf.invariant import PSF
from ..runtime import memory_cache, threads
from ..transforms.fourier import Transform, planned

_MOST_FOURIER_TERMS = 48  # for a wider PSF, one FFT costs less than the sums


def _angles(frequencies: np.ndarray, offsets: np.ndarray, period: int) -> np.ndarray:
    return np.multiply.outer(frequencies, offsets) % period * (2 * np.pi / period)


def _cosines(frequencies: np.ndarray, offsets: np.ndarray, length: int) -> np.ndarray:
    """The waves of a symmetric PSF, in which each offset but 0 stands for two samples."""
    waves = (2 * np.cos(np.arange(2 * length) * (np.pi / length)))[
        np.multiply.outer(frequencies, offsets) % (2 * length)
    ]
    waves[..., 0] = 1
    return waves


def _contract_leading(values: np.ndarray, bases: list[np.ndarray]) -> np.ndarray:
    """Apply one matrix along each axis but the last. This is small, and BLAS would leave threads spinning."""
    for axis, basis in enumerate(bases):
        stacked = np.moveaxis(values, axis, -1)
        values = np.moveaxis(np.einsum("kj,...j->...k", basis, stacked, optimize=basis.shape[1] > 128), -1, axis)
    return values.reshape(-1, values.shape[-1])


def blur_eigenvalues(psf: PSF, transform: Transform, workers: int) -> np.ndarray:
    """Σ, as sums of waves over the PSF's support; eq. B.4 would divide by numbers near zero.

    For the DCT these are the eigenvalues of the PSF's symmetric part. Values that are only rounding become 0.
    """
    *leading, length = transform.shape
    floor = 4 * np.finfo(np.float64).eps * np.abs(psf.values).sum()
    if transform.cosine:
        mean = psf.flip_mean
        quadrant = mean.values[tuple(slice(middle, None) for middle in mean.center)]
        offsets = [np.arange(size) for size in quadrant.shape]
        left = _contract_leading(quadrant, [_cosines(np.arange(n), offsets[i], n) for i, n in enumerate(leading)])
        right = _cosines(transform.frequencies, offsets[-1], length).swapaxes(1, 2)
    elif psf.values.shape[-1] <= _MOST_FOURIER_TERMS:
        offsets = psf.offsets
        waves = [np.exp(-1j * _angles(np.arange(n), offsets[i], n)) for i, n in enumerate(leading)]
        partial = _contract_leading(psf.values, waves)
        wave = np.exp(-1j * _angles(transform.frequencies[:, ::2], offsets[-1], length)).swapaxes(1, 2)
        left = np.hstack([partial.real, partial.imag])
        right = np.ascontiguousarray(np.hstack([wave, 1j * wave])).view(np.float64)
    else:
        return _by_fft(psf, transform, floor, workers)
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    values = memory_cache.aligned(transform.layout, transform.dtype)
    parts = transform.parts
    threads.for_each(
        lambda i: per_mode.sum_products(left, right[parts[i]], floor, values[parts[i]]), len(parts), workers
    )
    return values


def _by_fft(psf: PSF, transform: Transform, floor: float, workers: int) -> np.ndarray:
    wrapped = np.zeros(transform.shape)
    places = np.ix_(*(offset % n for offset, n in zip(psf.offsets, transform.shape, strict=True)))
    np.add.at(wrapped, places, psf.values)
    spectrum = planned(transform.shape, np.float64, False).half_spectrum(wrapped, workers) * math.sqrt(transform.size)
    return transform.from_natural(np.where(np.abs(spectrum) <= floor, 0, spectrum))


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
