"""``poisson=True``: one frame of counts that stands for all.

A sum of counts has exactly Poisson's law, with the mean of the PSFs. The reduced frame is sharper, but is a filtered
sum. In the right unit its variance equals its mean, so the deviance is still the quasi-likelihood, and is exact for
equal PSFs. It is used where it and its PSF are not negative, which takes a sky of some tens of photons in all.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..common.options import Options
from ..common.result import Curve, Result
from .exposure import Layer
from .reduction import Reduced, mean_psf
from .scene import Scene

_MOST_NEGATIVE = 0.02  # of the combined PSF's flux


def _summed(layers: Sequence[Layer], _: int) -> np.ndarray:
    """The counts, and the transparency of the frames that have each pixel."""
    sums = np.zeros((2, *layers[0].shape))
    for layer in layers:
        raw = dataclasses.replace(layer.exposure, gain=1.0, skies=(0.0,) * len(layer.exposure.skies))
        counts, weights = dataclasses.replace(layer, exposure=raw).placed(sums.dtype)
        weights = np.ones(counts.shape) if weights is None else weights
        weights.flat[layer.rejected] = 0
        sums[0][layer.box] += weights * counts
        sums[1][layer.box] += weights * layer.exposure.gain
    return sums


@dataclasses.dataclass(frozen=True)
class Counts:
    """A ``frame`` of counts, which are ``unit`` times the sum of the scene's values and ``sky``."""

    frame: Reduced
    unit: float
    sky: float
    reason: str

    @classmethod
    def of(cls, scene: Scene, reduced: Reduced) -> "Counts":
        layers = scene.layers
        gains, skies = np.transpose([(each.exposure.gain, each.exposure.skies[each.channel]) for each in layers])
        shares = np.array([each.weight for each in layers]) / scene.weight
        unit = 1 / np.sum(shares**2 / gains)
        sky = unit * np.sum(shares**2 * skies / gains**2)
        counts = np.where(reduced.weights > 0, unit * (reduced.image + sky), 0)
        is_faint = any(each.exposure.low_counts for each in layers)
        if not is_faint and counts.min() >= 0 and -np.minimum(reduced.psf, 0).sum() < _MOST_NEGATIVE:
            frame = Reduced(counts, np.maximum(reduced.psf, 0), reduced.weights / scene.weight)
            return cls(frame, unit, sky, "The counts were combined with each frame's PSF as its matched filter.")
        counts, exposed = scene.place.total(_summed, layers)
        shares = exposed / gains.sum()
        psf = np.maximum(mean_psf(layers, gains, scene.grid.reach), 0)  # a shift by a fraction leaves negative lobes
        frame = Reduced(np.divide(counts, shares, out=counts, where=shares > 0), psf / psf.sum(), shares)
        reason = "The counts were added, with the mean of the PSFs, because a sharper combination would be negative."
        return cls(frame, gains.sum(), skies.sum() / gains.sum(), reason)

    def _in_scene_units(self, image: np.ndarray) -> np.ndarray:
        return image / image.dtype.type(self.unit) - image.dtype.type(self.sky)

    def options(self, options: Options) -> Options:
        """The options for the frame of counts."""
        floor, callback = options.background, options.callback
        return dataclasses.replace(
            options,
            lam=options.lam and options.lam / self.unit,
            background=None if floor is None else np.maximum(self.unit * (floor + self.sky), 0)[()],
            callback=callback and (lambda image: callback(self._in_scene_units(image))),
        )

    def result(self, found: Result, weight: float) -> Result:
        """Its result in the scene's units. ``weight`` is the sum of the frames'."""
        return dataclasses.replace(
            found,
            image=self._in_scene_units(found.image),
            lam=found.lam * self.unit,
            sigma=found.sigma * weight**0.5 / self.unit,
            curve=found.curve and Curve(found.curve.lam * self.unit, found.curve.value),
            reasons=(self.reason,),
        )
