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
from ..common.frame import busiest_windows
from ..observation.traits import Traits

_SIDE = {1: 2048, 2: 128}  # of the scenes, by the number of axes
_RIM = 16  # the simulations are periodic, which is fast, so one pixel in so many at each edge does not count
_STAGES = 3  # the most windows; one alone can be unlike the rest of a photograph

Keywords = dict[str, Any]


class _Stage:
    """One window of the image, and each estimator's errors on the scenes that are made of it."""

    def __init__(self, window: np.ndarray, traits: Traits, per_photon: float | None) -> None:
        self._window, self._traits, self._per_photon = window, traits, per_photon
        psf, reach = traits.psf.centered, _SIDE[traits.ndim] // 4  # farther wings only add a constant
        self._psf = psf[tuple(slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n in psf.shape)]
        self._scenes: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._errors: dict[str, float] = {}

    def _restored(self, image: np.ndarray, options: Keywords) -> np.ndarray:
        floor = {"background": self._traits.floor} if "background" in options else {}  # that of the whole frame
        return solved(image, self._psf, workers=1, **options | floor).image

    def _simulated(self, options: Keywords) -> tuple[np.ndarray, np.ndarray]:
        """This estimator's scene, and an image of it."""
        if (key := repr(options)) not in self._scenes:
            scene, rng, unit = self._restored(self._window, options), np.random.default_rng(0), self._per_photon
            light = blur(scene, self._psf, "periodic")
            image = unit * rng.poisson(light.clip(0) / unit) if unit else rng.normal(light, self._traits.sigma)
            self._scenes[key] = scene, image
        return self._scenes[key]

    def error(self, options: Keywords, on: Keywords) -> float:
        """The squared error of one estimator on the scene of another."""
        if (key := repr((options, on))) not in self._errors:
            scene, image = self._simulated(on)
            errors = self._restored(image, options | {"boundary": "periodic"}) - scene
            inside = tuple(slice(length // _RIM, length - length // _RIM) for length in scene.shape)
            self._errors[key] = float(np.sum(np.square(errors[inside], dtype=float)))
        return self._errors[key]


class Rehearsal:
    """For a 1-D or 2-D frame. An estimator is given by its options of ``deblur``."""

    def __init__(self, traits: Traits, with_photons: bool) -> None:
        boxes = busiest_windows(traits.filled, None, _SIDE[traits.ndim])
        boxes = boxes[:: 1 + len(boxes) // (2 * _STAGES)][:_STAGES]
        self._stages = [
            _Stage(traits.filled[box], traits, traits.per_photon if with_photons else None) for box in boxes
        ]

    def lead(self, first: Keywords, second: Keywords, margin: float) -> float:
        """By how many dB the first estimator beats the second. Windows are added while it leads by the margin."""
        errors, lead = np.zeros((2, 2)), 0.0
        for stage in self._stages:
            try:
                errors += [[stage.error(each, on) for on in (first, second)] for each in (first, second)]
            except ValueError:  # the data lie under the first one's bound
                return -math.inf
            lead = 10 * float(np.mean(np.log10(errors[1]) - np.log10(errors[0]))) if errors.all() else 0.0
            if not 0 < margin < lead:
                break
        return lead
