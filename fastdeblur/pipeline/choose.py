"""The one place that decides λ, the boundary and the method.

``choose`` sees the data only through their ``Evidence``, which measures, and even runs trial solves, when it is asked.
A frame, a stack of small frames, a pool, a sample of a large image and a whole sky differ only in that. For a stack
each number is an array with one value a frame, which is why conditions are written with NumPy.
"""

from typing import Any

import numpy as np

from ..common.decision import Blend, Decision, Noise, Route
from ..common.options import EXPLICIT_BOUNDARIES, QUADRATIC_PENALTIES, Options, Rule
from ..common.warnings import Advice, Notice
from ..diagnostics import edges
from ..regularization import known_beam
from ..regularization.estimate import Estimate
from ..regularization.rules import criteria
from ..solvers.methods import METHODS
from .evidence import Evidence

_MAX_WIDENING = 2.5  # of a restored point source over the PSF, without a warning
_MAX_WIDENING_OF_SOURCES = 1.2  # if the model left bright sources out; the best λ for the empty sky would smear them
#: Photographs and smooth galaxies leave under 4e-4 of the linear solution's variance below the bound, and stars and
#: filaments over 3e-3. Under this share the bound does too little to regularise by itself.
_MIN_UNDERSHOOT = 1.5e-3
#: Between these shares of ADMM, both methods run. Their plain mean is closer to the truth than the weighted one, since
#: a prediction hardly shows which of them is the sharper.
_MIN_ADMM_SHARE = 0.15
_MAX_ADMM_SHARE = 0.9
_MAX_ADAPTIVE_EDGE_EXCESS = 2 * edges.GROSS  # a step along a true periodic edge gave 45; most wrong ones give over 300
_CLOSER_FIT = 10.0  # by which λ is divided; the residual of a true line then falls a thousandfold
#: Its penalty keeps the noise out, so it needs no stopping rule; more steps only narrow the stars. A target hides how
#: narrow they are, so the number can then follow the PSF's FWHM.
_MULTISCALE_STEPS = 80, 150
_MULTISCALE_STEPS_PER_PIXEL = 20

_NOISE_FREE = Notice(
    "noise-free",
    "the data cannot decide λ: they show no noise, so either they are noise-free or the noise was smoothed with them",
    Advice("check the result"),
    Advice("pass a number as {lam}"),
)
_SMOOTHED_NOISE = Notice(
    "smoothed-noise",
    "the data cannot decide λ: the blur seems to have smoothed the noise too, as compression or map-making can, or "
    "the PSF is too wide. A conservative λ was used",
    Advice("pass a number as {lam} to go further"),
)
_TOO_WIDE = Notice(
    "psf-too-wide",
    "the image holds detail that is sharper than the PSF, so the PSF is too wide. A conservative λ was used",
    Advice("pass a narrower PSF"),
    Advice("measure it"),
)


def choose(evidence: Evidence, options: Options) -> Decision:
    """Decide how to restore the data."""
    method = METHODS[options.method]
    if options.adaptive:
        return _for_the_adaptive_penalty(evidence, options)
    if options.nonlinear:
        return _under_a_bound(evidence, options, _for_a_nonlinear_solve(evidence, options))
    if method.stops_early:
        return _for_a_truncated_iteration(evidence, options)
    if options.rule is Rule.AUTO:
        return _automatic(evidence, options)
    return _by_rule(evidence, options)


