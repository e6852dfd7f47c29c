"""Angular power spectra, correlations, and the effect of a restoration on them."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import ArrayLike

from ..common import checks
from ..common.options import QUADRATIC_PENALTIES
from ..operators.spectral.eigenvalues import laplacian_eigenvalues
from ..operators.spectral.tikhonov import Filter
from . import mode_power
from .mode_power import PIXEL_SIZE
from .wiener import beam_modes

_MODES_PER_BIN_WIDTH = 3  # default bins are wide enough for neighbours to be nearly independent


class PowerSpectrum(NamedTuple):
    """A binned angular power spectrum.

    Parameters
    ----------
    ell : ndarray
        The mean ℓ of each bin.
    cl : ndarray
        The mean C_ℓ in it.
    error : ndarray
        That mean's standard error, for a Gaussian sky.
    """

    ell: np.ndarray
    cl: np.ndarray
    error: np.ndarray


class _Bins:
    def __init__(self, shape: tuple[int, ...], pixel_size: float, edges: ArrayLike | None) -> None:
        self.ell = mode_power.multipoles(shape, pixel_size)
        if edges is None:
            nyquist = np.pi / mode_power.radians(pixel_size)
            edges = np.arange(0.5, min(shape) / 2, _MODES_PER_BIN_WIDTH) * 2 * nyquist / min(shape)
        limits = checks.finite_array(edges, "edges")
        if limits.ndim != 1 or limits.size < 2 or np.any(np.diff(limits) <= 0):
            raise ValueError(
                "edges must be two or more increasing values of ℓ; a map needs 8 pixels a side for one bin"
            )
        self._index = np.digitize(self.ell, limits).ravel()
        self._size = limits.size + 1
        self._copies = np.where(2 * np.arange(self.ell.shape[1]) % shape[1] == 0, 1, 2)
        self.counts = self._sum(np.ones(self.ell.shape))
        if not self.counts.all():
            raise ValueError("edges leave a bin with no Fourier mode of this map; use wider bins, or a lower top ℓ")

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._index, (values * self._copies).ravel(), self._size)[1:-1]

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self._sum(values) / self.counts


def _pair(image: ArrayLike, other: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    first = mode_power.checked_map(image)
    second = first if other is None else mode_power.checked_map(other, "other")
    if first.shape != second.shape:
        raise ValueError(f"other has shape {second.shape}, but must have the image's, {first.shape}")
    return first, second


def power_spectrum(
    image: ArrayLike,
    pixel_size: float = PIXEL_SIZE,
    edges: ArrayLike | None = None,
    *,
    other: ArrayLike | None = None,
    apodization: float = 0.25,
) -> PowerSpectrum:
    """Measure the binned angular power spectrum of a patch.

    Parameters
    ----------
    image : array_like
        The map.
    pixel_size : float, default 3.5
        A pixel's side in arcminutes.
    edges : array_like, optional
        The bins' limits in ℓ. By default the bins are three modes wide and reach the Nyquist frequency.
    other : array_like, optional
        A second map, for a cross-spectrum.
    apodization : float, default 0.25
        The fraction of each side over which the map fades out. That keeps the edges from leaking power, but smooths the
        spectrum over about two modes.

    Returns
    -------
    PowerSpectrum
        With its errors.
    """
    if checks.number(apodization, "apodization", zero_allowed=True) > 0.5:
        raise ValueError(f"apodization must be between 0 and 0.5, not {apodization}")
    maps = _pair(image, other)
    at_pixel_centres = (scipy.signal.windows.tukey(2 * n + 1, 2 * apodization)[1::2] for n in maps[0].shape)
    window = np.outer(*at_pixel_centres)
    bins = _Bins(maps[0].shape, pixel_size, edges)
    scale = mode_power.radians(pixel_size) / np.sqrt(np.sum(window**2))
    first, second = (scale * scipy.fft.rfft2((x - np.average(x, weights=window)) * window) for x in maps)
    cl = bins.mean((first * second.conj()).real)
    independent = bins.counts * np.mean(window**2) ** 2 / np.mean(window**4)
    variance = (cl**2 + bins.mean(np.abs(first) ** 2) * bins.mean(np.abs(second) ** 2)) / independent
    return PowerSpectrum(bins.mean(bins.ell), cl, np.sqrt(variance))


def correlation(image: ArrayLike, other: ArrayLike | None = None, max_lag: int = 15) -> np.ndarray:
    """Measure the correlation coefficient of ``image[p]`` and ``other[p + lag]``, without wrapping around.

    Parameters
    ----------
    image : array_like
        The map.
    other : array_like, optional
        A second map; by default the same.
    max_lag : int, default 15
        In pixels.

    Returns
    -------
    ndarray
        Of side ``2 · max_lag + 1``, with the lag (0, 0) in the middle.
    """
    first, second = (x - x.mean() for x in _pair(image, other))
    if checks.count(max_lag, "max_lag") >= min(first.shape):
        raise ValueError(f"max_lag must be less than the map's shorter side, {min(first.shape)}")
    if not (first.any() and second.any()):
        raise ValueError("image or other is constant, so its correlation is not defined")
    size = [scipy.fft.next_fast_len(n + max_lag, real=True) for n in first.shape]
    lags = np.arange(-max_lag, max_lag + 1)
    sums = scipy.fft.irfft2(scipy.fft.rfft2(first, size).conj() * scipy.fft.rfft2(second, size), size)
    pairs = np.outer(*(n - np.abs(lags) for n in first.shape))
    return sums[np.ix_(lags, lags)] / (pairs * first.std() * second.std())


def transfer_function(
    shape: tuple[int, int],
    psf: ArrayLike,
    lam: float,
    pixel_size: float = PIXEL_SIZE,
    edges: ArrayLike | None = None,
    *,
    penalty: str = "laplacian",
) -> tuple[np.ndarray, np.ndarray]:
    """Compute what a restoration does to a spectrum, in the bins of ``power_spectrum``.

    Parameters
    ----------
    shape : sequence of int
        The map's rows and columns.
    psf : array_like
        The beam.
    lam : float
        The λ of the restoration.
    pixel_size : float, default 3.5
        A pixel's side in arcminutes.
    edges : array_like, optional
        The bins' limits in ℓ. By default the bins are three modes wide and reach the Nyquist frequency.
    penalty : {"laplacian", "identity"}, default "laplacian"
        As in ``deblur``.

    Returns
    -------
    signal : ndarray
        The factor on C_ℓ in the restored map's spectrum.
    noise : ndarray
        The factor on σ² in it, where σ is the white noise in a pixel.

    Notes
    -----
    So ``(measured - noise * sigma**2) / signal`` estimates the sky's spectrum.
    """
    rows, columns = patch = mode_power.patch_shape(shape)
    power = np.abs(beam_modes(psf, patch)) ** 2
    bins = _Bins(patch, pixel_size, edges)
    penalty_power = np.ones(power.shape)
    if checks.choice(penalty, "penalty", QUADRATIC_PENALTIES) == "laplacian":
        down, across = (
            laplacian_eigenvalues(np.arange(k), n) for k, n in zip(power.shape, (rows, columns), strict=True)
        )
        penalty_power = np.add.outer(down, across) ** 2
    restoring = Filter(power, penalty_power, checks.number(lam, "lam"))
    return bins.mean(restoring.fitted**2), bins.mean(restoring.variance) * mode_power.radians(pixel_size) ** 2
