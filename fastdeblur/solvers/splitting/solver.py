"""Non-negativity, photon counts and total variation: how strong the penalty is, and when to stop."""

import math
from collections.abc import Iterator

import numpy as np

from ...common.decision import Decision, Noise
from ...common.frame import Frame
from ...common.options import Options, Rule
from ...common.result import Result
from ...regularization.floor import check_counts
from ...runtime.forking import cached_property
from ..cg.iteration import keep_going, stopped_short
from ..protocol import Problem
from .admm import Alternation, Objective, mean_level, total_variation
from .local_strength import LocalStrength
from .scene_step import DiagonalStep, GeneralStep, Step

#: A schedule yields the number of steps to take before it looks again, and ends when the solve has converged.
Schedule = Iterator[int]

_TOLERANCE = {np.dtype(np.float32): 5e-5, np.dtype(np.float64): 1e-5}  # of the objective, at a given λ
#: Above this share of the largest pixel, and this λ, steps in float32 change nothing that shows.
_LEAST_NOISE_IN_SINGLE, _LEAST_LAM_IN_SINGLE = 3e-4, 5e-3
_FEWEST_STEPS, _MOST_STEPS, _GROWTH = 6, 15, 0.3  # between two looks
_UNSEEN_NOISE, _UNSEEN_IMAGE = 0.15, 1e-3  # what an automatic solve may leave undone
#: TV's λ over the one whose term equals the Laplacian's at the linear solution. The best lies between 2 and 9.
_TV_STRENGTH = 4.5
_LEAST_SHARE = 0.55  # of the linear λ, unless the scene is sparse
_SPARSE, _DESCENT, _TRIAL_STEPS, _MOST_TRIALS = 0.25, 4.0, 12, 5
_PRICE = 8.0  # of a free pixel, in variances; Mallows' 2 lets correlated noise and the PSF's errors break up galaxies
_CLEARING_STEPS = 2
_MOSTLY_FREE = 0.5
_LEAST_EXPECTED = 1e-4  # of the mean count; below it, Hf is mostly rounding
_ROUNDS, _ROUND_STEPS = {1: 8, 2: 8, 3: 4}, 12  # of the local strength, by axes; more would break up a filament


def _to_the_minimum(run: Alternation) -> Schedule:
    """Until the last quarter of the steps has hardly changed the objective."""
    tolerance, frame, cost = _TOLERANCE[run.step.dtype], run.frame, math.inf
    rounding = frame.pixels * (1e3 * float(np.spacing(run.step.dtype.type(1))) * max(frame.high, -frame.low)) ** 2
    while True:
        yield max(_FEWEST_STEPS, int(_GROWTH * run.steps))
        previous, cost = cost, run.cost()
        if max(abs(previous - cost), run.steps * run.unrest / 10) <= tolerance * cost + rounding:
            return


def _until_still(run: Alternation, noise: float) -> Schedule:
    """Until it has changed the image by much less than its noise."""
    used, first = True if run.frame.weights is None else run.frame.weights > 0, run.steps
    while True:
        before = run.image.copy()
        yield min(max(_FEWEST_STEPS, int(_GROWTH * (run.steps - first))), _MOST_STEPS)
        before -= run.image
        change = math.sqrt(np.mean(np.square(before, out=before), dtype=float, where=used))
        if (
            change <= _UNSEEN_NOISE * noise
            or change <= _UNSEEN_IMAGE * np.std(run.image, where=used) + 1e-6 * run.frame.high
        ):
            return


def _relaxing(run: Alternation, sigma: float) -> Schedule:
    """Lower the linear λ by what the bound does in its place.

    A sparse scene needs hardly any penalty. There λ falls for as long as Mallows' Cp says that the fit has gained,
    with each free pixel counted as a degree of freedom.
    """
    yield _FEWEST_STEPS
    run.set_lam(run.lam * max(math.sqrt(run.free_share()), _LEAST_SHARE))
    if run.free_share() > _MOSTLY_FREE:
        return
    yield _TRIAL_STEPS
    for _ in range(_MOST_TRIALS):
        if run.free_share() > _SPARSE:
            return
        before = run.misfit()
        run.set_lam(run.lam / _DESCENT)
        yield _TRIAL_STEPS
        if before - run.misfit() < _PRICE * sigma**2 * run.free_share() * run.frame.pixels:
            run.set_lam(run.lam * _DESCENT)
            return