def _automatic(evidence: Evidence, options: Options) -> Decision:
    """The λ of least expected error, or the one that holds a target; unless the frame shares that of a pool."""
    estimate, target = evidence.estimate(options.gcv_factor), evidence.target
    if target is None:
        decision = _from_the_model(evidence, estimate, options)
        decision = _checking_a_named_boundary(evidence, estimate, _with_route(evidence, estimate, decision))
        lam = decision.lam if options.lam is None else options.lam
        decision = decision._replace(curve=estimate.curve(lam), criterion=estimate.criterion)
        if lam is not decision.lam:
            decision = decision._replace(lam=lam, noise=estimate.noise(lam))
    else:
        # Missing data are filled in at a moderate λ, so that is the one whose residual shows whether a mirror fits.
        filling = max(target.moderate, target.lam)
        decision = Decision(evidence.first_route, filling, noise=estimate.noise(filling, target.gain))
        decision = _with_route(evidence, estimate, decision) if target.amplifies else decision
        lam = target.lam if options.lam is None else options.lam
        decision = decision._replace(lam=lam, curve=target.curve, criterion=known_beam.CRITERION)
    return decision._replace(exact=options.lam is not None)


def _by_rule(evidence: Evidence, options: Options) -> Decision:
    """A given λ, or one of the rules of Appendix A."""
    route, unusual = route_for_a_rule(evidence, options)
    if route.direct:
        spectrum = evidence.spectrum(route)
        if options.rule is Rule.CV:
            choice = criteria.cross_validate(evidence.left_out_residuals, spectrum, options)
        else:
            choice = criteria.apply_rule(spectrum, options)
    elif options.lam is not None:
        choice = criteria.Choice(options.lam)
    elif not (estimate := evidence.estimate(1.0)).sigma:  # a constant image, for which every λ gives the same answer
        choice = criteria.Choice(estimate.safe)
    else:
        start = max(_from_the_model(evidence, estimate, options).lam, estimate.safe / 100)
        if METHODS[options.method].projects:
            return Decision(route, start, options.rule)
        choice = criteria.follow_rule(lambda lam: evidence.spectrum(route, lam), start, options)
    return Decision(route, unusual=unusual | np.isnan(choice.lam), **choice._asdict())


def route_for_a_rule(evidence: Evidence, options: Options) -> tuple[Route, Any]:
    """The route of a call with a number or a named rule, and which frames of a stack cannot take it.

    The mirror is tested at the automatic λ, so that the boundary is the same for every rule.
    """
    if not evidence.mirror_is_tentative:
        return evidence.first_route, False
    estimate = evidence.estimate(1.0)
    lam = _from_the_model(evidence, estimate, options).lam
    decision = _with_route(evidence, estimate, Decision(evidence.first_route, lam, noise=estimate.noise(lam)))
    return decision.route, decision.unusual


def _for_a_nonlinear_solve(evidence: Evidence, options: Options) -> Decision:
    """ADMM starts from the linear solution, and keeps its boundary. It finds an automatic λ of its own from there."""
    estimate, is_automatic = evidence.estimate(options.gcv_factor), options.rule is Rule.AUTO
    linear = _from_the_model(evidence, estimate, options)
    if _is_a_stack_of_counts(evidence, options):  # Richardson-Lucy is no faster with a reflexive boundary
        linear = linear._replace(route=evidence.routes.general)
    else:
        linear = _with_route(evidence, estimate, linear)
    background, doubts = evidence.background(estimate.sigma) if options.bounded else (None, ())
    if is_automatic and not options.poisson:  # the warnings about λ are for Gaussian noise, and a solver that uses λ
        doubts += tuple(each for each in linear.warnings if options.penalty != "multiscale" or each is _TOO_WIDE)
    return linear._replace(
        lam=linear.lam if is_automatic else options.lam,
        rule=options.rule,
        exact=not is_automatic,
        linear_lam=linear.lam,
        background=background,
        warnings=doubts,
    )


