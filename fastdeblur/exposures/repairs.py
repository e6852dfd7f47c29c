"""``mask="auto"``: the defects that a frame shows by itself, such as hot pixels that every frame has in one place."""

from dataclasses import dataclass

import numpy as np

from ..common.options import Options
from ..pipeline.plan_cache import new_plan
from ..psf.kernel import PSF
from .source import Pixels, Reader


@dataclass(frozen=True)
class Repaired:
    """Reads a frame with these values at these flat indices: NaN for a lost pixel, and a model for a saturated one."""

    original: Reader
    places: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, original: Reader, pixels: Pixels, psfs: tuple[PSF, ...]) -> "Repaired":
        """Find the defects as ``deblur`` does."""
        places, values = [], []
        for channel, psf in enumerate(psfs):
            # Under a bound, the model of a saturated star stays in the frame.
            options = Options(center=psf.center, auto_mask=True, nonnegative=True)
            weights = None if pixels.weights is None else pixels.weights[channel].astype(float)
            plan = new_plan(psf.values, pixels.shape, np.dtype(float), options)
            prepared = plan.prepare(pixels.values[channel], options, None, weights)
            if (mask := prepared.mask) is not None:
                found = np.flatnonzero(mask if weights is None else mask & (weights > 0))
                is_lost = False if prepared.bad is None else prepared.bad.flat[found]
                places.append(channel * mask.size + found)
                values.append(np.where(is_lost, np.nan, prepared.frame.image.flat[found] * prepared.units.image))
        return cls(original, np.concatenate([np.zeros(0, int), *places]), np.concatenate([[], *values]))

    def __call__(self) -> Pixels:
        pixels = self.original()
        values = pixels.values.astype(np.result_type(pixels.values.dtype, np.float32), order="C")
        values.flat[self.places] = self.values
        return pixels._replace(values=values)
