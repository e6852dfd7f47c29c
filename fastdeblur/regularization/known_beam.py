"""λ for a target beam T, and the narrowest beam that the blur allows.

The filter is T H̄ / (|H|² + λ²δ²), so a point source is restored to T φ, where φ is the filter factor. No pixel of it
differs from T by more than the mean of |T| (1 - φ) over the modes. That error and the noise gain depend on the blur
alone, and not on the data.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.result import Curve
from ..common.warnings import Advice, Notice, Notices
from ..diagnostics.response import Modes
from ..operators.spectral.tikhonov import Filter
from ..psf.centring import with_positive_sum
from ..psf.kernel import PSF
from ..psf.target import Target
from ..psf.width import core_axes, full_width

CRITERION = "error of the beam"

_PROMISED_ERROR = 5e-3  # of the beam, over its peak
_NEGLIGIBLE_ERROR = 1e-4  # λ is lowered towards it while the noise hardly grows, as for a wide target
_NEGLIGIBLE_NOISE_GROWTH = 1.02
_MAX_AUTOMATIC_GAIN = 2.0  # of the noise, for target="auto"
_MAX_GAIN_WITHOUT_WARNING = 5.0
_MAX_GAIN = 30.0
_ERROR_LIMIT = _PROMISED_ERROR * 1.001  # with room for interpolation and binning, so that a choice on a limit meets it
_GAIN_LIMIT = _MAX_AUTOMATIC_GAIN * 0.998
_MIN_TARGET_WIDTH = 0.25  # that is searched, over the PSF's
_MAX_ADVISED_WIDTH = 4.0
_SHOWN_WIDTH = 0.56  # of a non-linear estimate, over the PSF's FWHM
_MIN_SHOWN_PIXELS = 1.5  # narrower stars are square
MODERATE_LAM = 0.01  # fills holes: a smaller λ makes edges noisy, and a larger one flattens a star with a bad pixel
#: A filter that smooths averages over 1 / gain² pixels, and so takes in the scene that far beyond the data. The filling
#: must be nearly as smooth, or it would continue the slopes of the noise there.
_FILLING_PER_AREA = 0.02
#: The filter is tabulated at these λ, and in bins of log |H|²/δ², and interpolated.
_LOG_LAMS = np.linspace(math.log(1e-6), math.log(1e3), 105)
_LOG_BIN_WIDTH = 0.2
_LOG_RANGE = 40.0
_RATIOS = np.exp(np.arange(-_LOG_RANGE, _LOG_RANGE + _LOG_BIN_WIDTH / 2, _LOG_BIN_WIDTH))
_FILTERS = Filter(_RATIOS, 1, np.exp(_LOG_LAMS)[:, None])
_LEFT = _FILTERS.left
_VARIANCE = _FILTERS.variance


class BeamChoice(NamedTuple):
    """A λ for pixels of weight 1, with the error of the beam and the noise gain that it gives."""

    lam: float
    error: float
    gain: float
    curve: Curve
    moderate: float  #: the λ at which missing data are filled in

    def for_weight(self, weight: float) -> "BeamChoice":
        """The same filter, for pixels of this weight."""
        root = math.sqrt(weight)
        curve = Curve(self.curve.lam * root, self.curve.value)
        return self._replace(lam=self.lam * root, moderate=self.moderate * root, curve=curve)

    @property
    def amplifies(self) -> bool:
        """Whether the filter raises the noise. If not, a wrong boundary or a hot pixel does no harm either."""
        return self.gain > 1

    @property
    def is_met(self) -> bool:
        return self.error <= _ERROR_LIMIT

    @property
    def is_doubtful(self) -> bool:
        return not self.is_met or self.gain > _MAX_GAIN_WITHOUT_WARNING

    @property
    def is_sensible(self) -> bool:
        return self.is_met and self.gain <= _GAIN_LIMIT


class BinnedBlur:
    """A blur's modes, in bins of |H|² / δ². Each has a ``power``, a ``penalty`` and a share of all modes."""

    def __init__(self, power: np.ndarray, penalty: np.ndarray, shares: np.ndarray, flux: float) -> None:
        self._shares, self._flux = shares.ravel(), flux
        self._penalty = np.maximum(penalty, math.exp(-_LOG_RANGE)).ravel()
        ratios = np.maximum(power.ravel() / flux**2 / self._penalty, 1e-300)
        self._bins = np.rint((np.log(ratios).clip(-_LOG_RANGE, _LOG_RANGE) + _LOG_RANGE) / _LOG_BIN_WIDTH).astype(
            np.intp
        )

    def towards(self, power: np.ndarray, peak: float, automatic: bool) -> BeamChoice:
        """The choice for a target of flux 1, which has this power in each mode and this peak."""
        bias, noise = (
            np.bincount(self._bins, self._shares * each, _RATIOS.size)
            for each in (np.sqrt(power), power / self._penalty)
        )
        errors = np.log(np.einsum("lb,b->l", _LEFT, bias) / peak + 1e-300)
        gains = np.log(np.einsum("lb,b->l", _VARIANCE, noise) + 1e-300) / 2

        def at_error(error: float) -> float:
            return float(np.interp(error, errors, _LOG_LAMS))

        def at_gain(gain: float) -> float:
            return float(np.interp(-gain, -gains, _LOG_LAMS))

        most = _GAIN_LIMIT if automatic else _MAX_GAIN
        lowest = at_gain(math.log(most))
        least_error = float(np.interp(lowest, _LOG_LAMS, errors))
        if least_error > math.log(_ERROR_LIMIT):
            # The target is out of reach. Accept a fifth more than the least error, which avoids most of the noise.
            x = at_error(least_error + 0.2)
        else:
            x = at_error(math.log(_PROMISED_ERROR))
            free = at_gain(float(np.interp(x, _LOG_LAMS, gains)) + math.log(_NEGLIGIBLE_NOISE_GROWTH))
            x = max(free, lowest, at_error(math.log(_NEGLIGIBLE_ERROR)))
        error, gain = (math.exp(np.interp(x, _LOG_LAMS, each)) for each in (errors, gains))
        near = np.abs(_LOG_LAMS - x) < 4
        curve = Curve(np.exp(_LOG_LAMS[near]) * self._flux, np.exp(errors[near]))
        moderate = max(MODERATE_LAM, _FILLING_PER_AREA * (1 / gain**2 - 1))
        return BeamChoice(math.exp(x) * self._flux, error, gain, curve, moderate * self._flux)


