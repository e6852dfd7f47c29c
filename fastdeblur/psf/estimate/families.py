"""The streak, the disk and the Gaussian that best explain a photograph's spectrum."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..models.camera import disk_psf, motion_psf
from ..models.profiles import FWHM_PER_SIGMA, gaussian_psf
from .spectrum import GradientSpectrum, covariance

_SCAN_STEP = 1.08  # between the radii or lengths that are tried, so that one falls within the misfit's narrow dip
_PRECISION = 0.02  # of a radius or of a streak's ends, in pixels
_MOST_TRIALS = 50  # of the search for a streak's ends
_SCENE_VARIANCE = 0.2  # σ² in pixels² of the Gaussian factor that sharp photographs have, which is not blur to remove


class Candidate(NamedTuple):
    """A PSF that may be the answer."""

    model: str
    psf: np.ndarray
    description: str
    share: float  #: of the spectrum's misfit that is left, as in ``GradientSpectrum.share``


def _scan(first: float, last: float) -> np.ndarray:
    return np.geomspace(first, last, math.ceil(math.log(last / first, _SCAN_STEP)) + 1)


def free_form(spectrum: GradientSpectrum, psf: np.ndarray) -> Candidate:
    """A PSF that the edges gave."""
    rows, columns = np.ptp(np.argwhere(psf), 0) + 1
    return Candidate("shake", psf, f"shake over {rows} x {columns} px", spectrum.share(psf))


def best_gaussian(spectrum: GradientSpectrum, size: int) -> Candidate:
    """The Gaussian factor of the smooth fit, with a FWHM of at most half of ``size``."""
    fwhm = FWHM_PER_SIGMA * math.sqrt(max(spectrum.smooth.variance - _SCENE_VARIANCE, 0))
    fwhm = min(max(fwhm, _PRECISION), size / 2)
    return Candidate("gaussian", gaussian_psf(fwhm), f"Gaussian of FWHM {fwhm:.1f} px", 1.0)


def best_disk(spectrum: GradientSpectrum, size: int) -> Candidate:
    """A scan of the radii up to half of ``size``, and a search around the best."""

    def misfit(radius: float) -> float:
        return spectrum.share(disk_psf(radius))

    start = min(_scan(0.5, size / 2), key=misfit)
    bounds = start / _SCAN_STEP, start * _SCAN_STEP
    found = scipy.optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": _PRECISION})
    return Candidate("disk", disk_psf(found.x), f"disk of radius {found.x:.1f} px", found.fun)


def best_motion(spectrum: GradientSpectrum, size: int, shake: np.ndarray) -> Candidate:
    """A search for the streak's extent (y, x), from the cepstrum's dip or along the long axis of a free-form PSF."""

    def polar(extent: np.ndarray) -> tuple[float, float]:
        return min(max(math.hypot(*extent), 1), size), math.degrees(math.atan2(*extent)) % 180

    def misfit(extent: np.ndarray) -> float:
        return spectrum.share(motion_psf(*polar(extent)))

    axis = np.linalg.eigh(covariance(shake))[1][:, -1]
    start = min([spectrum.echo(), *np.outer(_scan(2, size), axis)], key=misfit)
    options = {"initial_simplex": start + 0.7 * np.eye(3, 2), "xatol": _PRECISION, "fatol": 1, "maxfev": _MOST_TRIALS}
    found = scipy.optimize.minimize(misfit, start, method="Nelder-Mead", options=options)
    length, angle = polar(found.x)
    description = f"motion of {length:.1f} px at {round(angle) % 180} degrees"
    return Candidate("motion", motion_psf(length, angle), description, found.fun)