def _for_the_adaptive_penalty(evidence: Evidence, options: Options) -> Decision:
    """The linear default's λ, or a given one; and the shares of the passes that refine that solve.

    The passes would amplify the error of a mirror that is good enough for the linear solve, so none is assumed.
    Stein's estimate needs the noise's spectrum. Where that is in doubt, or the caller's boundary contradicts
    the data, the result stays linear.
    """
    estimate = evidence.estimate(options.gcv_factor)
    linear = _from_the_model(evidence, estimate, options)
    if evidence.mirror_is_tentative:
        linear = linear._replace(route=evidence.routes.general)
    if options.lam is None:
        linear = _checking_a_named_boundary(evidence, estimate, linear)
        linear = linear._replace(curve=estimate.curve(linear.lam), criterion=estimate.criterion)
    else:
        linear = linear._replace(lam=options.lam, noise=estimate.noise(options.lam), warnings=())
    background, doubts = evidence.background(estimate.sigma) if options.bounded else (None, ())
    linear = linear._replace(exact=not linear.lam, background=background, warnings=doubts + linear.warnings)
    is_named = linear.lam > 0 and linear.route.boundary in EXPLICIT_BOUNDARIES
    if estimate.undecided or (is_named and _contradicts(evidence, linear, _MAX_ADAPTIVE_EDGE_EXCESS)):
        return linear._replace(blend=Blend())
    return linear._replace(blend=evidence.blend(linear, estimate.noise_colour()))


def _may_be_multiplicative(options: Options) -> bool:
    is_free = options.rule is Rule.AUTO and not METHODS[options.method].constrained
    return is_free and options.penalty in QUADRATIC_PENALTIES


def _is_a_stack_of_counts(evidence: Evidence, options: Options) -> bool:
    return len(evidence.shape) == 3 and options.poisson and _may_be_multiplicative(options)


def _under_a_bound(evidence: Evidence, options: Options, admm: Decision) -> Decision:
    """Richardson-Lucy suits compact sources, and ADMM smooth or extended ones. Held-out pixels weigh the two."""
    method, axes = METHODS[options.method], len(evidence.shape)
    if options.penalty == "multiscale":
        needed = _MULTISCALE_STEPS_PER_PIXEL * evidence.fwhm() if options.target else np.inf
        return admm._replace(steps=int(np.clip(needed, *_MULTISCALE_STEPS)), rule=Rule.GIVEN)
    if not _may_be_multiplicative(options):
        return admm
    # A stack is too slow to try both on. ADMM's penalty for counts is its slowest part, and gains nothing there.
    if method.multiplicative or _is_a_stack_of_counts(evidence, options):
        share = 0.0
    elif axes == 3 or evidence.undershoot(admm) < _MIN_UNDERSHOOT:
        share = 1.0
    else:
        share = evidence.admm_share(admm)
    if share > _MAX_ADMM_SHARE:
        return admm
    steps = evidence.richardson_lucy_steps(admm)
    if share >= _MIN_ADMM_SHARE:
        return admm._replace(steps=steps, with_admm=True)
    return admm._replace(steps=steps, rule=Rule.GIVEN)  # no λ is left to find, so tiles need not solve their sample


def _for_a_truncated_iteration(evidence: Evidence, options: Options) -> Decision:
    """It has no λ. Its stopping rule may use the model's noise, unless the model is in doubt."""
    decision = Decision(evidence.first_route, 0.0, options.rule)
    if METHODS[options.method].multiplicative and options.rule is Rule.AUTO:
        decision = decision._replace(noise=Noise(evidence.estimate(1.0).sigma), exact=False)
        return decision._replace(steps=evidence.richardson_lucy_steps(decision))
    if not METHODS[options.method].needs_survey:
        return decision
    linear = _from_the_model(evidence, evidence.estimate(1.0), options)
    return decision if linear.warnings else decision._replace(noise=linear.noise)


