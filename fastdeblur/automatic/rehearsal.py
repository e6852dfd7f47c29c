"""Measuring which of two estimators has the smaller error, on scenes that are like the image's and are known.

Held-out pixels and Stein's estimate see only the frequencies that the PSF passes, but the non-linear estimators differ
most in those that it does not. So each estimator's restoration of a window is taken in turn as the true scene. That is
blurred by the PSF, gets the image's noise, and is restored by both. Each is at an advantage on its own scene, and the
mean of the two gains cancels that.
"""

import math
from typing import Any

import numpy as np

from ..api.deblurrer import solved
from ..api.forward import blur
from ..common.frame import busiest_window
from .traits import Traits

_SIDE = {1: 2048, 2: 128}  # of the scenes, by the number of axes

Keywords = dict[str, Any]


class Rehearsal:
    """For a 1-D or 2-D frame. An estimator is given by its options of ``deblur``."""

    def __init__(self, traits: Traits, with_photons: bool) -> None:
        self._traits, self._per_photon = traits, traits.per_photon if with_photons else None
        side = _SIDE[traits.ndim]
        self._window = traits.filled[busiest_window(traits.filled, None, side)]
        psf, reach = traits.psf.centered, side // 4  # farther wings only add a constant
        self._psf = psf[tuple(slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n in psf.shape)]
        self._scenes: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def _restored(self, image: np.ndarray, options: Keywords) -> np.ndarray:
        floor = {"background": self._traits.floor} if "background" in options else {}  # that of the whole frame
        return solved(image, self._psf, workers=1, **options | floor).image

    def _simulated(self, options: Keywords) -> tuple[np.ndarray, np.ndarray]:
        """This estimator's scene, and an image of it."""
        if (key := repr(options)) not in self._scenes:
            scene, rng, unit = self._restored(self._window, options), np.random.default_rng(0), self._per_photon
            light = blur(scene, self._psf)
            image = unit * rng.poisson(light.clip(0) / unit) if unit else rng.normal(light, self._traits.sigma)
            self._scenes[key] = scene, image
        return self._scenes[key]

    def _error(self, options: Keywords, on: Keywords) -> float:
        scene, image = self._simulated(on)
        return float(np.linalg.norm(self._restored(image, options) - scene))

    def lead(self, first: Keywords, second: Keywords) -> float:
        """By how many dB the first estimator beats the second."""
        try:
            own, other = (self._error(each, first) * self._error(each, second) for each in (first, second))
        except ValueError:  # the data lie under the first one's bound
            return -math.inf
        return 10 * math.log10(other / own) if own and other else 0.0
