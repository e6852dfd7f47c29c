"""What a PSF does to a picture: whether the result is sharper, whether it rings, and whether that holds everywhere."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...transforms import filters
from . import periodic
from .view import GreyView

_EVENNESS_PENALTY = 0.002  # λ² on the gradient: small, so that the residual is only what the PSF nearly removes
_LEAST_PENALTY = 0.004  # the same for a result without noise
_PENALTY_PER_VARIANCE = 100.0
_LEAST_NOISE = 0.01  # of the edges' contrast
_FINE_SIGMA = 1.0  # pixels; a result is smoothed by this much, since its noise would pass for detail
_COARSE_SIGMA = 2.5
_FILL_ROUNDS = 8  # in which the margin and the holes take the values that the fit predicts
_RIM_WIDTH = 4  # pixels beside the margin and the holes, where the fill has not converged
_LEAST_PATCH_SIDE = 25  # pixels over which powers are averaged: enough for a scatter of about 10%


class Outcome(NamedTuple):
    """The logarithms of the factors by which a restoration changes the sizes of a picture's gradients.

    To sharpen an edge raises their rms, and keeps their mean. Rings raise the mean too, and spread it over flat parts.
    """

    sharpening: float  #: their rms
    spreading: float  #: their mean over their rms
    swing: float  #: their mean at a coarser scale


def _restored(view: GreyView, psf: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scene, the residual, and the pixels away from holes, on a frame with a margin."""
    image, is_valid = periodic.extended(*view, max(psf.shape) + _RIM_WIDTH)
    shape, transfer = image.shape, periodic.transfer(psf, image.shape)
    inverse = transfer.conj() / (periodic.power(transfer) + np.float32(penalty) * periodic.gradient_power(shape))
    for _ in range(_FILL_ROUNDS):
        scene = inverse * scipy.fft.rfft2(image)
        predicted = scipy.fft.irfft2(transfer * scene, shape)
        image = np.where(is_valid, image, predicted)
    is_hole = scipy.ndimage.uniform_filter((~is_valid).astype(np.float32), 3, mode="wrap") > 0.5  # not single pixels
    is_used = ~scipy.ndimage.maximum_filter(is_hole, 2 * _RIM_WIDTH + 1, mode="wrap")
    return scipy.fft.irfft2(scene, shape), image - predicted, is_used


def outcome(view: GreyView, psf: np.ndarray) -> Outcome:
    """Of a linear restoration, which hides no ring, beside one with no PSF."""
    penalty = _LEAST_PENALTY + _PENALTY_PER_VARIANCE * max(view.noise(), _LEAST_NOISE) ** 2
    frame, logs = tuple(map(slice, view.image.shape)), []
    for each in np.ones((1, 1)), psf:
        scene, _, is_used = (part[frame] for part in _restored(view, each, penalty))
        if not is_used.any():
            return Outcome(0, 0, 0)
        fine, coarse = (
            np.hypot(*periodic.gradient(filters.gaussian(scene, sigma)))[is_used] + 1e-12
            for sigma in (_FINE_SIGMA, _COARSE_SIGMA)
        )
        rms = math.sqrt(np.mean(fine**2))
        logs.append(np.log([rms, fine.mean() / rms, coarse.mean()]))
    return Outcome(*(logs[1] - logs[0]).tolist())


def _local_mean(values: np.ndarray, side: int) -> np.ndarray:
    """Over a window without sharp edges. A box could hold an edge's residual, and not yet its penalty."""
    return scipy.ndimage.uniform_filter(scipy.ndimage.uniform_filter(values, side), side)


def excess(view: GreyView, psf: np.ndarray) -> float:
    """The greatest local power of a deconvolution's residual, over the power that noise and the penalty explain.

    A blur removes some frequencies everywhere, and a sharp subject before a soft background still has them. The squared
    residual of a mode is λ²|∇|²/|H|² times its penalty. That factor is under 1 for the modes that the blur leaves
    visible, so the result is near 1 if the PSF is right everywhere.
    """
    scene, residual, is_used = _restored(view, psf, _EVENNESS_PENALTY)
    if not is_used.any():
        return 0.0
    powers = residual**2, _EVENNESS_PENALTY * np.sum(periodic.gradient(scene) ** 2, 0)
    residual, penalty = (_local_mean(each * is_used, max(_LEAST_PATCH_SIDE, *psf.shape)) for each in powers)
    allowed = np.median(residual[is_used]) + penalty + np.finfo(np.float32).eps
    return float(np.max(residual / allowed))
