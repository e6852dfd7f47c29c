"""What ``recipe`` may ask about a frame. Each trait is measured on one window of it, when it is first asked for."""

import math
from typing import Any

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..api.deblurrer import solved
from ..blurs.base import Blur
from ..common.frame import Frame, busiest_window, typical_weight
from ..common.result import Result
from ..diagnostics.low_counts import are_low_counts
from ..psf.stars.measurement import measure
from ..psf.width import full_width
from ..regularization.floor import sky_level
from ..runtime.forking import cached_property
from ..tiles.large_image import Cutout

_SIDE = {1: 8192, 2: 384, 3: 64}  # of the window, by the number of axes
_POINT_LIKE = 1.2  # the most by which sources that count as points are wider than the PSF
#: Photon noise matters if the brightness spans the first factor. It is recognised if the variance over the brightness
#: then stays within the second, in each of so many ranges that has enough pixels.
_SPAN, _CONSTANT, _RANGES, _ENOUGH = 3.0, 1.8, 6, 150


class Traits:
    """``frame`` holds all of a frame or a large part, and ``blur`` is that of this part."""

    def __init__(self, frame: Cutout, blur: Blur, workers: int) -> None:
        frame = frame.without(frame.fill_values())
        self._frame, self._usable, self.workers = frame, frame.usable() & np.isfinite(frame.image), workers
        box = busiest_window(frame.image, self._usable, _SIDE[frame.image.ndim])
        self._window = frame._replace(mask=~self._usable).changed(lambda part: part[box])
        self.psf = (blur.cropped(box) if blur.has_psfs else blur).central_psf
        self.ndim = frame.image.ndim

    @property
    def has_holes(self) -> bool:
        """Whether some pixels are known to be bad."""
        return not self._usable.all()

    @cached_property
    def is_positive(self) -> bool:
        """Whether no pixel is negative."""
        return bool(self._frame.image.min(where=self._usable, initial=1) >= 0)

    @cached_property
    def fwhm(self) -> float:
        """The PSF's, in pixels."""
        return full_width(np.abs(self.psf.values))

    def restored(self, **options: Any) -> Result:
        """The window's restoration, without its defects."""
        image, mask, weights, _ = self._window
        known = {"mask": ("auto", mask), "weights": weights, "fill": True, "workers": self.workers}
        return solved(image, self.psf.values, center=self.psf.center, **known, **options)

    @cached_property
    def linear(self) -> Result:
        """The window's linear restoration. Its warnings say whether the noise could be measured."""
        return self.restored()

    @property
    def sigma(self) -> float:
        """The noise of a typical pixel."""
        return float(self.linear.sigma) / math.sqrt(typical_weight(self._window.weights))

    @cached_property
    def _good(self) -> np.ndarray:
        return ~self.linear.mask & self._window.usable()

    @cached_property
    def floor(self) -> float:
        """The level of ``background="auto"``."""
        weights = self._usable.astype(np.float32) if self.has_holes else None
        image = self._frame.image if weights is None else np.where(self._usable, self._frame.image, 0)
        return sky_level(Frame(image, 0, 0, weights), self.sigma)

    @cached_property
    def has_few_photons(self) -> bool:
        """Whether the pixels are counts of a few photons."""
        image = np.where(self._window.usable(), self._window.image, 0)
        return self.is_positive and are_low_counts(image, self._window.usable())

    @cached_property
    def per_photon(self) -> float | None:
        """What one photon adds to a pixel, if the noise's variance is proportional to the brightness."""
        if self.has_few_photons:
            return 1.0
        if not self.is_positive or min(self._good.shape[-2:]) < 5:
            return None
        image = fine = np.where(self._good, self._window.image, np.nan)
        for axis in range(image.ndim)[-2:]:  # the finest band, which the PSF has emptied of the scene
            fine = scipy.ndimage.correlate1d(fine, np.array([1, -2, 1]) / math.sqrt(6), axis)
        level = scipy.ndimage.correlate(image, np.full((1, 3, 3)[-max(image.ndim, 1) :], 3.0 ** -min(image.ndim, 2)))
        level, squares = level[known := np.isfinite(fine) & (level > 0)], fine[known] ** 2
        if level.size < _RANGES * _ENOUGH:
            return None
        low, high = np.quantile(level, [0.01, 0.998])
        ranges = np.digitize(level, np.geomspace(low, high, _RANGES + 1))
        parts = [part for each in range(1, _RANGES + 1) if np.count_nonzero(part := ranges == each) >= _ENOUGH]
        means = np.array([(level[part].mean(), squares[part].mean()) for part in parts]).reshape(-1, 2)
        gains = means[:, 1] / means[:, 0]
        is_proportional = (
            len(parts) > 1 and means[-1, 0] > _SPAN * means[0, 0] and gains.max() < _CONSTANT * gains.min()
        )
        return float(np.median(gains)) if is_proportional else None

    @cached_property
    def has_point_sources(self) -> bool:
        """Whether the window has sources on a smooth sky that are as narrow as the PSF."""
        try:
            found = measure(np.ma.array(self._window.image, mask=~self._window.usable()))
        except ValueError:
            return False
        return full_width(found.psf) < _POINT_LIKE * self.fwhm
