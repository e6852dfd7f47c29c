"""A frame's noise, background and scene. Each trait is measured on one window, when it is first asked for."""

import math
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..api.deblurrer import solved
from ..blurs.base import Blur
from ..common import checks
from ..common.frame import Frame, busiest_windows, typical_weight
from ..common.result import Result
from ..common.robust import finest_band
from ..diagnostics.low_counts import are_low_counts
from ..operators.hole_fill import smooth_fill
from ..psf.models.profiles import FWHM_PER_SIGMA
from ..psf.stars.measurement import measure
from ..psf.width import full_width
from ..regularization.floor import sky_level
from ..runtime.forking import cached_property
from ..tiles.large_image import Cutout

_WINDOW_SIDE = {1: 8192, 2: 384, 3: 64}  # by the number of axes
_MIN_SOURCE_EXCESS = 2.0  # how far sources reach above their surroundings, over how far anything falls below them
_BASELINE_WIDTH = 12.0  # FWHM; what is wider is the slope of the sky, or a continuum
_MAX_BLACK = 0.05  # of the brightest light; a dim, even sky with darker things in it has twice this
_MIN_PEAK_SIGMAS = 5.0  # of a peak's curvature
_MIN_ROUNDNESS = 0.6  # a typical star's least curvature over its greatest
_MAX_POINT_WIDTH = 1.12  # over the PSF's
_MIN_BRIGHTNESS_SPAN = 3.0  # over less, photon noise does not matter
_MAX_GAIN_SPREAD = 1.8  # of the variance over the brightness, if the noise is that of photons
_BRIGHTNESS_RANGES = 6
_MIN_PIXELS_IN_RANGE = 150


