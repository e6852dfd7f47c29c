"""Observing a sky through a beam, and bringing channels to one resolution."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..api.deblurrer import deblur
from ..api.forward import blur
from ..blurs.argument import PSFLike
from ..common import checks
from ..psf.models.profiles import gaussian_psf
from . import mode_power
from .mode_power import PIXEL_SIZE
from .skies import Seed

_GHZ_PER_CMB_KT = 56.79  # k T / h at 2.7255 K


class Channel(NamedTuple):
    """One frequency channel of an instrument.

    Parameters
    ----------
    frequency : float
        In GHz.
    fwhm : float
        The beam's, in arcminutes.
    noise : float
        In a pixel of 3.5 arcminutes, in mK of antenna temperature.
    """

    frequency: float
    fwhm: float
    noise: float

    def psf(self, pixel_size: float = PIXEL_SIZE) -> np.ndarray:
        """Sample the Gaussian beam.

        Parameters
        ----------
        pixel_size : float, default 3.5
            A pixel's side in arcminutes.

        Returns
        -------
        ndarray
            The PSF, of sum 1.
        """
        return gaussian_psf(self.fwhm / checks.number(pixel_size, "pixel_size"))

    def sigma(self, pixel_size: float = PIXEL_SIZE) -> float:
        """Compute the noise in one pixel.

        Parameters
        ----------
        pixel_size : float, default 3.5
            A pixel's side in arcminutes.

        Returns
        -------
        float
            In mK of thermodynamic temperature, the unit of ``gaussian_sky``.
        """
        x = self.frequency / _GHZ_PER_CMB_KT
        return self.noise * (2 * math.sinh(x / 2) / x) ** 2 * PIXEL_SIZE / checks.number(pixel_size, "pixel_size")


#: The nominal Planck-LFI channels of §6.
LFI_CHANNELS = (
    Channel(30, 33, 0.042),
    Channel(44, 23, 0.049),
    Channel(70, 14, 0.042),
    Channel(100, 10, 0.043),
)


class Observation(NamedTuple):
    """A patch of sky, and what an instrument makes of it.

    Parameters
    ----------
    truth : ndarray
        The sky as it is.
    blurred : ndarray
        The sky through the beam.
    image : ndarray
        That, with white noise.
    sigma : float
        The noise's standard deviation.
    """

    truth: np.ndarray
    blurred: np.ndarray
    image: np.ndarray
    sigma: float


def observe(
    sky: ArrayLike,
    psf: PSFLike,
    shape: Sequence[int],
    *,
    sigma: float | None = None,
    snr: float | None = None,
    rng: Seed = None,
) -> Observation:
    """Blur a larger sky, crop its middle and add noise, so that no boundary model is right.

    Parameters
    ----------
    sky : array_like
        A map that exceeds ``shape`` by the PSF's reach.
    psf : array_like or PSFGrid
        The beam. A grid's positions count from the corner of ``sky``.
    shape : sequence of int
        The map's rows and columns.
    sigma, snr : float, optional
        Give one: the noise's standard deviation, or the blurred patch's over it.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    Observation
        The patch at each stage.
    """
    scene = mode_power.checked_map(sky, "sky")
    patch = mode_power.patch_shape(shape)
    if (sigma is None) == (snr is None):
        raise ValueError("give the noise level as either sigma or snr")
    kernel = np.shape(getattr(psf, "psfs", psf))[-2:] or (1, 1)  # type: ignore[arg-type]
    needed = tuple(n + size // 2 * 2 for n, size in zip(patch, kernel, strict=True))
    if np.any(np.less(scene.shape, needed)):
        raise ValueError(f"sky has shape {scene.shape}, but must be at least {needed} to cover the PSF's reach")
    window = tuple(slice((whole - n) // 2, (whole + n) // 2) for whole, n in zip(scene.shape, patch, strict=True))
    blurred = blur(scene, psf, "zero")[window].copy()
    level = (
        checks.number(sigma, "sigma", zero_allowed=True) if snr is None else blurred.std() / checks.number(snr, "snr")
    )
    return Observation(scene[window].copy(), blurred, np.random.default_rng(rng).normal(blurred, level), float(level))


def common_resolution(
    maps: Sequence[ArrayLike],
    fwhms: Sequence[float],
    target: float | None = None,
    pixel_size: float = PIXEL_SIZE,
    **options: Any,
) -> list[np.ndarray]:
    """Bring maps with Gaussian beams to one beam (eq. 23).

    Parameters
    ----------
    maps : sequence of array_like
        One map for each channel.
    fwhms : sequence of float
        Their beams, in arcminutes.
    target : float, optional
        The common beam; by default the widest.
    pixel_size : float, default 3.5
        A pixel's side in arcminutes.
    **options : dict
        Passed to ``deblur``.

    Returns
    -------
    list of ndarray
        The maps at that beam.

    Warns
    -----
    DeblurWarning
        If a map cannot reach the target.

    See Also
    --------
    fastdeblur.match : The same for any beams, with the variances and the responses.
    """
    if len(maps) != len(fwhms) or not len(maps):
        raise ValueError(f"maps and fwhms must list the same channels, but have {len(maps)} and {len(fwhms)}")
    pixel = checks.number(pixel_size, "pixel_size")
    widths = [checks.number(fwhm, "fwhms") / pixel for fwhm in fwhms]
    goal = max(widths) if target is None else checks.number(target, "target") / pixel

    images = (mode_power.checked_map(image, "maps") for image in maps)
    return [
        image if width == goal else deblur(image, gaussian_psf(width), target=goal, **options).image
        for image, width in zip(images, widths, strict=True)
    ]
