"""Whether a PSF holds in every part of a picture.

A blur removes some frequencies everywhere. Where they are still present, as in a sharp subject before a blurred
background, deconvolution would amplify them into rings.
"""

import numpy as np
import scipy  # which imports its subpackages when they are first used

from . import periodic
from .view import GreyView

_PENALTY = 0.002  # λ² on the gradient: small, so that the residual is only what the PSF nearly removes
_FILL_ROUNDS = 8  # in which the margin and the holes take the values that the fit predicts
_RIM_WIDTH = 4  # pixels beside the margin and the holes, where the fill has not converged
_LEAST_PATCH_SIDE = 25  # pixels over which powers are averaged: enough for a scatter of about 10%


def _local_mean(values: np.ndarray, side: int) -> np.ndarray:
    """Over a window without sharp edges. A box could hold an edge's residual, and not yet its penalty."""
    return scipy.ndimage.uniform_filter(scipy.ndimage.uniform_filter(values, side), side)


def excess(view: GreyView, psf: np.ndarray) -> float:
    """The greatest local power of a deconvolution's residual, over the power that noise and the penalty explain.

    The squared residual of a mode is λ²|∇|²/|H|² times its penalty. That factor is under 1 for the modes that the
    blur leaves visible, so the result is near 1 if the PSF is right everywhere.
    """
    image, is_valid = periodic.extended(*view, max(psf.shape) + _RIM_WIDTH)
    shape, transfer = image.shape, periodic.transfer(psf, image.shape)
    inverse = transfer.conj() / (periodic.power(transfer) + _PENALTY * periodic.gradient_power(shape))
    for _ in range(_FILL_ROUNDS):
        scene = inverse * scipy.fft.rfft2(image)
        predicted = scipy.fft.irfft2(transfer * scene, shape)
        image = np.where(is_valid, image, predicted)
    is_hole = scipy.ndimage.uniform_filter((~is_valid).astype(np.float32), 3, mode="wrap") > 0.5  # not single pixels
    is_used = ~scipy.ndimage.maximum_filter(is_hole, 2 * _RIM_WIDTH + 1, mode="wrap")
    if not is_used.any():
        return 0.0
    powers = (image - predicted) ** 2, _PENALTY * np.sum(periodic.gradient(scipy.fft.irfft2(scene, shape)) ** 2, 0)
    residual, penalty = (_local_mean(each * is_used, max(_LEAST_PATCH_SIDE, *psf.shape)) for each in powers)
    allowed = np.median(residual[is_used]) + penalty + np.finfo(np.float32).eps
    return float(np.max(residual / allowed))