def _keeping_the_counts(run: Alternation) -> np.ndarray:
    """The image, with what lies above the floor scaled to explain all the photons. A penalty always loses some.

    Between the sources of a sparse scene the bound leaves a faint haze, which Richardson and Lucy's steps clear first.
    """
    data, scene, weights = run.frame.image, run.scene, 1.0 if run.frame.weights is None else run.frame.weights
    lowest = np.array(np.broadcast_to(run.floor, scene.shape), scene.dtype)
    if run.free_share() < _MOSTLY_FREE:
        coverage = run.gathered(np.ones_like(data))
        for _ in range(_CLEARING_STEPS):
            gathered = run.gathered(data / np.maximum(run.seen(scene), _LEAST_EXPECTED * mean_level(run.frame)))
            factors = np.divide(gathered, coverage, out=np.ones_like(scene), where=coverage > 1e-3 * coverage.max())
            scene = lowest + np.maximum(factors, 0) * (scene - lowest)
    counts, seen, base = (np.sum(weights * x, dtype=float) for x in (data, run.seen(scene), run.seen(lowest)))
    factor = min(max((counts - base) / (seen - base), 0.5), 2.0) if seen > base else 1.0
    return (lowest + scene.dtype.type(factor) * (scene - lowest))[run.step.frame]


def _as_result(image: np.ndarray, objective: Objective, dtype: np.dtype) -> np.ndarray:
    """A copy in the data's type, in which rounding has not gone below the floor."""
    image = np.array(image, dtype, order="C")
    return image if objective.floor is None else np.maximum(image, objective.floor, out=image)


def has_local_lam(options: Options) -> bool:
    """Whether the automatic λ differs from pixel to pixel, so that no number can stand for it."""
    return options.poisson and options.penalty != "tv"


class AdmmSolver:
    """Solves from the linear solution on. Its ``problem`` has the caller's penalty."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @cached_property
    def _step(self) -> Step:
        problem = self.problem
        return DiagonalStep(problem, problem.dtype) if problem.is_diagonal else GeneralStep(problem)

    @cached_property
    def _single_step(self) -> Step:
        is_double = self.problem.is_diagonal and self.problem.dtype != np.float32
        return DiagonalStep(self.problem, np.dtype(np.float32)) if is_double else self._step

    @cached_property
    def _local_strength(self) -> LocalStrength:
        return LocalStrength(self.problem, self._step)

    def _first_lam(self, step: Step, frame: Frame, decision: Decision, options: Options, scene: np.ndarray) -> float:
        if decision.rule is Rule.GIVEN:
            return decision.lam
        square = decision.linear_lam**2 / (mean_level(frame) if options.poisson else 1)
        if options.penalty != "tv":
            return math.sqrt(square)
        image, rough = scene[step.frame], step.laplacian.apply(scene)[step.frame]
        return _TV_STRENGTH * square * float(np.square(rough).sum(dtype=float)) / (total_variation(image, False) or 1)

    def _automatic(self, run: Alternation, rule: Rule, noise: Noise, options: Options) -> Schedule:
        if run.objective.local:
            for _ in range(_ROUNDS[run.frame.image.ndim]):
                yield _ROUND_STEPS
                run.set_lam(self._local_strength.update(run, options.workers))
        elif options.penalty != "tv" and rule is Rule.AUTO:
            yield from _relaxing(run, noise.sigma)
        yield from _until_still(run, noise.restored)

    def solve(self, frame: Frame, decision: Decision, options: Options, scene: np.ndarray) -> Result:
        """Restore a frame, from the ``scene`` of the linear solve."""
        check_counts(frame, options)
        automatic, noise, linear_lam = not decision.exact, decision.noise, float(decision.linear_lam)
        assert noise is not None
        local = decision.rule is Rule.AUTO and has_local_lam(options)
        floor = (
            decision.background if np.ndim(decision.background) or not options.bounded else float(decision.background)
        )
        objective = Objective(options.penalty, options.poisson, floor, local)
        is_loud = (
            automatic and not options.poisson and noise.sigma > _LEAST_NOISE_IN_SINGLE * max(frame.high, -frame.low)
        )
        step = self._single_step if is_loud and linear_lam > _LEAST_LAM_IN_SINGLE else self._step
        lam = float(self._first_lam(step, frame, decision, options, scene))
        run = Alternation(step, frame, objective, scene, linear_lam, lam, options.workers)
        schedule = self._automatic(run, decision.rule, noise, options) if automatic else _to_the_minimum(run)
        converged = False
        for _ in (None for count in schedule for _ in range(count)):
            if run.steps == options.max_iterations:
                break
            run.advance()
            if not keep_going(options.callback, lambda: _as_result(run.image, objective, self.problem.dtype)):
                break
        else:
            converged = True
        image = _keeping_the_counts(run) if automatic and options.poisson else run.image
        return Result(
            image=_as_result(image, objective, self.problem.dtype),
            lam=run.lam,
            sigma=noise.sigma,
            dof=math.nan,
            boundary=self.problem.boundary,
            method="admm",
            iterations=run.steps,
            converged=converged,
            warnings=() if converged else (stopped_short(run.steps),),
        )
