"""What is known about a frame once it has been examined. It holds no pixels."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.result import Result
from ..common.warnings import Notices
from ..psf.kernel import PSF
from ..psf.width import full_width
from .registration.view import Box, overlap
from .source import STAND_IN, Blurring, Reader

LINEAR_RANGE = 0.9  # of the saturation level, up to which a detector is trusted


@dataclasses.dataclass(frozen=True, eq=False)
class Exposure:
    """The frame at ``index + offset`` is ``gain`` times the blurred scene, plus ``skies``, plus noise of ``sigmas``."""

    name: str
    read: Reader
    psfs: tuple[PSF, ...]  #: for each channel, of sum 1; they hold the fraction of the shift
    blurring: Blurring  #: as it was found
    sigmas: tuple[float, ...]  #: for each channel, of a pixel of weight 1
    low_counts: bool
    is_complete: bool  #: whether every pixel has the weight 1
    dtype: np.dtype
    gain: float
    skies: tuple[float, ...]
    shift: np.ndarray
    offset: np.ndarray
    fraction: np.ndarray  #: of a pixel, by which the frame lies beyond ``offset``
    defects: int  #: the number of hot, dead and cosmic-ray pixels that it shows by itself
    peak: float  #: the greatest value that it recorded
    is_saturated: bool  #: whether pixels near that value are clipped
    left_out_above: float = math.inf  #: a value from which other frames show more than it does
    remark: str = ""  #: on how the shift was found
    warnings: Notices = ()  #: about its file and its place

    @property
    def sigma(self) -> float:
        """The root mean square of its channels', which sets the frame's weight."""
        return math.hypot(*self.sigmas) / math.sqrt(len(self.sigmas))

    @property
    def known_fwhm(self) -> float:
        """NaN for a stand-in."""
        return math.nan if self.blurring.origin == STAND_IN else self.fwhm

    @property
    def fwhm(self) -> float:
        """The mean of its channels'."""
        return float(np.mean([full_width(psf.values) for psf in self.psfs]))


class LeftOut(NamedTuple):
    """A frame that is not used, and why."""

    name: str
    cause: str


class Placed(NamedTuple):
    """A frame's pixels in the scene's units, and their weights. ``values`` is a new array, and finite."""

    values: np.ndarray
    weights: np.ndarray | None


@dataclasses.dataclass(frozen=True, eq=False)
class Layer:
    """One channel of an exposure, on a grid of this ``shape``, as a term of the objective."""

    exposure: Exposure
    channel: int
    shape: tuple[int, ...]
    wraps: bool  #: whether what leaves the grid at one edge enters at the other
    weight: float  #: w of the objective, times the square of the gain
    rejected: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, np.intp))  #: flat indices in ``box``

    @property
    def psf(self) -> PSF:
        return self.exposure.psfs[self.channel]

    @property
    def sigma(self) -> float:
        """The noise of a pixel of weight 1, in the scene's units."""
        return self.exposure.sigmas[self.channel] / abs(self.exposure.gain)

    @property
    def ceiling(self) -> float:
        """The value at which it saturates, in the scene's units."""
        own = self.exposure
        return (own.peak - own.skies[self.channel]) / own.gain if own.is_saturated else math.inf

    @property
    def _boxes(self) -> tuple[Box, Box]:
        return overlap(self.shape, self.exposure.offset * (not self.wraps))

    @property
    def box(self) -> Box:
        """The part of the grid that it covers."""
        return self._boxes[0]

    @property
    def size(self) -> int:
        """The number of pixels in ``box``."""
        return math.prod(run.stop - run.start for run in self.box)

    def _cut(self, channels: np.ndarray) -> np.ndarray:
        values, offset = channels[self.channel], self.exposure.offset
        return np.roll(values, -offset, range(len(offset))) if self.wraps and offset.any() else values[self._boxes[1]]

    def placed(self, dtype: np.dtype) -> Placed:
        """Read the pixels of ``box``."""
        exposure, pixels = self.exposure, self.exposure.read()
        pixels = pixels if exposure.is_complete else pixels.cleaned()
        if exposure.left_out_above < math.inf:
            pixels = pixels.without(pixels.values >= exposure.left_out_above)
        values = self._cut(pixels.values).astype(dtype, order="C")
        if exposure.skies[self.channel]:
            values -= exposure.skies[self.channel]
        if exposure.gain != 1:
            values *= 1 / exposure.gain
        return Placed(values, None if pixels.weights is None else self._cut(pixels.weights).astype(dtype, order="C"))


def noise_at_weight_1(layers: Sequence[Layer]) -> float:
    """That of a frame whose w is 1. The channels share the weights, but each has a noise of its own."""
    return math.hypot(*(each.weight * each.sigma for each in layers)) / math.sqrt(sum(each.weight for each in layers))


class RestoredChannel(NamedTuple):
    """A result; the layers with their rejected pixels; the mean of the frames; and the standard error, if wanted."""

    result: Result
    layers: list[Layer]
    mean: np.ndarray
    errors: np.ndarray | None
