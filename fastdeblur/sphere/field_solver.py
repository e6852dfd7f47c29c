"""Restoring one field: min ‖W^½ (Y b a - g)‖² + λ² Σ δ² |a|² / Ω, over its coefficients a."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common.decision import Route
from ..common.frame import typical_weight
from ..common.options import Options
from ..common.result import Result
from ..operators.krylov import ConjugateGradients
from ..operators.spectral.tikhonov import Filter
from ..pipeline.choose import choose
from ..pipeline.evidence import Evidence
from ..regularization.estimate import Estimate
from ..regularization.known_beam import BeamChoice
from ..regularization.rules import criteria
from ..regularization.rules.spectrum import Spectrum
from ..solvers.cg.beam_step import LIGHT
from ..solvers.selection import Routes
from ..solvers.stopping import Monitor, Tolerance, stopped_short
from . import sky_spectrum
from .harmonics import Harmonics
from .pixelisation import Rings
from .sky_spectrum import Power, SkyEstimate
from .windows import Aim

_SMALL_MAP = 12 * 16**2  # pixels; up to here an exact solve is quick, even with wide holes
#: The excess over the minimum that a solve may leave. For a small map it is rounding, as a share of the data's energy.
#: Otherwise it is a share of the objective: with holes or weights, which slow the solve, and without.
_ROUNDING, _WITH_WEIGHTS, _COMPLETE = 1e-16, 1e-4, 1e-8
_LEAK = 1e-3  # of the map's energy, times √pixels: what the mended quadrature puts at the wrong ℓ
_AT_THE_CUT = 0.02  # the most of the scene that may be restored at a default lmax which could be higher
_TRIAL_STEPS, _MOST_TRIALS, _MOST_STEPS = 6, 24, 5000
_MOST_TRIAL_STEPS = 200
_DESCENT = 4.0  # the largest factor by which λ falls from one trial to the next, if there are holes or weights
_SETTLED, _STEADY = 0.1, 0.03  # the trials end once log λ changes, and σ̂ falls, by less than these
_DAMPING = 0.6  # aliasing doubles some modes, on which full steps would never settle
_POOR_QUADRATURE = 12 * 32**2  # pixels; up to here one analysis is too far from the least-squares fit
_ALIASED = 1e-5  # of the map's energy: a hundred times what the damped analysis leaves unfitted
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
        self.beam = field.beam[: lmax + 1]
        self._rounding = float(np.finfo(field.maps.dtype).eps)
        self._target = 1.0 if field.aim is None else field.aim.window[field.spin // 2, : lmax + 1]
        self._weights = (
            rings.areas if field.weights is None else field.weights * (1 if rings.areas is None else rings.areas)
        )
        self._is_direct = self._weights is None and rings.size > _POOR_QUADRATURE and lmax <= rings.clean_lmax
        self._share = 1.0 if field.weights is None else float(np.average(field.weights > 0, weights=rings.areas))
        sample = field.maps[0, :: rings.size // 4096 | 1]
        sample = sample[sample != 0] if sample.any() else sample
        self._scatter = 1.4826 * float(np.median(np.abs(sample - np.median(sample))))
        self._found: np.ndarray | None = None
        self.steps, self.converged = 0, True

    def _filter(self, lam: float) -> Filter:
        return Filter(self.beam**2, self._harmonics.penalty**2, min(lam, 1e30))

    def factors(self, lam: float) -> np.ndarray:
        """What each ℓ of the data is multiplied by."""
        return self._target * self.beam * self._filter(lam).inverse

    def _spectrum(self, power: Power) -> Spectrum:
        return sky_spectrum.spectrum_of(power, self._harmonics, self.beam, self._rounding)

    def _analysed(self, maps: np.ndarray, passes: int = 8) -> tuple[np.ndarray, Power]:
        """The coefficients of complete maps, nearly by least squares. A bright map's residual is analysed again."""
        harmonics, areas, coefficients = self._harmonics, self._rings.areas, None
        is_clean = areas is None and harmonics.lmax <= self._rings.clean_lmax
        for _ in range(passes):
            if coefficients is not None:
                left = harmonics.synthesis(coefficients)
                np.subtract(maps, left, out=left)
            left = maps if coefficients is None else left
            step = harmonics.analysis(left if areas is None else left * areas)
            total = _energy(left, areas)
            hidden = harmonics.mend_poles(step) if areas is None else 0.0
            fitted = harmonics.energies(step)
            beyond = total - fitted.sum() - hidden
            if coefficients is not None and not is_clean:
                step *= _DAMPING
            coefficients = step if coefficients is None else coefficients + step
            error = _LEAK / math.sqrt(self._rings.size) + 10 * self._rounding if is_clean else 0.1
            if error * fitted.sum() <= 3e-3 * beyond:  # the analysis's error is negligible beside the noise
                break
            if total <= self._rounding**2 * 100 * harmonics.inner(coefficients, coefficients):  # only rounding is left
                break
        assert coefficients is not None
        by_degree = fitted if coefficients is step else harmonics.energies(coefficients)
        return coefficients, Power(by_degree, beyond, self._share)

    def _iterate(self, lam: float, most_steps: int) -> np.ndarray:
        """Conjugate gradients from the last solution on. Returns the prediction Y b a."""
        harmonics = self._harmonics
        data = self._field.maps.astype(float, copy=False)
        weights = np.ones(1) if self._weights is None else self._weights
        if self._found is None:
            self._found = np.zeros((len(data), harmonics.degrees.size), complex)
            self._prediction = np.zeros(data.shape)
        found, prediction, lam = self._found, self._prediction, min(lam, 1e30)
        beam, damping, inverse = (
            harmonics.spread(each, found)
            for each in (self.beam, (lam * harmonics.penalty) ** 2, self._filter(lam).inverse)
        )
        left = data - prediction
        residual = beam * harmonics.analysis(weights * left) - damping * found
        cost = _energy(left, self._weights) + harmonics.inner(found, damping * found)
        rounding = _ROUNDING * _energy(data, self._weights)
        share = 0.0 if self._rings.size <= _SMALL_MAP else _COMPLETE if self._field.weights is None else _WITH_WEIGHTS

        # The Krylov method works on real views of the coefficients.
        def multiply(direction: np.ndarray) -> np.ndarray:
            direction = direction.view(complex)
            harmonics.synthesis(beam * direction, left)
            return (beam * harmonics.analysis(weights * left) + damping * direction).view(float)

        method = ConjugateGradients(
            multiply,
            lambda vector: (inverse * vector.view(complex)).view(float),
            residual.view(float),
            inner=lambda first, second: harmonics.inner(first.view(complex), second.view(complex)),
        )
        monitor = Monitor(Tolerance(excess=rounding), most_steps)
        monitor.check_excess(method.size, share * cost)
        while monitor.is_running:
            if not method.step():
                monitor.converged = True
                break
            prediction += np.multiply(left, method.length, out=left)  # ``multiply`` left Y b times the direction there
            cost -= method.progress
            monitor.count(prediction.copy)
            monitor.check_excess(method.size, share * cost)
        found += method.solution.view(complex)
        self.steps, self.converged = self.steps + monitor.steps, monitor.converged
        return prediction

    def _power_by_trials(self, options: Options) -> Power:
        """The maps' power once trial solves have completed and whitened them, and λ and the noise have settled."""
        harmonics, (maps, weights, *_) = self._harmonics, self._field
        # The holes cut off what a large λ leaves in the residual, which leaks to higher ℓ. So λ falls in steps.
        roots, descent = (1.0, _DESCENT**3) if weights is None else (np.sqrt(weights), _DESCENT)
        trial, steps, noise = sky_spectrum.safe_lam(harmonics, self.beam), _TRIAL_STEPS, math.inf
        for _ in range(_MOST_TRIALS):
            # Only the residual is analysed, because the quadrature's error on the prediction can exceed the noise.
            coefficients, power = self._analysed(roots * (maps - self._iterate(trial, steps)), 1)
            coefficients += harmonics.spread(self.beam, coefficients) * self._found
            spectrum = self._spectrum(power := power._replace(by_degree=harmonics.energies(coefficients)))
            previous, trial = trial, max(criteria.apply_rule(spectrum, options).lam, trial / descent)
            before, noise = noise, sky_spectrum.noise_of(spectrum, trial)
            if abs(math.log(trial / previous)) < _SETTLED and (self.converged or noise > (1 - _STEADY) * before):
                break
            if trial > previous / 2:  # what is left to fit lies at the rims of holes, and takes more steps
                steps = min(2 * steps, _MOST_TRIAL_STEPS)
        if weights is None or self._found is None:
            return power
        seen = harmonics.synthesis(self._found) * (weights > 0)
        return power._replace(restored=_energy(seen, self._rings.areas) / self._share)

    def evidence(self, options: Options) -> "_SkyEvidence":
        """From an analysis, unless there are holes or weights, or aliasing may hide the noise."""
        if is_analysed := self._field.weights is None:
            self._coefficients, power = self._analysed(self._field.maps)
            is_clean = self._harmonics.lmax <= self._rings.clean_lmax
            is_analysed = is_clean or power.beyond > _ALIASED * power.by_degree.sum()
        if not is_analysed:
            power = self._power_by_trials(options)
        spectrum, aim = self._spectrum(power), self._field.aim
        estimate = functools.partial(SkyEstimate, spectrum, power, self._harmonics, self.beam, self._scatter)
        return _SkyEvidence(spectrum, estimate, aim.choice if aim else None)

    def restore(self, lam: float) -> np.ndarray:
        """The result, after ``evidence``. A target's tiny λ is applied to maps that a moderate one has completed."""
        harmonics, (maps, weights, _, aim) = self._harmonics, self._field
        if weights is not None and aim is not None and lam <= 1.1 * aim.choice.lam < aim.choice.moderate:
            prediction = self._iterate(aim.choice.moderate, _MOST_STEPS)
            completed = prediction + np.minimum(weights / LIGHT, 1) * (maps - prediction)
            coefficients, factors = self._analysed(completed)[0], self.factors(lam)
        elif self._is_direct:
            coefficients, factors = self._coefficients, self.factors(lam)
        else:
            self._iterate(lam, _MOST_STEPS)
            assert self._found is not None
            coefficients = self._found
            factors = self._target * np.ones(harmonics.lmax + 1)
        coefficients *= harmonics.spread(factors, coefficients)
        return harmonics.synthesis(coefficients.astype(np.result_type(maps, np.complex64), copy=False), maps)

    def cuts_signal(self, lam: float) -> bool:
        """Whether the scene is still being restored at the highest ℓ."""
        return bool(np.abs(self._target * self._filter(lam).fitted)[-1] > _AT_THE_CUT)


def restore_field(
    field: Field, rings: Rings, options: Options, lmaxes: list[int]
) -> tuple[Result, np.ndarray, np.ndarray]:
    """The result at the first of these ``lmaxes`` that is high enough, with its beam and its filter."""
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
    for lmax in lmaxes:
        solver = FieldSolver(field, rings, lmax, options.workers)
        if lmax < lmaxes[-1] and scaled.lam is not None and solver.cuts_signal(scaled.lam):
            continue
        decision = choose(evidence := solver.evidence(scaled), scaled)
        if lmax == lmaxes[-1] or not solver.cuts_signal(decision.lam):
            break
        steps += solver.steps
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
