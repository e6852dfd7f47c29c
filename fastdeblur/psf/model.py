"""What every kind of ``psf`` argument has in common."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..common import checks
from .grid import Field, PSFGrid
from .invariant import PSF, checked_psf
from .separable import SeparableBlur

PSFLike = ArrayLike | PSFGrid | SeparableBlur
Model = PSF | Field | SeparableBlur


def checked_model(psf: PSFLike, shape: tuple[int, ...], center: Sequence[int] | None, normalize: bool) -> Model:
    """Check a ``psf`` argument against the shape of the image. The result shares no memory with it."""
    axes = 2 if isinstance(psf, PSFGrid | SeparableBlur) else checks.real_array(psf, "psf").ndim
    if axes != len(shape):
        advice = "give the psf one axis for each of the image's"
        if axes < len(shape):
            advice = "pass channel_axis= for colour channels, or use Deblurrer.batch for a stack of frames"
        raise ValueError(f"psf is {axes}-D but the image has shape {shape}; {advice}")
    if isinstance(psf, PSFGrid):
        return Field.of(psf, shape, center, normalize)
    if not isinstance(psf, SeparableBlur):
        return checked_psf(psf, center, normalize)
    if center is not None:
        raise ValueError("center has no meaning for a SeparableBlur, whose matrices place the blur; leave it out")
    if (len(psf.a), len(psf.b)) != shape:
        raise ValueError(f"psf is a SeparableBlur for shape {len(psf.a), len(psf.b)}, but the image's is {shape}")
    return SeparableBlur(psf.a, psf.b)


def flux_gain(model: Model) -> float:
    """The most that the blur multiplies a scene by: 1 for a normalised PSF without negative values."""
    if isinstance(model, SeparableBlur):
        return float(np.prod([np.abs(matrix).sum(1).mean() for matrix in (model.a, model.b)]))
    return float(np.abs((model if isinstance(model, PSF) else model.mean).values).sum())


def bandwidth(model: Model) -> float:
    """The share of white noise's variance that a blur of gain 1 passes: one over the PSF's area in pixels."""
    if isinstance(model, SeparableBlur):
        return float(np.prod([np.sum(m**2) / np.sum(np.abs(m).sum(1) ** 2) for m in (model.a, model.b)]))
    kernels = model.values[None] if isinstance(model, PSF) else model.psfs.reshape(-1, *model.psfs.shape[2:])
    return float(np.mean([np.sum(kernel**2) / np.abs(kernel).sum() ** 2 for kernel in kernels]))


def _mean_lags(matrix: np.ndarray) -> np.ndarray:
    """The mean autocorrelation of a matrix's columns, out to its last lag that matters."""
    size = 2 * len(matrix)
    lags = scipy.fft.irfft(np.mean(np.abs(scipy.fft.rfft(matrix, size, axis=0)) ** 2, axis=1), size)[: len(matrix)]
    lags = lags[: np.flatnonzero(np.abs(lags) > 1e-13 * lags[0])[-1] + 1]
    return np.concatenate([lags[:0:-1], lags])


def mean_autocorrelation(model: Model) -> PSF:
    """The kernel of the space-invariant matrix nearest to HᵀH."""
    if isinstance(model, SeparableBlur):
        lags = np.outer(_mean_lags(model.a), _mean_lags(model.b))
    else:
        kernels = model.psfs.reshape(-1, *model.psfs.shape[2:]) if isinstance(model, Field) else model.values[None]
        size = [2 * length - 1 for length in kernels.shape[1:]]
        power = sum(np.abs(scipy.fft.rfftn(kernel, size)) ** 2 for kernel in kernels) / len(kernels)
        lags = scipy.fft.fftshift(scipy.fft.irfftn(power, size))
    return PSF(lags, tuple(length // 2 for length in lags.shape))
