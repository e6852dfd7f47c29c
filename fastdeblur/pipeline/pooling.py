"""One λ for many frames, which may differ in shape, PSF and unit.

Each frame gives a ``Pool``, by ``of_frame`` or by ``tiles.planning.pool_of``. Pools add up with ``+``, and pickle.
``shared`` then gives the options with which to restore every frame.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..common.decision import Decision, Route
from ..common.options import Options, Rule
from ..common.result import Curve
from ..regularization.estimate import Estimate
from ..regularization.known_beam import BeamChoice
from ..regularization.rules import criteria, spectrum
from ..regularization.rules.spectrum import STEP, Spectrum
from ..regularization.survey.expected_error import FittedEstimate
from ..solvers.selection import Routes
from .choose import choose, route_for_a_rule
from .evidence import Evidence
from .frame_evidence import FrameEvidence
from .plan import Plan
from .prepare import Units

_NO_EDGES = Route("", "", direct=True)  # each frame chooses its own boundary when it is restored

_FINER = 8  # curves are resampled this much more finely, so that the minimum of their sum is independent of the grid


def _lattice(low: float, high: float) -> np.ndarray:
    """The values of log λ² in this range that all curves share."""
    step = STEP / _FINER
    return step * np.arange(round(low / step), round(high / step) + 1)


class Errors(NamedTuple):
    """The expected squared error of some frames, summed over their ``pixels``.

    ``logs`` are its logarithms at ``points`` of log λ². Each frame's own λ lies between ``lowest`` and ``highest``,
    and so does the minimum of the sum.
    """

    points: np.ndarray
    logs: np.ndarray
    pixels: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, estimate: Estimate, lam: float, units: Units, pixels: float) -> "Errors | None":
        """The errors, in the caller's units, of a frame whose own choice is ``lam``; None if it is constant."""
        if not isinstance(estimate, FittedEstimate) or not estimate.sigma:
            return None
        lams, errors = estimate.errors()
        if estimate.undecided:  # the model took noise for detail, so its errors would outweigh every other frame's
            errors = errors * (estimate.noise(lam).restored / errors.min())
        # Where ``choose`` has corrected the model's λ, the curve moves with it.
        own = 2 * np.log(lams * (lam / estimate.best * units.lam))
        points = _lattice(own[0], own[-1])
        logs = 2 * (np.log(errors) + math.log(units.restored)) + math.log(pixels)
        return cls(points, scipy.interpolate.CubicSpline(own, logs)(points), pixels, lam * units.lam, lam * units.lam)

    def plus(self, other: "Errors") -> "Errors":
        points = _lattice(min(self.points[0], other.points[0]), max(self.points[-1], other.points[-1]))
        logs = np.logaddexp(*(np.interp(points, each.points, each.logs) for each in (self, other)))
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Errors(points, logs, self.pixels + other.pixels, lowest, highest)


class _PooledEstimate(Estimate):
    def __init__(self, errors: Errors) -> None:
        least = np.exp(criteria.vertices(errors.points * _FINER, errors.logs[None])[0] / _FINER / 2)
        best = np.clip(least, errors.lowest, errors.highest)
        super().__init__(best=best, safe=best, sigma=math.nan)
        self._points, self._rms = errors.points, np.exp((errors.logs - math.log(errors.pixels)) / 2)

    def curve(self, lam: Any) -> Curve:
        return criteria.curve_around(self._points, self._rms, lam, np.nextafter(self._rms.min(), 0))


@dataclass(frozen=True, eq=False)
class Pool:
    """The evidence of some frames about λ. The rule decides which field is set, and an empty pool has none."""

    errors: Errors | None = None  #: for ``Rule.AUTO``
    target: BeamChoice | None = None  #: for that rule with a target: the least λ, which holds it in every frame
    spectrum: Spectrum | None = None  #: for a named rule, in ``units``
    units: Units = Units()  # noqa: RUF009 - it is frozen

    def __add__(self, other: "Pool") -> "Pool":
        errors = self.errors.plus(other.errors) if self.errors and other.errors else self.errors or other.errors
        target = min(filter(None, (self.target, other.target)), key=lambda each: each.lam, default=None)
        if self.spectrum is None or other.spectrum is None:
            return dataclasses.replace(other if self.spectrum is None else self, errors=errors, target=target)
        # The sum is in the larger units. In the caller's, the squares could leave the range of the floats.
        units = Units.of(max(self.units.sigma, other.units.sigma), max(self.units.lam, other.units.lam))
        both = (_rescaled(self.spectrum, self.units, units), _rescaled(other.spectrum, other.units, units))
        return Pool(errors, target, spectrum.pooled(*both), units)


def _rescaled(found: Spectrum, old: Units, new: Units) -> Spectrum:
    return found.rescaled(old.sigma / new.sigma, old.lam / new.lam)


class _PoolEvidence(Evidence):
    def __init__(self, pool: Pool) -> None:
        super().__init__(Routes(_NO_EDGES, _NO_EDGES), pool.target)
        self._pool = pool

    def estimate(self, noise_factor: float) -> Estimate:
        errors, unit = self._pool.errors, np.float64(1)  # every λ gives constant frames the same answer
        return _PooledEstimate(errors) if errors else Estimate(best=unit, safe=unit, sigma=0.0)

    def spectrum(self, route: Route, near: float | None = None) -> Spectrum | None:
        return self._pool.spectrum


def is_wanted(options: Options) -> bool:
    """Whether a call must look at all its frames before it can restore any."""
    return options.pooled and options.lam is None


def of_evidence(evidence: FrameEvidence, units: Units) -> Pool:
    """The pool of the frame that has this evidence, in these units."""
    options = evidence.options
    if options.rule is not Rule.AUTO:
        return Pool(spectrum=evidence.spectrum(route_for_a_rule(evidence, options)[0]), units=units)
    if evidence.target is not None:
        return Pool(target=evidence.target.for_weight(units.lam**2))
    lam, pixels = choose(evidence, options).lam, float(evidence.periodogram.pixels[0])
    return Pool(Errors.of(evidence.estimate(options.gcv_factor), lam, units, pixels))


def of_frame(
    plan: Plan, image: Any, options: Options, mask: np.ndarray | None = None, weights: np.ndarray | None = None
) -> Pool:
    """The pool of one frame."""
    prepared = plan.prepare(image, options, mask, weights)
    with FrameEvidence(plan, prepared.frame, prepared.options(options)) as evidence:
        return of_evidence(evidence, prepared.units)


def shared(pool: Pool, options: Options) -> tuple[Options, Decision]:
    """The options with the pool's λ; and the decision, for its curve and warnings. Both are in the caller's units.

    With a named rule, the pool must hold a frame.
    """
    decision, units = choose(_PoolEvidence(pool), pool.units.options(options)), pool.units
    lam = float(decision.lam * units.lam)
    decision = decision._replace(lam=lam, curve=units.curve(decision.curve, options))
    return dataclasses.replace(options, lam=lam, rule=Rule.AUTO if options.rule is Rule.AUTO else Rule.GIVEN), decision
