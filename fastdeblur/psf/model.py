"""What every kind of ``psf`` argument has in common."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..transforms.fftw import fast_length
from .centring import Center
from .grid import Field, PSFGrid
from .kernel import PSF, checked_psf
from .separable import SeparableBlur

PSFLike = ArrayLike | PSFGrid | SeparableBlur
Model = PSF | Field | SeparableBlur

_ORDINARY_OCTAVES = 8


def checked_model(psf: PSFLike, shape: tuple[int, ...], center: Center, normalize: bool) -> Model:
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


def near_unit_gain(model: Model) -> tuple[Model, float]:
    """The model over a power of two that brings its gain near 1, and that factor. Squares then stay in range."""
    if not isinstance(model, SeparableBlur):
        exponent = round(math.log2(flux_gain(model) or 1))
        if abs(exponent) < _ORDINARY_OCTAVES:
            return model, 1.0
        if isinstance(model, PSF):
            return dataclasses.replace(model, values=model.values / 2.0**exponent), 2.0**exponent
        return dataclasses.replace(model, psfs=model.psfs / 2.0**exponent), 2.0**exponent
    factors = [2.0 ** round(math.log2(np.abs(matrix).sum(1).mean())) for matrix in (model.a, model.b)]
    return SeparableBlur(model.a / factors[0], model.b / factors[1]), math.prod(factors)


def central_psf(model: Model, shape: tuple[int, ...]) -> PSF:
    """The PSF at the middle of an image."""
    if isinstance(model, PSF):
        return model
    middle = tuple(length // 2 for length in shape)
    if isinstance(model, SeparableBlur):
        columns = (matrix[:, np.abs(matrix).sum(0).argmax()] for matrix in (model.a, model.b))
        central = np.outer(model.a[:, middle[0]], model.b[:, middle[1]])
        return PSF(central if central.any() else np.outer(*columns), middle)
    down, across = (model.weights(axis, np.array([place]))[:, 0] for axis, place in enumerate(middle))
    return PSF(np.einsum("i,j,ijkl->kl", down, across, model.psfs), model.center)


def local_psfs(model: Model, shape: tuple[int, ...]) -> list[PSF]:
    """The PSFs that stand for the whole field: a grid's nodes, or else the central one."""
    if isinstance(model, Field):
        return [PSF(values, model.center) for values in model.psfs.reshape(-1, *model.psfs.shape[2:])]
    return [central_psf(model, shape)]


def _mean_lags(matrix: np.ndarray) -> np.ndarray:
    """The mean autocorrelation of a matrix's columns, out to its last lag that matters."""
    size = 2 * len(matrix)
    lags = np.fft.irfft(np.mean(np.abs(np.fft.rfft(matrix, size, axis=0)) ** 2, axis=1), size)[: len(matrix)]
    lags = lags[: np.flatnonzero(np.abs(lags) > 1e-13 * lags[0])[-1] + 1]
    return np.concatenate([lags[:0:-1], lags])


def mean_autocorrelation(model: Model) -> PSF:
    """The kernel of the space-invariant matrix nearest to HᵀH."""
    if isinstance(model, SeparableBlur):
        lags = np.outer(_mean_lags(model.a), _mean_lags(model.b))
    else:
        kernels = model.psfs.reshape(-1, *model.psfs.shape[2:]) if isinstance(model, Field) else model.values[None]
        size = [fast_length(2 * length - 1) for length in kernels.shape[1:]]
        axes = range(kernels.ndim - 1)
        power = np.mean([np.abs(np.fft.rfftn(kernel, size, axes)) ** 2 for kernel in kernels], axis=0)
        lags = np.fft.irfftn(power, size, axes)[np.ix_(*(np.arange(1 - n, n) for n in kernels.shape[1:]))]
    return PSF(lags, tuple(length // 2 for length in lags.shape))
