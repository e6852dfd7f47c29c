"""The fraction of the shift, the transparency and the sky, from two windows that nearly coincide.

Each window is blurred by the other's PSF. Both then show the scene through one PSF, so that b(x + shift) = gain · a(x)
+ sky up to noise, whatever the two PSFs are. Both sides are noisy, and least squares would bias the gain towards 0. So
the residual is weighed by the windows' inverse-variance mean, whose noise is independent of the residual's.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from ...common.robust import median, spread
from ...psf.kernel import PSF
from ..noise import sample
from .view import Box, View, transfer

_MOST_STEPS = 12  # of Newton's method
_LEAST_STEP = 0.01  # in pixels, or in relative gain
_MOST_RESIDUAL = 5.0  # in σ: the residual at which a pixel's weight reaches 0
_PSF_ERROR = 0.1  # of the signal: what a residual may owe to a wrong PSF
_SHIFT_ERROR = 0.3  # pixels: what it may owe to a wrong shift
_TURN_ERROR = 1.5  # pixels: and to a rotation
_KNEE = 100  # times the scatter of the typical pixel; brighter ones, which may be saturated, get no more weight
_LEAST_TAIL = 0.01  # of a PSF's flux, past the margin that is cut off the windows
_MOST_TAIL = 0.1
_MOST_HOLE = 0.15  # the share of a blurred pixel that may come from holes
_AGREEMENT_KNEE = 0.2  # of the fit's knee; the faint sources must decide the agreement too
_STEEPEST = 0.5  # of the signal, a pixel; the flanks of a bright trail are steeper, and would pass for a shift
_SAME_GAIN_RATIO = 1.5  # ratios within this factor count as one
_FEWEST_SAMPLES = 64
_SHORTEST_LINE = 16  # samples; the median of fewer would add noise
_LEAST_SIGMAS = 5.0  # standard errors by which a value is significant
_LEAST_TURN_SIGMAS = 3.0  # a rotation is tried on suspicion, and then measured again


class Measurement(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float

    def unless_near(self, default: float, least: float = 0.0) -> float:
        """The value if it differs from ``default`` significantly, and by more than ``least``."""
        return self.value if abs(self.value - default) > max(_LEAST_SIGMAS * self.error, least) else default


class Registration(NamedTuple):
    """The frame at ``index + shift`` is ``gain`` times the reference, whose index is counted from ``middle``."""

    shift: np.ndarray
    shift_error: float
    gain: Measurement
    #: The means of the frame and of the reference, and the standard error of the first less ``gain`` times the second.
    levels: tuple[float, float, float]
    agreement: float  #: the correlation of the two scenes without their noise; 0 if it is not significant
    middle: np.ndarray
    strain: np.ndarray  #: the derivative of the shift, for a rotation and a change of scale; 0 if it is not significant

    def sky(self, gain: float) -> Measurement:
        """What the frame has over ``gain`` times the reference."""
        own, reference, error = self.levels
        return Measurement(own - gain * reference, error)


def _reach(psf: PSF, tail: float) -> np.ndarray:
    """Along each axis, the distance from the centre that holds all but this share of the flux."""
    flux, found = np.abs(psf.values), []
    for axis, offsets in enumerate(psf.offsets):
        sums = np.bincount(np.abs(offsets), np.moveaxis(flux, axis, 0).reshape(len(offsets), -1).sum(1)).cumsum()
        found.append(np.searchsorted(sums, (1 - tail) * sums[-1]))
    return np.array(found)


class _Pair:
    """The two blurred windows, on a lattice of the pixels that neither the edges nor holes have spoilt."""

    def __init__(self, reference: View, frame: View, boxes: tuple[Box, Box]) -> None:
        windows = reference.window(boxes[0]), frame.window(boxes[1])
        lengths = np.array(windows[0].values.shape)
        self._shape = shape = tuple(scipy.fft.next_fast_len(int(n), real=True) for n in lengths)
        axes = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        self._frequencies = [(2 * np.pi * each).astype(np.float32) for each in axes]
        # A Gaussian of one pixel keeps the shift by a fraction, and the slopes, accurate for the sharpest PSFs.
        smooth = functools.reduce(np.multiply.outer, (np.exp(-(each**2) / 2) for each in self._frequencies))
        blurs = [transfer(view.psf, shape) * smooth for view in (frame, reference)]
        #: The variance that the noise leaves in each blurred window.
        self.variances = [float(np.mean(np.abs(blur) ** 2)) for blur in blurs]
        step = max(int(max(self.variances) ** (-1 / len(shape)) / 2.5), 1)
        #: The samples over which that noise is correlated.
        self.area = max(1 / min(self.variances) / step ** len(shape), 1)
        tail = max(_MOST_TAIL / max(spread(sample(windows[0].values)), 1), _LEAST_TAIL)  # noise hides the rest
        margins = np.minimum(np.maximum(_reach(reference.psf, tail), _reach(frame.psf, tail)) + 4, lengths // 4)
        self._lattice = tuple(slice(m, n - m, step) for m, n in zip(margins, lengths, strict=True))
        self._usable = np.ones(windows[0].values[self._lattice].shape, bool)
        for window, blur in zip(windows, blurs, strict=True):
            if window.holes is not None and window.holes.sum() * max(self.variances) > _MOST_HOLE / 2:
                spoilt = scipy.fft.irfftn(scipy.fft.rfftn(window.holes.astype(np.float32), shape) * blur, shape)
                self._usable &= spoilt[self._lattice] < _MOST_HOLE
        self._modes = [scipy.fft.rfftn(w.values, shape) * blur for w, blur in zip(windows, blurs, strict=True)]
        self.levels, self.count = [window.level for window in windows], int(self._usable.sum())
        self.places = (np.argwhere(self._usable) * step - (lengths - 1) / 2 + margins).T

    def without_stripes(self, residual: np.ndarray) -> np.ndarray:
        """A detector's rows and columns may each have an offset, which does not move with the scene."""
        lattice = np.zeros(self._usable.shape)
        lattice[self._usable] = residual
        for axis in (1, 0) if lattice.ndim == 2 and min(lattice.shape) >= _SHORTEST_LINE else ():
            lattice -= np.median(lattice, axis, keepdims=True)
        return lattice[self._usable]

    def sampled(self, index: int, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and slopes of the reference (0) or the frame (1) at ``lattice + shift``."""
        waves = (np.exp(1j * float(by) * each) for by, each in zip(shift, self._frequencies, strict=True))
        image = scipy.fft.irfftn(self._modes[index] * functools.reduce(np.multiply.outer, waves), self._shape)

        def beside(axis: int, by: int) -> np.ndarray:
            run = self._lattice[axis]
            moved = (*self._lattice[:axis], slice(run.start + by, run.stop + by, run.step), *self._lattice[axis + 1 :])
            return image[moved][self._usable]

        return beside(0, 0).astype(float), np.array(
            [beside(a, 1) - beside(a, -1) for a in range(image.ndim)], float
        ) / 2


def _first_gain(a: np.ndarray, b: np.ndarray, variances: list[float], usual: float) -> float:
    """The most common ratio where both windows stand clear of their noise."""
    a, b = a - median(a), b - median(b)
    clear = (a * b > 0) & (a * a > _LEAST_SIGMAS**2 * variances[0]) & (b * b > _LEAST_SIGMAS**2 * variances[1])
    if (ratios := np.sort(b[clear] / a[clear])).size <= 8:
        return usual
    ends = np.searchsorted(ratios, _SAME_GAIN_RATIO * ratios)
    first = int(np.argmax(ends - np.arange(ratios.size)))
    return median(ratios[first : ends[first]])


def _weights(
    residual: np.ndarray, signal: np.ndarray, slopes: np.ndarray, scatter: float, knee: float, shift_error: float
) -> np.ndarray:
    """Tukey's, which are 0 for a trail; and smaller for the brightest pixels."""
    steepness = np.minimum(np.square(slopes).sum(0), (_STEEPEST * signal) ** 2)
    allowed = scatter**2 + (_PSF_ERROR * signal) ** 2 + shift_error**2 * steepness
    return np.maximum(1 - residual**2 / (_MOST_RESIDUAL**2 * allowed), 0) ** 2 / (1 + (signal / knee) ** 2)


def _newton(
    weighed: np.ndarray, hessian: np.ndarray, residual: np.ndarray, area: float
) -> tuple[np.ndarray, np.ndarray]:
    """The step that brings ``weighed @ residual`` to 0, and its standard errors. Directions without signal stay."""
    curvatures, directions = np.linalg.eigh(hessian + hessian.T)
    kept = curvatures > 1e-6 * np.abs(curvatures).max()
    inverse = (directions[:, kept] * (2 / curvatures[kept])) @ directions[:, kept].T
    terms = inverse @ (weighed * residual)
    return terms.sum(1), np.sqrt(area * np.square(terms).sum(1)) if kept.all() else np.full(len(terms), np.inf)


def _strain(pair: _Pair, slopes: list[np.ndarray], weights: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """``slopes`` are those of the mean, the reference and the frame."""
    if len(pair.places) != 2:
        return np.zeros((len(pair.places),) * 2)
    y, x = pair.places / (size := np.abs(pair.places).max())
    mean, a, b = (np.array([dy, dx, dy * y + dx * x, dy * x - dx * y]) for dy, dx in slopes)
    weighed, hessian = mean * weights, (a * weights) @ b.T
    step, _ = _newton(weighed, hessian, -residual, pair.area)
    _, errors = _newton(weighed, hessian, residual + step @ b, pair.area)  # from what the step leaves
    scale, turn = step[2:] / size * np.any(np.abs(step[2:]) > _LEAST_TURN_SIGMAS * errors[2:])
    return np.array([[scale, turn], [-turn, scale]])


def _agreement(a: np.ndarray, b: np.ndarray, knee: float, noise: float, area: float) -> float:
    """Of two windows in one unit, whose variances of noise add up to ``noise``."""
    a, b = (knee * np.arcsinh((each - median(each)) / knee) for each in (a, b))
    a, b = a - a.mean(), b - b.mean()
    shared, difference = float(np.mean(a * b)), float(np.mean((a - b) ** 2))
    if shared <= _LEAST_SIGMAS * math.sqrt(area / a.size) * min(noise, difference) / 2:
        return 0.0
    return shared / (shared + max(difference - noise, 0) / 2)


def fit(reference: View, frame: View, boxes: tuple[Box, Box], moves: bool = True) -> Registration | None:
    """Fit the frame's box to the reference's; without ``moves``, at no further shift. None if they are too small."""
    if (
        min(run.stop - run.start for run in boxes[0]) < 8
        or (pair := _Pair(reference, frame, boxes)).count < _FEWEST_SAMPLES
    ):
        return None
    shift, unit = np.zeros(len(boxes[0])), frame.noise / reference.noise
    (a, a_slopes), (b, b_slopes) = pair.sampled(0, shift), pair.sampled(1, shift)
    gain, errors = _first_gain(a, b, pair.variances, 1 / unit), np.zeros(1)
    sky = median(b - gain * a)
    for _ in range(_MOST_STEPS):
        residual, noise = pair.without_stripes(b - gain * a - sky), gain**2 * pair.variances[0] + pair.variances[1]
        share = gain**2 * pair.variances[0] / noise  # of the frame, in the mean
        mean, slopes = gain * a + share * residual, (1 - share) * gain * a_slopes + share * b_slopes
        signal, scatter = mean - median(mean), max(spread(residual), 1e-3 * math.sqrt(noise))
        knee = _KNEE * max(scatter, spread(signal))
        weigh = functools.partial(_weights, residual, signal.copy(), slopes, scatter, knee)
        weights = weigh(_SHIFT_ERROR)
        if not weights.any():
            return None
        signal -= np.average(signal, weights=weights)
        power = np.sum(weights * (signal**2 - share * pair.variances[1]))
        (change,), (gain_error,) = _newton((weights * signal)[None], np.array([[power]]), residual, pair.area)
        change = float(np.clip(change, -0.5, 1)) if gain_error < 0.3 else 0.0
        gain *= 1 + change
        sky = float(np.average(b - gain * a, weights=weights))
        step = 0 * shift
        if moves:
            step, errors = _newton(slopes * weights, (gain * a_slopes * weights) @ b_slopes.T, -residual, pair.area)
            shift = shift + np.clip(step, -1, 1)
        if max(abs(change), *np.abs(step)) < _LEAST_STEP:
            break
        b, b_slopes = pair.sampled(1, shift) if moves else (b, b_slopes)
    levels = (
        pair.levels[1] + frame.noise * float(np.average(b, weights=weights)),
        pair.levels[0] + reference.noise * float(np.average(a, weights=weights)),
        frame.noise * math.sqrt(pair.area * np.sum((weights * residual) ** 2)) / weights.sum(),
    )
    return Registration(
        shift + [theirs.start - ours.start for ours, theirs in zip(*boxes, strict=True)],
        float(errors.max()),
        Measurement(gain * unit, gain_error * gain * unit),
        levels,
        _agreement(gain * a, gain * a + residual, _AGREEMENT_KNEE * knee, noise, pair.area),
        np.array([(run.start + run.stop - 1) / 2 for run in boxes[0]]),
        _strain(pair, [slopes, gain * a_slopes, b_slopes], weigh(_TURN_ERROR), residual) * moves,
    )