def _from_the_model(evidence: Evidence, estimate: Estimate, options: Options) -> Decision:
    """The λ of least expected error, corrected where the model is known to mislead."""
    lam = np.where(estimate.undecided, estimate.safe, estimate.best)[()]
    widening = estimate.widening(lam)
    smears = estimate.has_bright_sources & (widening > _MAX_WIDENING_OF_SOURCES) & (lam > estimate.safe)
    is_wide = ~smears & (widening > _MAX_WIDENING * estimate.spread)
    doubts = {
        _SMOOTHED_NOISE: estimate.smoothed_noise,
        _TOO_WIDE: estimate.psf_too_wide,
        _NOISE_FREE: estimate.noise_free,
    }
    warnings = tuple(notice for notice, holds in doubts.items() if holds.any())[:1]
    decision = Decision(evidence.first_route, lam, warnings=warnings or estimate.warnings)
    if is_wide.any() and options.lam is None:
        decision = decision._replace(warnings=(*decision.warnings, _mostly_noise(np.max(widening))))
    for _ in range(3 if smears.any() else 0):  # the width grows as λ to a power between a quarter and a half
        lam = np.where(smears, np.maximum(lam * (_MAX_WIDENING_OF_SOURCES / widening) ** 3, estimate.safe), lam)[()]
        widening = estimate.widening(np.where(smears, lam, 0))
    unusual = estimate.undecided | estimate.noise_free | is_wide
    return decision._replace(lam=lam, noise=estimate.noise(lam), unusual=unusual)


def _with_route(evidence: Evidence, estimate: Estimate, decision: Decision) -> Decision:
    """Give up a tentative mirror boundary if the image's slopes or the residual at its edges contradict it."""
    if not evidence.mirror_is_tentative:
        return decision
    fails = decision.lam < estimate.safe  # at a larger λ, the kink that a slope makes in the mirror does no harm
    if fails.any():
        fails = fails & evidence.slopes_cross_edges(estimate.sigma)
    if not fails.all():
        fails = fails | (_edge_excess(evidence, decision) > edges.NOTICEABLE)
    if np.ndim(fails):
        return decision._replace(unusual=decision.unusual | fails)
    return decision._replace(route=evidence.routes.general) if fails else decision


def _checking_a_named_boundary(evidence: Evidence, estimate: Estimate, decision: Decision) -> Decision:
    """Fall back to the safe λ if a smaller one would amplify the error of a boundary that the caller chose."""
    boundary, amplifies = decision.route.boundary, decision.lam < estimate.safe
    if evidence.mirror_is_tentative or boundary not in EXPLICIT_BOUNDARIES or not amplifies.any():
        return decision
    if not (is_wrong := amplifies & _contradicts(evidence, decision, edges.GROSS)).any():
        return decision
    lam = np.where(is_wrong, estimate.safe, decision.lam)[()]
    warnings, unusual = (*decision.warnings, _wrong_boundary(boundary)), decision.unusual | is_wrong
    return decision._replace(lam=lam, noise=estimate.noise(lam), warnings=warnings, unusual=unusual)


def _edge_excess(evidence: Evidence, decision: Decision) -> Any:
    assert decision.noise is not None
    return edges.excess(evidence.edge_misfits(decision.route, decision.lam), decision.noise.residual**2)


def _contradicts(evidence: Evidence, decision: Decision, limit: float) -> Any:
    """Whether the edges deny a boundary. A true line along an edge leaves a residual too, but not at a smaller λ."""
    if not (is_misfit := _edge_excess(evidence, decision) > limit).any():
        return is_misfit
    return is_misfit & (_edge_excess(evidence, decision._replace(lam=decision.lam / _CLOSER_FIT)) > limit / _CLOSER_FIT)


def _mostly_noise(widening: float) -> Notice:
    return Notice(
        "mostly-noise",
        f"the image is mostly noise, so the λ of least error smooths it: a point source comes back {widening:.1f} "
        "times as wide as the PSF",
        Advice("pass a smaller {lam} to keep the resolution"),
    )


def _wrong_boundary(boundary: str) -> Notice:
    return Notice(
        "wrong-boundary",
        f"the {boundary} boundary does not fit the image's edges, and the best λ amplifies the mismatch. "
        "A conservative λ was used",
        Advice("{boundary} will do better", boundary="unknown"),
    )
