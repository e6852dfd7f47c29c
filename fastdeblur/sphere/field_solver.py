"""Restoring one field: min ‖W^½ (Y b a - g)‖² + λ² Σ δ² |a|² / Ω, over its coefficients a."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import robust
from ..common.decision import Route
from ..common.frame import typical_weight
from ..common.options import Options
from ..common.result import Result
from ..kernels.vectors import combine
from ..operators.krylov import ConjugateGradients
from ..operators.spectral.tikhonov import Filter
from ..pipeline.choose import choose
from ..pipeline.evidence import Evidence
from ..regularization.estimate import Estimate
from ..regularization.known_beam import BeamChoice
from ..regularization.rules import criteria
from ..regularization.rules.spectrum import Spectrum
from ..solvers.cg.beam_step import MIN_FULL_WEIGHT, SAME_LAM_FACTOR
from ..solvers.selection import Routes
from ..solvers.stopping import Monitor, Tolerance, stopped_short
from . import sky_spectrum
from .harmonics import Harmonics
from .pixelisation import Rings
from .sky_spectrum import Power, SkyEstimate
from .windows import Aim

_MAX_EXACT_PIXELS = 12 * 16**2  # up to here an exact solve is quick, even with wide holes
_ROUNDING_EXCESS = 1e-16  # of the objective over its minimum, as a share of the data's energy
_MAX_WEIGHTED_EXCESS = 1e-4  # as a share of the objective; holes and weights slow the solve
_MAX_NEARLY_DIRECT_EXCESS = 1e-5  # for a rule's λ, from a direct solution that is nearly right
_MAX_EXCESS = 1e-8  # for any other complete map
_QUADRATURE_LEAK = 1e-3  # of the map's energy, times √pixels: what the mended quadrature puts at the wrong ℓ
_MAX_RESTORED_AT_LMAX = 0.02  # of the scene, at a default lmax that could be higher
_FIRST_TRIAL_STEPS = 3
_MAX_TRIALS = 24
_MAX_STEPS = 5000
_MAX_TRIAL_STEPS = 200
_MAX_ANALYSIS_PASSES = 8
_MAX_LAM_FALL = 4.0  # from one trial to the next, with holes or weights
_SETTLED_LOG_LAM_CHANGE = 0.1
_SETTLED_SIGMA_FALL = 0.03
_DAMPING = 0.6  # aliasing doubles some modes, on which full steps would never settle
_MAX_POOR_QUADRATURE_PIXELS = 12 * 32**2  # up to here one analysis is too far from the least-squares fit
_MIN_UNALIASED_NOISE = 1e-5  # of the map's energy: a hundred times what the damped analysis leaves unfitted
_MAX_ANALYSIS_ERROR = 3e-3  # of the noise's energy
#: In the polar caps, HEALPix confuses two modes only if their ℓ add up to this many times ``clean_lmax``: ring i has 4i
#: pixels, and lies √(2/3) i / nside from the pole.
_FOLD = math.sqrt(6)
_ALIASED_SHARE = 0.1  # measured: of a mode's energy, which goes to such partners
_FINE_LEAK_FACTOR = 50  # measured: a bright, compact structure leaks so much more near clean_lmax
_NEGLIGIBLE_RESTORED = 1e-4  # of the scene, at an lmax that λ has chosen
_HARMONIC = Route("harmonic", "sphere", direct=True)


class Field(NamedTuple):
    """Maps (components, pixels), whose memory the result takes; and their weights, if those differ.

    The maps are 0 where the weights are. ``beam`` is this field's b_ℓ, and ``aim`` the target of all fields.
    """

    maps: np.ndarray
    weights: np.ndarray | None
    beam: np.ndarray
    aim: Aim | None

    @property
    def spin(self) -> int:
        return 2 * (len(self.maps) - 1)


class _Analysis(NamedTuple):
    """The coefficients of complete maps. The last pass added the analysis of ``left`` to the ``earlier`` ones."""

    coefficients: np.ndarray
    power: Power
    earlier: np.ndarray | None
    left: np.ndarray
    added: np.ndarray  #: the energy of that pass at each ℓ


def _energy(maps: np.ndarray, areas: np.ndarray | None = None) -> float:
    if areas is not None:
        return float(np.einsum("cp,cp,p->", maps, maps, areas, dtype=float))
    blocks = maps.reshape(-1, math.gcd(maps.shape[1], 768))  # short sums keep float32's digits
    return float(np.einsum("ij,ij->i", blocks, blocks).sum(dtype=float))


class _SkyEvidence(Evidence):
    """The sphere has no edges, and its spectrum holds at every λ."""

    def __init__(self, spectrum: Spectrum, estimate: Callable[[], Estimate], target: BeamChoice | None) -> None:
        super().__init__(Routes(_HARMONIC, _HARMONIC), target)
        self._spectrum, self._estimate = spectrum, estimate

    def estimate(self, noise_factor: float) -> Estimate:
        return self._estimate()

    def spectrum(self, route: Route, near: float | None = None) -> Spectrum:
        return self._spectrum


class FieldSolver:
    """One field up to one ``lmax``. It works on the maps less their mean, for weights whose typical one is 1."""

    def __init__(self, field: Field, rings: Rings, lmax: int, workers: int) -> None:
        self._field = field
        self._rings = rings
        self._harmonics = Harmonics(rings, field.spin, lmax, workers)
        self.lmax, self.beam = lmax, field.beam[: lmax + 1]
        self._rounding = float(np.finfo(field.maps.dtype).eps)
        self._target = 1.0 if field.aim is None else field.aim.window[field.spin // 2, : lmax + 1]
        self._weights = (
            rings.areas if field.weights is None else field.weights * (1 if rings.areas is None else rings.areas)
        )
        #: Whether an analysis is nearly the least-squares fit, apart from aliasing.
        self.has_quadrature = self._weights is None and rings.size > _MAX_POOR_QUADRATURE_PIXELS
        self._excess = (
            0.0 if rings.size <= _MAX_EXACT_PIXELS else _MAX_EXCESS if field.weights is None else _MAX_WEIGHTED_EXCESS
        )
        self._leak = _QUADRATURE_LEAK / math.sqrt(rings.size) + 10 * self._rounding
        self._share = 1.0 if field.weights is None else float(np.average(field.weights > 0, weights=rings.areas))
        sample = field.maps[0, :: rings.size // 4096 | 1]
        sample = sample[sample != 0] if sample.any() else sample
        self._scatter = robust.scatter(sample)
        self._found: np.ndarray | None = None
        self._analysis: _Analysis | None = None  # kept if the result may be a filter of it
        self.steps, self.converged = 0, True

    def _filter(self, lam: float) -> Filter:
        return Filter(self.beam**2, self._harmonics.penalty**2, min(lam, 1e30))

    def factors(self, lam: float) -> np.ndarray:
        """What each ℓ of the data is multiplied by."""
        return self._target * self.beam * self._filter(lam).inverse

    def _spectrum(self, power: Power) -> Spectrum:
        return sky_spectrum.spectrum_of(power, self._harmonics, self.beam, self._rounding)

    def _analysis_of(self, left: np.ndarray, earlier: np.ndarray | None, gain: float = 1.0) -> _Analysis:
        """One pass over what the ``earlier`` coefficients leave of the maps."""
        areas = self._rings.areas
        return self._added(self._harmonics.analysis(left if areas is None else left * areas), left, earlier, gain)

    def _added(self, step: np.ndarray, left: np.ndarray, earlier: np.ndarray | None, gain: float = 1.0) -> _Analysis:
        """The same from ``step``, the plain analysis of ``left``, which is overwritten."""
        harmonics, areas = self._harmonics, self._rings.areas
        hidden = harmonics.mend_poles(step) if areas is None else 0.0
        by_degree = added = harmonics.energies(step)
        if earlier is not None:
            step *= gain
            step += earlier
            by_degree = harmonics.energies(step)
        power = Power(by_degree, _energy(left, areas) - added.sum() - hidden, self._share)
        return _Analysis(step, power, earlier, left, added)

    def _analysed(self, maps: np.ndarray) -> _Analysis:
        """Nearly the least-squares fit to complete maps. A bright map's residual is analysed again."""
        harmonics, found = self._harmonics, self._analysis_of(maps, None)
        is_clean = self._rings.areas is None and harmonics.lmax <= self._rings.clean_lmax
        for _ in range(_MAX_ANALYSIS_PASSES - 1):
            added, (by_degree, beyond, *_) = found.added.sum(), found.power
            if (self._leak if is_clean else 0.1) * added <= _MAX_ANALYSIS_ERROR * beyond:
                break
            if added + beyond <= self._rounding**2 * 100 * by_degree.sum():  # only rounding is left
                break
            left = harmonics.synthesis(earlier := found.coefficients)
            found = self._analysis_of(np.subtract(maps, left, out=left), earlier, 1.0 if is_clean else _DAMPING)
        return found

    def _extended(self, lower: "FieldSolver | None") -> _Analysis:
        """One pass beyond ``clean_lmax``. It repeats the last pass of a lower fit, in which nothing bright was left."""
        if lower is None or (start := lower._analysis) is None:
            lower = FieldSolver(self._field, self._rings, self._rings.clean_lmax, self._harmonics.workers)
            start = lower._analysed(self._field.maps)
        earlier = None if start.earlier is None else self._harmonics.resized(start.earlier, lower.lmax)
        return self._analysis_of(start.left, earlier)

    def _aliased(self, analysis: _Analysis, lam: float) -> float:
        """The energy of the error in a direct solve. It is small if λ suppresses one of every two confused modes."""
        if self.lmax <= self._rings.clean_lmax:
            return 0.0
        fitted, fold = self._filter(lam).fitted, int(_FOLD * self._rings.clean_lmax)
        partners = np.append(np.maximum.accumulate(fitted[::-1])[::-1], 0)  # the largest φ from each ℓ on
        ell = np.arange(len(fitted))
        aliased = _ALIASED_SHARE * partners[np.minimum(fold - ell, len(fitted))]
        leaked = self._leak * (1 + _FINE_LEAK_FACTOR * (ell / self._rings.clean_lmax) ** 2)
        return float(np.sum((aliased + leaked) * fitted**2 * analysis.added))

    def _start(self, found: np.ndarray | None = None) -> None:
        """Let the iterations begin at these coefficients, or at 0."""
        harmonics, maps = self._harmonics, self._field.maps
        if found is None:
            self._found, self._prediction = np.zeros((len(maps), harmonics.degrees.size), complex), np.zeros(maps.shape)
        else:
            self._found = found = found.astype(complex, copy=False)
            self._prediction = harmonics.synthesis(harmonics.spread(self.beam, found) * found)
        left = maps - self._prediction
        #: Ω Yᵀ W (g - Y b a), which each step updates.
        self._unfitted = harmonics.analysis(left if self._weights is None else self._weights * left)

    def _iterate(self, lam: float, most_steps: int) -> np.ndarray:
        """Conjugate gradients from the last solution on. Returns the prediction Y b a."""
        harmonics = self._harmonics
        data = self._field.maps.astype(float, copy=False)
        if self._found is None:
            self._start()
        assert self._found is not None
        found, prediction, lam = self._found, self._prediction, min(lam, 1e30)
        beam, damping, inverse = (
            harmonics.spread(each, found)
            for each in (self.beam, (lam * harmonics.penalty) ** 2, self._filter(lam).inverse)
        )
        left, scratch = data - prediction, np.empty(data.shape)
        residual, change = beam * self._unfitted - damping * found, np.empty_like(found)
        cost = _energy(left, self._weights) + harmonics.inner(found, damping * found)
        rounding = _ROUNDING_EXCESS * _energy(data, self._weights)

        # The Krylov method works on real views of the coefficients.
        def multiply(direction: np.ndarray) -> np.ndarray:
            direction = direction.view(complex)
            harmonics.synthesis(beam * direction, left)
            weighted = left if self._weights is None else np.multiply(self._weights, left, out=scratch)
            return (beam * harmonics.analysis(weighted, change) + damping * direction).view(float)

        method = ConjugateGradients(
            multiply,
            lambda vector: (inverse * vector.view(complex)).view(float),
            residual.view(float),
            inner=lambda first, second: harmonics.inner(first.view(complex), second.view(complex)),
        )
        monitor = Monitor(Tolerance(excess=rounding), most_steps)
        monitor.check_excess(method.size, self._excess * cost)
        while monitor.is_running:
            if not method.step():
                monitor.converged = True
                break
            # ``multiply`` has left Y b times the direction, and its weighted analysis, in ``left`` and ``change``.
            combine(1, prediction, method.length, left)
            combine(1, self._unfitted.view(float), -method.length, change.view(float))
            cost -= method.progress
            monitor.count(prediction.copy)
            monitor.check_excess(method.size, self._excess * cost)
        found += method.solution.view(complex)
        self.steps, self.converged = self.steps + monitor.steps, monitor.converged
        return prediction

    def _power_by_trials(self, options: Options, trial: float) -> Power:
        """The maps' power once trial solves have completed and whitened them, and λ and the noise have settled."""
        harmonics, (maps, weights, *_) = self._harmonics, self._field
        # The holes cut off what a large λ leaves in the residual, which leaks to higher ℓ. So λ falls in steps.
        roots, descent = (1.0, _MAX_LAM_FALL**3) if weights is None else (np.sqrt(weights), _MAX_LAM_FALL)
        is_white = weights is None or np.array_equal(roots, weights)  # then the solve has analysed the residual
        steps, noise = _FIRST_TRIAL_STEPS, math.inf
        for _ in range(_MAX_TRIALS):
            # Only the residual is analysed, because the quadrature's error on the prediction can exceed the noise.
            left = roots * (maps - self._iterate(trial, steps))
            fit = harmonics.spread(self.beam, self._unfitted) * self._found
            power = (self._added(self._unfitted.copy(), left, fit) if is_white else self._analysis_of(left, fit)).power
            spectrum = self._spectrum(power)
            previous, trial = trial, max(criteria.apply_rule(spectrum, options).lam, trial / descent)
            before, noise = noise, sky_spectrum.noise_of(spectrum, trial)
            if abs(math.log(trial / previous)) < _SETTLED_LOG_LAM_CHANGE and (
                self.converged or noise > (1 - _SETTLED_SIGMA_FALL) * before
            ):
                break
            if trial > previous / 2:  # what is left to fit lies at the rims of holes, and takes more steps
                steps = min(2 * steps, _MAX_TRIAL_STEPS)
        return power

    def _restored_energy(self) -> float:
        """That of the trial solution outside the holes, scaled to the whole sky. Without holes it sets no limit."""
        if self._field.weights is None or self._found is None:
            return math.inf
        seen = self._harmonics.synthesis(self._found) * (self._field.weights > 0)
        return _energy(seen, self._rings.areas) / self._share

    def _power(self, options: Options, lower: "FieldSolver | None") -> Power:
        """From an analysis, unless there are holes or weights, or aliasing may hide the noise."""
        is_clean = self.lmax <= self._rings.clean_lmax
        if self.has_quadrature and not is_clean and options.lam is None:
            found = self._extended(lower)
            lam = criteria.apply_rule(self._spectrum(found.power), options).lam
            if (error := self._aliased(found, lam)) <= _MAX_ANALYSIS_ERROR * found.power.beyond:
                self._analysis = found
                return found.power
            if error <= found.power.beyond:  # a few steps remove it
                factors = self._harmonics.spread(self.beam * self._filter(lam).inverse, found.coefficients)
                self._start(factors * found.coefficients)
                self._excess = _MAX_NEARLY_DIRECT_EXCESS
                return self._power_by_trials(options, lam)
        if self._field.weights is None:
            found = self._analysed(self._field.maps)
            self._analysis = found if is_clean and self.has_quadrature else None
            if is_clean or found.power.beyond > _MIN_UNALIASED_NOISE * found.power.by_degree.sum():
                return found.power
        return self._power_by_trials(options, sky_spectrum.safe_lam(self._harmonics, self.beam))

    def evidence(self, options: Options, lower: "FieldSolver | None") -> "_SkyEvidence":
        """``lower`` is the solver whose ``lmax`` proved too low, if there was one."""
        power = self._power(options, lower)
        spectrum, aim = self._spectrum(power), self._field.aim
        estimate = functools.partial(
            SkyEstimate, spectrum, power, self._harmonics, self.beam, self._scatter, self._restored_energy
        )
        return _SkyEvidence(spectrum, estimate, aim.choice if aim else None)

    def restore(self, lam: float) -> np.ndarray:
        """The result, after ``evidence``. A target's tiny λ is applied to maps that a moderate one has completed."""
        harmonics, (maps, weights, _, aim) = self._harmonics, self._field
        if weights is not None and aim is not None and lam <= SAME_LAM_FACTOR * aim.choice.lam < aim.choice.moderate:
            prediction = self._iterate(aim.choice.moderate, _MAX_STEPS)
            completed = prediction + np.minimum(weights / MIN_FULL_WEIGHT, 1) * (maps - prediction)
            coefficients, factors = self._analysed(completed).coefficients, self.factors(lam)
        elif (found := self._analysis) and self._aliased(found, lam) <= _MAX_ANALYSIS_ERROR * max(
            found.power.beyond, 0
        ):
            coefficients, factors = found.coefficients, self.factors(lam)
        else:
            self._iterate(lam, _MAX_STEPS)
            assert self._found is not None
            coefficients = self._found
            factors = self._target * np.ones(harmonics.lmax + 1)
        coefficients *= harmonics.spread(factors, coefficients)
        return harmonics.synthesis(coefficients.astype(np.result_type(maps, np.complex64), copy=False), maps)

    def completed(self, options: Options) -> tuple[np.ndarray, float]:
        """The coefficients of the maps, in whose holes the restoration stands in for them; and their noise."""
        maps, weights, *_ = self._field
        if weights is None:
            spectrum = self._spectrum((found := self._analysed(maps)).power)
        else:
            spectrum = self._spectrum(self._power(options, None))
        lam = criteria.apply_rule(spectrum, options).lam
        if weights is not None:
            found = self._analysed(np.where(weights > 0, maps, self._iterate(lam, _MAX_STEPS)))
        return found.coefficients, sky_spectrum.noise_of(spectrum, lam)

    def cuts_signal(self, lam: float) -> bool:
        """Whether the scene is still being restored at the highest ℓ."""
        return bool(np.abs(self._target * self._filter(lam).fitted)[-1] > _MAX_RESTORED_AT_LMAX)

    def reach(self, lam: float) -> int:
        """The ℓ, above this ``lmax`` and within the field's beam, beyond which this λ restores next to nothing."""
        ell = np.arange(len(self._field.beam))
        fitted = Filter(self._field.beam**2, (ell * (ell + 1.0) * self._rings.pixel_area) ** 2, lam).fitted
        return int(ell[fitted > _NEGLIGIBLE_RESTORED].max(initial=self.lmax + 1))