class Traits:
    """``frames`` hold all of each plane or a large part. The first stands for all, and ``blur`` is its own."""

    def __init__(self, frames: Iterable[Cutout], blur: Blur, workers: int) -> None:
        self.has_holes, self.is_positive, self._workers = False, True, workers  #: these hold for all the frames
        for index, frame in enumerate(frames):
            frame = frame._replace(image=np.asarray(frame.image, checks.float_type(frame.image.dtype)))
            usable = frame.without(frame.fill_values()).usable() & np.isfinite(frame.image)
            self.has_holes |= not usable.all()
            self.is_positive &= bool(frame.image.min(where=usable, initial=1) >= 0)
            if not index:
                self._frame = frame._replace(mask=~usable)
                box = busiest_windows(frame.image, usable, _WINDOW_SIDE[frame.image.ndim])[0]
        self._window = self._frame.changed(operator.itemgetter(box))
        self.psf, self.ndim = blur.psf_in(box), len(box)

    @cached_property
    def fwhm(self) -> float:
        """The PSF's, in pixels."""
        return full_width(np.abs(self.psf.values))

    @cached_property
    def linear(self) -> Result:
        """The window's linear restoration. It finds the defects and the noise, or warns that it cannot."""
        image, mask, weights, _ = self._window
        known = {"mask": ("auto", mask), "weights": weights, "workers": self._workers}
        return solved(image, self.psf.values, center=self.psf.center, **known)

    def warns_of(self, *codes: str) -> bool:
        """Whether the linear restoration got one of these warnings."""
        return any(notice.code in codes for notice in self.linear.warnings)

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
        weights = None if (usable := self._frame.usable()).all() else usable.astype(np.float32)
        image = self._frame.image if weights is None else np.where(usable, self._frame.image, 0)
        return sky_level(Frame(image, 0, 0, weights), self.sigma)

    @cached_property
    def filled(self) -> np.ndarray:
        """The window, with its bad pixels filled in from the good ones around them."""
        return smooth_fill(self._window.image.astype(float), self._good, tuple(range(self.ndim)))

    def _smoothed(self, image: np.ndarray, width: float, order: Any = 0) -> np.ndarray:
        """``width`` is the Gaussian's FWHM over the PSF's."""
        return scipy.ndimage.gaussian_filter(image, width * max(self.fwhm / FWHM_PER_SIGMA, 1), order)

    @cached_property
    def empty_share(self) -> float:
        """The share of the window that lies at the floor, to within the noise."""
        return float(np.mean(scipy.ndimage.uniform_filter(self.filled, 3) < self.floor + 2 * self.sigma))

    @property
    def is_on_black(self) -> bool:
        """Whether the floor is as good as zero, beside the brightest light."""
        return bool(abs(self.floor) < _MAX_BLACK * self.filled.max())

    @cached_property
    def has_sources(self) -> bool:
        """Whether compact things rise above their surroundings much farther than any fall below them."""
        compact = self._smoothed(self.filled, 0.5) - self._smoothed(self.filled, _BASELINE_WIDTH)
        darkest, typical, brightest = np.quantile(compact[self._good], [0, 0.5, 1])
        return bool(brightest - typical > _MIN_SOURCE_EXCESS * (typical - darkest))

    @cached_property
    def has_few_photons(self) -> bool:
        """Whether the pixels are counts of a few photons."""
        image = np.where(self._window.usable(), self._window.image, 0)
        return self.is_positive and are_low_counts(image, self._window.usable())

    @cached_property
    def _noise_by_level(self) -> np.ndarray:
        """The mean brightness and the noise's variance in a few ranges of brightness, as two rows."""
        image = np.where(self._good, self._window.image, np.nan)
        fine = finest_band(image)
        level = scipy.ndimage.correlate(image, np.full((1, 3, 3)[-image.ndim :], 3.0 ** -min(image.ndim, 2)))
        level, squares = level[known := np.isfinite(fine) & (level > 0)], fine[known] ** 2
        if level.size < _BRIGHTNESS_RANGES * _MIN_PIXELS_IN_RANGE:
            return np.empty((2, 0))
        low, high = np.quantile(level, [0.01, 0.998])
        ranges = np.searchsorted(np.geomspace(low, high, _BRIGHTNESS_RANGES + 1), level)
        parts = [
            part
            for each in range(1, _BRIGHTNESS_RANGES + 1)
            if np.count_nonzero(part := ranges == each) >= _MIN_PIXELS_IN_RANGE
        ]
        return np.array([[level[part].mean() for part in parts], [squares[part].mean() for part in parts]])

    @cached_property
    def per_photon(self) -> float | None:
        """What one photon adds to a pixel, if the noise's variance is proportional to the brightness."""
        if self.has_few_photons:
            return 1.0
        if not self.is_positive or min(self._good.shape[-2:]) < 5:
            return None
        levels, variances = self._noise_by_level
        gains = variances / levels
        is_proportional = (
            levels.size > 1
            and levels[-1] > _MIN_BRIGHTNESS_SPAN * levels[0]
            and gains.max() < _MAX_GAIN_SPREAD * gains.min()
        )
        return float(np.median(gains)) if is_proportional else None

    def _peaks_are_round(self) -> bool:
        """Threads and letters have peaks too, but those lie on ridges."""
        down, across, mixed = (self._smoothed(self.filled, 1, order) for order in ((2, 0), (0, 2), (1, 1)))
        curvature, difference = -(down + across), np.hypot(down - across, 2 * mixed)
        noise = math.sqrt(8 / 3) * np.linalg.norm(self._smoothed(np.pad([[self.sigma]], 50), 1, (2, 0)))
        peaks = (curvature == scipy.ndimage.maximum_filter(curvature, 3)) & (curvature > _MIN_PEAK_SIGMAS * noise)
        ratios = (curvature - difference)[peaks] / (curvature + difference)[peaks]
        return bool(ratios.size and np.median(ratios) > _MIN_ROUNDNESS)

    @cached_property
    def has_point_sources(self) -> bool:
        """Whether the sources of a 2-D window are round, and some on a smooth sky are as narrow as the PSF."""
        if self.ndim != 2 or not self._peaks_are_round():
            return False
        try:
            found = measure(np.ma.array(self._window.image, mask=~self._window.usable()))
        except ValueError:
            return False
        return full_width(found.psf) < _MAX_POINT_WIDTH * self.fwhm
