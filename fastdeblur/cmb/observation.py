"""Observing a sky through a beam, and bringing channels to one resolution."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..api.deblurrer import deblur
from ..api.forward import blur
from ..common import checks
from ..psf.model import PSFLike
from ..psf.profiles import gaussian_psf
from . import mode_power
from .mode_power import PIXEL_SIZE
from .skies import Seed

_GHZ_PER_CMB_KT = 56.79  # k T / h at 2.7255 K


class Channel(NamedTuple):
    """A frequency in GHz, the beam's FWHM in arcminutes, and the noise in a 3.5′ pixel in mK of antenna temperature."""

    frequency: float
    fwhm: float
    noise: float

    def psf(self, pixel_size: float = PIXEL_SIZE) -> np.ndarray:
        """The Gaussian beam on pixels of this size."""
        return gaussian_psf(self.fwhm / checks.number(pixel_size, "pixel_size"))

    def sigma(self, pixel_size: float = PIXEL_SIZE) -> float:
        """The noise in a pixel of this size, in mK of thermodynamic temperature, the unit of ``gaussian_sky``."""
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
    """A patch of sky: as it is, blurred, and blurred with white noise of standard deviation ``sigma``."""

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
    """Blur a larger ``sky``, crop its middle to ``shape``, and add noise, so that no boundary model is right.

    Give the noise as ``sigma``, or as ``snr``, the blurred patch's standard deviation over the noise's.
    A ``PSFGrid``'s positions count from the corner of ``sky``.
    """
    scene, patch = mode_power.checked_map(sky, "sky"), mode_power.patch_shape(shape)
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


def _gaussian_of_variance(fwhm: float) -> np.ndarray:
    """The discrete Gaussian, whose variance is right even when it is narrower than a pixel."""
    from scipy.special import ive

    variance = fwhm**2 / (8 * math.log(2))
    if variance >= 1:
        return gaussian_psf(fwhm)
    line = ive(np.arange(-6, 7), variance)
    return np.outer(line, line)


def common_resolution(
    maps: Sequence[ArrayLike],
    fwhms: Sequence[float],
    target: float | None = None,
    pixel_size: float = PIXEL_SIZE,
    **options: Any,
) -> list[np.ndarray]:
    """Bring maps with Gaussian beams of ``fwhms`` to the beam ``target``, by default the widest (eq. 23).

    A sharper map is smoothed. A wider one is deblurred, with ``options`` passed to ``deblur``, and then smoothed to
    the target; it reaches that beam only on the scales that its noise allows.
    """
    if len(maps) != len(fwhms) or not len(maps):
        raise ValueError(f"maps and fwhms must list the same channels, but have {len(maps)} and {len(fwhms)}")
    pixel = checks.number(pixel_size, "pixel_size")
    widths = [checks.number(fwhm, "fwhms") / pixel for fwhm in fwhms]
    goal = max(widths) if target is None else checks.number(target, "target") / pixel

    def convert(image: np.ndarray, width: float) -> np.ndarray:
        if width > goal:
            return blur(deblur(image, gaussian_psf(width), **options).image, _gaussian_of_variance(goal))
        return image if width == goal else blur(image, _gaussian_of_variance(math.sqrt(goal**2 - width**2)))

    return [convert(mode_power.checked_map(image, "maps"), width) for image, width in zip(maps, widths, strict=True)]
