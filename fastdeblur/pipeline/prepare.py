"""The first stage: from an image, a mask and weights to a ``Frame`` in the solvers' units, and back."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.decision import Decision, Noise
from ..common.frame import LEAST_FILL_VALUE, Frame, sampled_weights
from ..common.options import Options, Rule
from ..common.result import Checks, Curve
from ..common.warnings import Notice
from ..diagnostics.findings import Flagged
from ..kernels.lanes import WIDTH
from ..kernels.survey import scans
from ..runtime import threads
from ..runtime.memory_cache import read_only
from ..solvers.methods import PENALTY_TERMS, load
from .repair import Clipped

#: Images whose largest value is in this range need no scaling: no sum or square of theirs leaves float32's range.
SAFE_PEAKS = 2.0**-30, 2.0**40
_LEAST_SHARED_PIXELS = 1 << 19  # a scan of fewer does not repay waking a thread
_MIN_FILL_GAP = 2.0**30  # a fill value over any real pixel, so that data in extreme units are kept
_MAX_FILL_VALUES = 4  # that one file may mix
#: Times the upper quartile. A weight beyond it does not set the weights' unit, which would make all the others tiny.
_OUTLYING_WEIGHT = 10

NO_USABLE_PIXEL = "image has no usable pixel: all are NaN, covered by `mask`, or have zero weights"


class NoUsablePixel(ValueError):
    """Every pixel of an image is NaN, masked or of weight 0."""


def either(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """The union of two masks, or None if it is empty."""
    union = first if second is None else second if first is None else first | second
    return union if union is not None and union.any() else None


class Weights(NamedTuple):
    """Inverse variances as ``Frame`` takes them, or None if all are equal; they are the caller's over ``root²``."""

    relative: np.ndarray | None = None
    root: float = 1.0
    median: float = 1.0  #: of the relative weights that are not 0

    @classmethod
    def of(cls, bad: np.ndarray | None, weights: np.ndarray | None) -> "Weights":
        if weights is None and bad is None:
            return cls()
        usable = (True if bad is None else ~bad) & (True if weights is None else weights > 0)
        if not np.any(usable):
            raise NoUsablePixel(NO_USABLE_PIXEL)
        if weights is None:
            return cls(np.asarray(usable, np.float64, order="C"))
        values = weights if bad is None else weights * usable
        sample = sampled_weights(values)
        largest = float(values.max())
        bound = _OUTLYING_WEIGHT * sample[3 * (sample.size - 1) // 4]
        if values.min() == largest:
            return cls(None, math.sqrt(largest))
        ordinary = largest if largest <= bound else float(values.max(where=values <= bound, initial=0))
        return cls(np.ascontiguousarray(values / ordinary), math.sqrt(ordinary), sample[sample.size // 2] / ordinary)


def extremes(frames: np.ndarray) -> np.ndarray:
    """A row (least, greatest) for each frame of a C-ordered stack; both NaN if it holds NaN or infinity."""
    found = np.empty((len(frames), 2))
    scans.extremes(read_only(frames.reshape(len(frames), -1)), np.empty((3, WIDTH), frames.dtype), found)
    return found


def _range_of(image: np.ndarray, workers: int) -> tuple[float, float]:
    if workers == 1 or image.size < _LEAST_SHARED_PIXELS:
        low, high = extremes(image[None])[0].tolist()
        return low, high
    parts, found = np.array_split(image.ravel(), 4), np.empty((4, 2))
    threads.for_each(lambda index: np.copyto(found[index], extremes(parts[index][None])[0]), 4, workers)
    return float(found.min()), float(found.max())


def fill_values(image: np.ndarray, peak: float = 0.0) -> Flagged | None:
    """The pixels of a finite image whose huge value, such as -1.6375e30, marks them as missing.

    A part of an image may hold nothing else, and so needs the ``peak`` of the real pixels elsewhere.
    """
    sizes = np.abs(image)
    for _ in range(_MAX_FILL_VALUES):
        least = sizes.max()
        sizes[sizes == least] = 0
        if least < LEAST_FILL_VALUE or not (rest := max(float(sizes.max()), peak)):
            break
        if rest < float(least) / _MIN_FILL_GAP:
            filled = np.abs(image) >= least
            text = f"{{pixels}} with the fill value {image[filled][0]:.5g}: treated as NaN, as mask would"
            return Flagged(Notice("fill-values", text), filled)
    return None


@dataclass(frozen=True)
class Units:
    """The solvers get the image divided by ``image``, the weights by ``root_weight²``, and the blur by ``gain``."""

    image: float = 1.0
    root_weight: float = 1.0
    gain: float = 1.0
    #: The powers of the image's unit in the objective's two terms, and the power of λ.
    powers: tuple[int, int, int] = (2, 2, 2)

    @property
    def lam(self) -> float:
        """The unit of λ."""
        misfit, penalty, own = self.powers
        return self.root_weight ** (2 / own) * self.image ** ((misfit - penalty) / own) * self.gain ** (penalty / own)

    @property
    def sigma(self) -> float:
        """The unit of the noise in a pixel of weight 1."""
        return self.image * self.root_weight

    @property
    def restored(self) -> float:
        """The unit of the result."""
        return self.image / self.gain

    @classmethod
    def of(cls, sigma: float, lam: float) -> "Units":
        """The units of a linear problem, from those of σ and λ."""
        return cls(image=sigma, gain=lam)

    def options(self, options: Options) -> Options:
        """The options in the solvers' units."""
        if self.lam == self.sigma == self.restored == 1:
            return options
        return dataclasses.replace(
            options,
            lam=options.lam and options.lam / self.lam,
            sigma=options.sigma and options.sigma / self.sigma,
            background=None if options.background is None else options.background / self.restored,
        )

    def decision(self, decision: Decision, other: "Units") -> Decision:
        """A decision that was made in ``other`` units, in these. Its curve is left out."""
        sigma, restored, noise = other.sigma / self.sigma, other.restored / self.restored, decision.noise
        blend, heavier = decision.blend, (other.root_weight / self.root_weight) ** 2
        return decision._replace(
            lam=decision.lam * (other.lam / self.lam),
            linear_lam=decision.linear_lam * (other.root_weight * other.gain / (self.root_weight * self.gain)),
            noise=noise and Noise(*np.multiply(noise, (sigma, sigma, restored, restored))),
            background=None if decision.background is None else decision.background * restored,
            blend=blend and blend._replace(weight=blend.weight * heavier),
            curve=None,
        )

    def curve(self, curve: Curve | None, options: Options, against_lam: bool = True) -> Curve | None:
        """The curve of a call with these options in the caller's units. A truncated iteration's is against steps."""
        if curve is None or self.lam == self.sigma == 1:
            return curve
        values = curve.value
        with np.errstate(over="ignore"):
            if options.rule is Rule.AUTO and against_lam:  # the expected error, or a target's relative one
                values = values * (self.restored if options.target is None else 1)
            elif options.rule not in (Rule.LCURVE, Rule.DISCREPANCY):  # a mean square
                values = values * self.sigma * self.sigma
        return Curve(curve.lam * self.lam if against_lam else curve.lam, values)


@dataclass(frozen=True)
class Prepared:
    """A frame in the solvers' units, the pixels that were left out, and any that were taken for fill values."""

    frame: Frame
    units: Units
    bad: np.ndarray | None
    median_weight: float
    flagged: tuple[Flagged, ...]
    blank: np.ndarray | None  #: the pixels that come back as NaN
    clipped: Clipped | None = None
    kept: np.ndarray | None = None  #: the values of the frame's level pixels, which the result keeps
    repaired: np.ndarray | None = None  #: the pixels that were found to be bad

    def checked(self, original: "Prepared", level: np.ndarray | None) -> "Prepared":
        """With what a check needs of the frame as it was before any repair: its ``level`` pixels, and what changed."""
        unrepaired = either(original.bad, level)
        repaired = self.bad if self.bad is None or unrepaired is None else self.bad & ~unrepaired
        kept = None if level is None else original.frame.image[level] * original.units.restored
        frame = dataclasses.replace(self.frame, level=level)
        return dataclasses.replace(self, frame=frame, kept=kept, repaired=repaired)

    def with_repairs(self, checks: Checks | None, box: Any = ...) -> Checks | None:
        """With the number of pixels that were repaired, in this part of the frame."""
        return checks and checks._replace(repaired=0 if self.repaired is None else int(self.repaired[box].sum()))

    @property
    def unused(self) -> np.ndarray | None:
        """The pixels that the solve leaves out."""
        return either(self.bad, self.clipped.glare) if self.clipped else self.bad

    @property
    def mask(self) -> np.ndarray | None:
        """The pixels that were left out or saturated."""
        return either(self.bad, self.clipped.pixels) if self.clipped else self.bad

    def options(self, options: Options) -> Options:
        """The options in the solvers' units. The callback gets images in the caller's."""
        scaled, callback = self.units.options(options), options.callback
        if callback is None:
            return scaled
        return dataclasses.replace(scaled, callback=lambda image: callback(self.for_caller(image)))

    def for_caller(self, image: np.ndarray) -> np.ndarray:
        """A restored image in the caller's units and type. It may overwrite ``image``."""
        if self.clipped:
            self.clipped.put_back(image)
        if self.units.restored != 1:
            image *= self.units.restored
        if self.blank is not None:
            np.putmask(image, self.blank, np.nan)
        if self.kept is not None:
            image[self.frame.level] = self.kept
        return image.astype(self.frame.image.dtype, copy=False)


class Preparer:
    """Prepares the frames that share this ``mask`` and these ``weights``."""

    def __init__(self, mask: np.ndarray | None, weights: np.ndarray | None, gain: float, options: Options) -> None:
        self.mask, self._weights, self._gain = either(mask, None), weights, gain
        self.planned = Weights.of(self.mask, weights)
        degree = load(PENALTY_TERMS[options.penalty]).degree if options.penalty in PENALTY_TERMS else 2
        self._powers = 1 if options.poisson else 2, degree, degree

    def _weights_for(self, bad: np.ndarray | None, weights: np.ndarray | None) -> Weights:
        if bad is self.mask and weights is None:
            return self.planned
        return Weights.of(bad, self._weights if weights is None else weights)

    def prepare(
        self,
        image: np.ndarray,
        mask: np.ndarray | None,
        weights: np.ndarray | None,
        workers: int,
        out: np.ndarray | None,
    ) -> Prepared:
        """Leave out NaN and fill values too. Scale extreme values by a power of two, which loses no digit."""
        flagged: tuple[Flagged, ...] = ()
        bad = self.mask if mask is None or not mask.any() else either(self.mask, mask)
        low, high = _range_of(image, workers)
        if math.isnan(low):
            missing = np.isnan(image)
            bad = bad if bad is not None and not np.any(missing > bad) else either(bad, missing)
        scaled = self._weights_for(bad, weights)
        if scaled.relative is not None:
            image = np.where(scaled.relative > 0, image, 0)
            low, high = _range_of(image, workers)
        if math.isnan(low):
            raise ValueError("image holds infinite values; set them to NaN, or cover them with `mask`")
        if max(high, -low) >= LEAST_FILL_VALUE and (filled := fill_values(image)):
            flagged = (filled,)
            bad, image = either(bad, filled.mask), np.where(filled.mask, 0, image)
            scaled = self._weights_for(bad, weights)
            low, high = _range_of(image, workers)
        peak, exponent = max(high, -low), 0
        if peak and not SAFE_PEAKS[0] <= peak <= SAFE_PEAKS[1]:
            exponent = math.frexp(peak)[1] - 1
            image = np.ldexp(image, -exponent)
            low, high = math.ldexp(low, -exponent), math.ldexp(high, -exponent)
        units = Units(2.0**exponent, scaled.root, self._gain, self._powers)
        return Prepared(Frame(image, low, high, scaled.relative, out), units, bad, scaled.median, flagged, bad)
