"""The Wiener filter, the paper's benchmark."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..blurs.argument import checked_blur
from ..common import checks
from ..operators.spectral.eigenvalues import transfer_function
from ..operators.spectral.tikhonov import Filter
from . import mode_power


def beam_modes(psf: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """One PSF's transfer function on a map of ``shape``, in the order of ``rfft2``."""
    if (kernel := checked_blur(psf, shape).psf) is None:
        raise TypeError("psf must be a single array here, because a varying blur has no transfer function")
    return transfer_function(kernel, shape)


def wiener_filter(image: ArrayLike, psf: ArrayLike, power: ArrayLike, sigma: float) -> np.ndarray:
    """Restore a map whose spectrum is known, with periodic boundaries as in §5.

    Parameters
    ----------
    image : array_like
        The observed map.
    psf : array_like
        The beam.
    power : array_like
        The sky's power in each mode, from ``cl_power`` or ``exponential_power``.
    sigma : float
        The standard deviation of the white noise.

    Returns
    -------
    ndarray
        The restored map.
    """
    data = mode_power.checked_map(image)
    signal = checks.finite_array(power, "power")
    beam = beam_modes(psf, data.shape)
    if signal.shape != beam.shape:
        raise ValueError(f"power has shape {signal.shape}, but must be {beam.shape}; see cl_power")
    gain = beam.conj() * signal * Filter(np.abs(beam) ** 2 * signal, 1, checks.number(sigma, "sigma")).inverse
    return scipy.fft.irfft2(gain * scipy.fft.rfft2(data), data.shape)