class _Blur(BinnedBlur):
    """The binned modes of a PSF on a flat grid."""

    def __init__(self, psf: PSF, shape: tuple[int, ...], penalty: str) -> None:
        self._modes = modes = Modes.around(psf, shape, penalty)
        super().__init__(
            modes.power(psf), modes.penalty, modes.shares, abs(psf.values.sum()) or np.abs(psf.values).sum()
        )

    def choose(self, target: Target) -> BeamChoice:
        sizes = np.abs(target.psf.values)
        power = self._modes.power(target.psf).ravel() / sizes.sum() ** 2
        return self.towards(power, sizes.max() / sizes.sum(), target.automatic)


def least_holding(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The least value in this range from which a condition holds, to a thousandth; or else its upper end."""
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def least_sensible(choice_at: Callable[[float], BeamChoice], low: float, high: float) -> float | None:
    """The least width in this range whose target is sensible, or None if not even the widest is."""
    if choice_at(low).is_sensible:
        return low
    if not choice_at(high).is_sensible:
        return None
    return least_holding(lambda width: choice_at(width).is_sensible, low, high)


def out_of_reach(choice: BeamChoice, narrowest: float | None, unit: str) -> Notice:
    """The warning for a choice that ``is_doubtful``."""
    missed = "" if choice.is_met else f", and the beam misses it by up to {choice.error:.1%} of its peak"
    cause = f"the target is out of reach: the noise gain is {choice.gain:.3g}{missed}"
    if not narrowest:
        return Notice(
            "target-out-of-reach", f"{cause}. This PSF cannot be taken to any round Gaussian of about its width"
        )
    cause += f". The narrowest sensible target is a FWHM of {math.ceil(100 * narrowest) / 100:g} {unit}"
    return Notice("target-out-of-reach", cause, Advice("pass a wider {target}"))


def _least_scale(
    psfs: Sequence[PSF], shape: tuple[int, ...], penalty: str, like: Target, widest: float
) -> Target | None:
    """The narrowest Gaussian of the shape of ``like`` that is sensible for every PSF, or None if it is too wide."""

    def scaled(scale: float) -> Target:
        return Target.gaussian([scale * width for width in like.widths or ()], like.angle, automatic=True)

    def choice(blur: _Blur, scale: float) -> BeamChoice:
        return blur.choose(scaled(scale))

    low = _MIN_TARGET_WIDTH
    for psf in psfs:
        if (found := least_sensible(functools.partial(choice, _Blur(psf, shape, penalty)), low, widest)) is None:
            return None
        low = found
    return scaled(low)


def _widest_first(psfs: Sequence[PSF]) -> list[PSF]:
    return sorted(psfs, key=lambda psf: psf.bandwidth)


def _round_like(psf: PSF) -> Target:
    return Target.gaussian([full_width(with_positive_sum(psf.values))] * psf.values.ndim)


def automatic_target(psfs: Sequence[PSF], shape: tuple[int, ...], penalty: str) -> Target:
    """The narrowest Gaussian that all these PSFs can be taken to at a sensible noise gain, but no wider than they are.

    It is round if it can be. Otherwise, and for a volume, whose voxels are seldom cubes, it has the widest PSF's shape.
    """
    psfs = _widest_first(psfs)
    values, circle = psfs[0].values, _round_like(psfs[0])
    lengths, angle = core_axes(with_positive_sum(values))
    assert circle.widths is not None
    own = Target.gaussian((lengths * circle.widths[0] / np.exp(np.log(lengths).mean())).tolist(), angle)
    # A PSF within 10% of round always gets a round target, even if its own shape would allow a narrower one.
    likes = [own] if values.ndim != 2 else [circle, own] if lengths[0] > 1.1 * lengths[1] else [circle]
    for like in likes:
        if found := _least_scale(psfs, shape, penalty, like, 1.0):
            return found
    return Target.gaussian(likes[-1].widths or (), likes[-1].angle, automatic=True)


def shown_at(psfs: Sequence[PSF]) -> Target:
    """The automatic target of a non-linear estimate. It is round in a plane, and has the PSF's shape in a volume."""
    values = with_positive_sum(_widest_first(psfs)[0].values)
    lengths = np.ones(2) if values.ndim == 2 else core_axes(values)[0]
    own = lengths * full_width(values) / np.exp(np.log(lengths).mean())
    return Target.gaussian(
        np.maximum(_SHOWN_WIDTH * own, np.minimum(_MIN_SHOWN_PIXELS, own / 1.2)).tolist(), automatic=True
    )


def lam_for_target(
    psfs: Sequence[PSF], target: Target, shape: tuple[int, ...], penalty: str
) -> tuple[BeamChoice, Notices]:
    """The λ that takes all these PSFs to the target, and a warning if that is out of reach."""
    choices = [_Blur(psf, shape, penalty).choose(target) for psf in psfs]
    choice = min(choices, key=lambda each: each.lam)._replace(
        error=max(each.error for each in choices), gain=max(each.gain for each in choices)
    )
    if not choice.is_doubtful:
        return choice, ()
    psfs = _widest_first(psfs)
    sensible = _least_scale(psfs, shape, penalty, _round_like(psfs[0]), _MAX_ADVISED_WIDTH)
    return choice, (out_of_reach(choice, sensible.widths[0] if sensible and sensible.widths else None, "pixels"),)
