"""The adaptive penalty for correlated channels, which are restored as their principal components."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ..common.options import Options, Rule
from ..common.result import Result
from ..common.warnings import Notices
from ..diagnostics.findings import findings
from ..psf.width import extents
from ..solvers.adaptive.colour_basis import colour_basis
from . import diagnose, stacks
from .check.stage import described, without_ripples
from .frame_evidence import FrameEvidence
from .plan import Plan
from .prepare import Prepared, either

#: A pixel that is bad in one channel is left out of every component. No channel may lose more than this share so.
_MOST_LOST = 0.02


class _Survey(NamedTuple):
    """What is measured in a channel itself, because a mix of channels would hide it."""

    sigma: float  #: in the solvers' units
    defects: np.ndarray | None
    warnings: Notices


def may_be_mixed(options: Options, count: int) -> bool:
    """Whether channels that share their PSF and weights are tried as components. A bound holds for channels only."""
    return options.adaptive and count >= 3 and not options.bounded


def _survey(plan: Plan, prepared: Prepared, options: Options) -> _Survey:
    with FrameEvidence(plan, prepared.frame, prepared.options(options)) as evidence:
        sigma, defects = float(evidence.estimate(options.gcv_factor).sigma), evidence.defects
    flagged = (*prepared.flagged, *(defects.flagged if diagnose.reports_defects(options) else ()))
    return _Survey(sigma, defects.mask, findings(flagged))


def _mixed(shares: np.ndarray, images: list[np.ndarray]) -> np.ndarray:
    mixed = np.zeros_like(images[0])
    for share, image in zip(shares.tolist(), images, strict=True):
        mixed += share * image
    return mixed


def solve_together(
    plan: Plan, channels: list[Prepared], options: Options, weights: np.ndarray | None, at_once: int
) -> list[Result] | None:
    """The result of each channel, or None if they are better restored apart. Its λ is that of one component."""
    images, bad = [each.frame.image for each in channels], functools.reduce(either, [each.unused for each in channels])
    own = min(0 if each.unused is None else np.count_nonzero(each.unused) for each in channels)
    if bad is not None and np.count_nonzero(bad) - own > _MOST_LOST * (bad.size - own):
        return None
    surveys = [_survey(plan, each, options) for each in channels]
    lag = max(extents(plan.blur.central_psf.values))
    unused = bad if weights is None else either(bad, weights == 0)
    if (basis := colour_basis(images, [each.sigma for each in surveys], unused, lag)) is None:
        return None
    defects = functools.reduce(either, [each.defects for each in surveys])
    # With ``auto_mask``, the survey takes ``mended`` for the defects. The channels are checked, not the components.
    repaired = dataclasses.replace(options, auto_mask=True, check=False)

    def solve(shares: np.ndarray, chosen: Options) -> Result:
        component = plan.preparer.prepare(_mixed(shares, images), bad, weights, options.workers, None)
        frame = dataclasses.replace(component.frame, mended=defects)
        return plan.solve_prepared(dataclasses.replace(component, frame=frame, blank=None), chosen)

    components = list(stacks.over_frames(lambda _, shares: solve(shares, repaired), basis, at_once, "component"))
    # A λ under that of a stronger component comes from a misjudged noise, and gives fringes.
    for index in range(1, len(components)):
        if components[index].lam < (least := components[index - 1].lam):
            components[index] = solve(basis[index], dataclasses.replace(repaired, rule=Rule.GIVEN, lam=least))
    first = components[0]
    restored, inverse = [each.image for each in components], np.linalg.inv(basis) * plan.gain
    # The others hold little but noise, so what the survey says of them would mislead.
    warned = [first, *(each for each in components if not each.converged)]
    warnings = tuple(dict.fromkeys(text for each in warned for text in each.warnings))

    def of_channel(channel: Prepared, survey: _Survey, component: Result, shares: np.ndarray) -> Result:
        result = dataclasses.replace(component, image=_mixed(shares, restored), sigma=survey.sigma)
        if options.check:
            result = without_ripples(plan, channel.frame, result, options.workers) if len(plan.shape) == 2 else result
            result = described(plan, channel.frame, result, options.workers)
        return dataclasses.replace(
            result,
            image=channel.for_caller(result.image),
            sigma=survey.sigma * channel.units.sigma,
            warnings=survey.warnings + warnings,
            mask=np.zeros(plan.shape, bool) if channel.mask is None and options.auto_mask else channel.mask,
            checks=channel.with_repairs(result.checks),
        )

    return list(map(of_channel, channels, surveys, components, inverse))


def with_white_lamps(channels: list[Prepared], results: list[Result]) -> list[Result]:
    """A lamp that clips every colour is white in all or in none. The images are changed in place."""
    if all(clipped := [each.clipped for each in channels]):
        whites = [each.level * channel.units.restored for each, channel in zip(clipped, channels, strict=True) if each]
        is_white = np.any([result.image >= white for result, white in zip(results, whites, strict=True)], 0)
        is_white &= np.all([each.pixels for each in clipped if each], 0)
        for result, white in zip(results, whites, strict=True):
            np.maximum(result.image, white, out=result.image, where=is_white)
    return results
