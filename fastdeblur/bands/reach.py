"""How closely a band can be taken to a target, mode by mode. It is the same on a plane and on the sphere."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..common.warnings import Advice, Notice, Notices
from ..operators.spectral.tikhonov import Filter
from ..regularization.known_beam import least_holding

_MIN_PASSED = 0.01  # the bands must agree wherever the target passes more
_MIN_RINGING = 0.001  # of an automatic target; if it passed more at a zero of the beam, its stars would ring
_MAX_LOSS = 0.005  # of the target, there; half of what is promised
_MAX_AUTOMATIC_GAIN = 2.0  # of the noise
_MAX_QUIET_GAIN = 5.0
_MAX_GAIN = 30.0
_LAM_RANGE = 1e-6, 3e-3  # a larger one gains nothing, and would give up more than the modes that a band lacks
_WIDTH_RANGE = 0.25, 8.0  # of an automatic target, over the band's


def _weakest(power: np.ndarray, penalty: np.ndarray, among: np.ndarray) -> float:
    """The least λ² at which one of these modes is half lost."""
    among = among & (penalty > 0)
    return float(np.min(power[among] / penalty[among], initial=np.inf))


class Reach(NamedTuple):
    """A λ, the noise gain that it gives, and the greatest share of the target that it loses in a mode that matters."""

    lam: float
    gain: float
    loss: float

    def warnings(self, name: str) -> Notices:
        """If the band with this name misses the target, or is very noisy at it."""
        if self.loss <= 2 * _MAX_LOSS and self.gain <= _MAX_QUIET_GAIN:
            return ()
        missed = f"its response falls short by up to {self.loss:.0%}, and " * (self.loss > 2 * _MAX_LOSS)
        text = f"{name} cannot reach the target: {missed}its noise grows {self.gain:.3g} times"
        return (Notice("target-out-of-reach", text, Advice("pass a wider {target}, or none")),)


def closest(reaches: Sequence[Reach], response: np.ndarray) -> tuple[Reach, int]:
    """That of the band which shows a component at the target with the least loss and noise, and its index."""
    index = min(np.flatnonzero(response).tolist(), key=lambda at: (max(reaches[at].loss, _MAX_LOSS), reaches[at].gain))
    return reaches[index], index


class Passband(NamedTuple):
    """For each mode: a beam's |H|², the penalty's δ², and the share of the pixels' variance that the mode holds."""

    power: np.ndarray
    penalty: np.ndarray
    shares: np.ndarray
    least: np.ndarray | None = None  #: the least |H|² around it, if the modes are only a sample

    def reach(self, target: np.ndarray, most_gain: float = _MAX_GAIN) -> Reach:
        """``target`` is |T| in each mode."""
        sampled = _weakest(self.power, self.penalty, target > _MIN_PASSED)
        weakest = sampled if self.least is None else _weakest(self.least, self.penalty, target > _MIN_PASSED)

        def gain(lam: float) -> float:
            return math.sqrt(np.sum(self.shares * target**2 * Filter(self.power, self.penalty, lam).variance))

        lam = float(np.clip(math.sqrt(max(weakest, sampled / 100) * _MAX_LOSS), *_LAM_RANGE))  # no λ fills in a zero
        lam = lam if gain(lam) <= most_gain else least_holding(lambda each: gain(each) <= most_gain, lam, 1.0)
        return Reach(lam, gain(lam), lam**2 / (weakest + lam**2))

    def narrowest(self, gaussian: Callable[[float], np.ndarray], own: float) -> float:
        """The least FWHM that it reaches at a moderate noise. ``gaussian`` gives |T|, and ``own`` is its own FWHM."""

        def is_reached(width: float) -> bool:
            found = self.reach(target := gaussian(width), math.inf)
            has_zero = (
                self.least is not None
                and _weakest(self.least, self.penalty, target > _MIN_RINGING) < _LAM_RANGE[0] ** 2
            )
            return found.loss <= _MAX_LOSS and found.gain <= _MAX_AUTOMATIC_GAIN and not has_zero

        return least_holding(is_reached, *(own * each for each in _WIDTH_RANGE))