def restore_field(
    field: Field, rings: Rings, options: Options, lmaxes: list[int]
) -> tuple[Result, np.ndarray, np.ndarray]:
    """The result at an ℓ within ``lmaxes`` that is high enough, with its beam and its filter."""
    maps = field.maps
    weights = field.weights
    root = math.sqrt(typical_weight(field.weights))
    mean = 0.0
    if weights is not None:
        field = field._replace(weights=weights / root**2)
    if not field.spin and field.beam[0]:  # a large monopole would leak into every other ℓ
        mean = float(maps[0].mean(dtype=float) if weights is None else np.average(maps[0], weights=weights))
        np.subtract(maps, mean := maps.dtype.type(mean), out=maps, where=True if weights is None else weights > 0)
    steps, scaled = 0, dataclasses.replace(options, lam=options.lam and options.lam / root)
    solver, lower, highest = FieldSolver(field, rings, lmaxes[0], options.workers), None, lmaxes[-1]
    if solver.lmax < highest and scaled.lam is not None and solver.cuts_signal(scaled.lam):
        solver = FieldSolver(field, rings, highest, options.workers)
    while True:
        decision = choose(evidence := solver.evidence(scaled, lower), scaled)
        if solver.lmax == highest or not solver.cuts_signal(decision.lam):
            break
        lmax = solver.reach(decision.lam) if solver.has_quadrature and lower is None else highest
        steps, lower, solver = steps + solver.steps, solver, FieldSolver(field, rings, lmax, options.workers)
    lam = float(decision.lam)
    sigma, dof = evidence.spectrum(decision.route).noise_and_dof(lam)
    image, factors = solver.restore(lam), solver.factors(lam)
    image += image.dtype.type(mean * factors[0])
    result = Result(
        image=image,
        lam=lam * root if options.lam is None else options.lam,
        sigma=(decision.noise.sigma if decision.noise else sigma) * root,
        dof=dof,
        boundary=decision.route.boundary,
        method="cg" if solver.steps else decision.route.method,
        iterations=steps + solver.steps,
        converged=solver.converged,
        curve=decision.curve and decision.curve._replace(lam=decision.curve.lam * root),
        criterion=decision.criterion,
        warnings=decision.warnings + (() if solver.converged else (stopped_short(solver.steps),)),
    )
    return result, solver.beam, factors


def completed(field: Field, rings: Rings, lmax: int, workers: int) -> tuple[np.ndarray, float]:
    """``FieldSolver.completed``, for maps that may have a large mean. They are overwritten."""
    maps, mean = field.maps, 0.0 if field.spin else float(np.average(field.maps[0], weights=field.weights))
    np.subtract(maps, maps.dtype.type(mean), out=maps, where=True if field.weights is None else field.weights > 0)
    coefficients, sigma = FieldSolver(field, rings, lmax, workers).completed(Options(workers=workers))
    coefficients[0, 0] += math.sqrt(4 * math.pi) * mean
    return coefficients, sigma
