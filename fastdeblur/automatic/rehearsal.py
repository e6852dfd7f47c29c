"""Measuring each estimator's error, on a scene that is like the image's and is known.

Held-out pixels and Stein's estimate see only the frequencies that the PSF passes, but the non-linear estimators differ
most in those that it does not. So a first restoration is binned until it is sharp at the scale of its pixels: stars
are then points, and edges steps. That scene is blurred by the same PSF, gets the same noise, and is restored.
"""

import math
from typing import Any

import numpy as np

from ..api.deblurrer import solved
from ..api.forward import blur
from ..common.frame import busiest_window
from .traits import Traits

_SIDE = {1: 2048, 2: 128}  # of the scene, by the number of axes; it measures a gain to about 0.1 dB
#: The bins are this share of the linear result's FWHM, within these limits. Larger ones would leave too small a scene.
_BIN, _BINS = 0.75, (2, 5)
_PSF_REACH = 0.25  # of the scene's side; farther wings only add a constant


def _binned(image: np.ndarray, factor: int) -> np.ndarray:
    factors = [min(factor, length) for length in image.shape]
    whole = image[tuple(slice(length - length % each) for length, each in zip(image.shape, factors, strict=True))]
    split = [n for length, each in zip(whole.shape, factors, strict=True) for n in (length // each, each)]
    return whole.reshape(split).mean(tuple(range(1, len(split), 2)), float)


class Rehearsal:
    """A simulated image of a known scene, for a 1-D or 2-D frame."""

    def __init__(self, traits: Traits, with_photons: bool) -> None:
        side, self._traits = _SIDE[traits.ndim], traits
        factor = int(np.clip(np.nan_to_num(np.rint(_BIN * traits.linear.fwhm)), *_BINS))
        scene = _binned(traits.restored(penalty="adaptive").image, factor)
        scene = scene[busiest_window(scene, None, side)]
        self._scene = np.pad(scene, [(0, max(side - length, 0)) for length in scene.shape], "symmetric")
        psf, reach = traits.psf.centered, int(_PSF_REACH * side)
        self._psf = psf[tuple(slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n in psf.shape)]
        blurred, rng = blur(self._scene, self._psf), np.random.default_rng(0)
        if with_photons and (unit := traits.per_photon):
            self._image = unit * rng.poisson(np.maximum(blurred, 0) / unit)
        else:
            self._image = rng.normal(blurred, traits.sigma)
        self._linear_error = self._error({})

    def _error(self, options: dict[str, Any]) -> float:
        if "background" in options:  # the whole frame's, which this scene may contradict
            options = options | {"background": self._traits.floor}
        restored = solved(self._image, self._psf, workers=1, **options).image
        return float(np.mean(np.square(restored - self._scene)))

    def gain(self, options: dict[str, Any]) -> float:
        """By how many dB these options of ``deblur`` beat its defaults."""
        try:
            error = self._error(options)
        except ValueError:  # the bound lies above the data
            return -math.inf
        return 10 * math.log10(self._linear_error / error) if self._linear_error and error else 0.0
