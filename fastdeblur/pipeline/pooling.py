"""One λ for many frames."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

from ..common.options import Options
from ..regularization.rules import criteria, spectrum
from ..regularization.rules.criteria import Choice
from ..regularization.survey import expected_error, periodogram
from ..regularization.survey.periodogram import Evidence
from .plan import Plan
from .prepare import Units

#: What ``Plan.evidence`` returns: a survey or a spectrum, and the units that it is in.
Finding = tuple[Any, Units]


def _combined(first: Finding, second: Finding) -> Finding:
    """Both in the larger of their units. In the caller's, their squares could leave the range of the floats."""
    units = Units(*map(max, dataclasses.astuple(first[1]), dataclasses.astuple(second[1])))
    both = [
        found.rescaled(own.image / units.image, own.root_weight / units.root_weight) for found, own in (first, second)
    ]
    return (periodogram.pooled if isinstance(first[0], Evidence) else spectrum.pooled)(*both), units


def combined(findings: Iterable[Finding]) -> Finding:
    """The finding of all these frames together."""
    return functools.reduce(_combined, findings)


def pooled_choice(plan: Plan, findings: Iterable[Finding], options: Options) -> Choice:
    """The λ of all these frames, in the caller's units."""
    found, units = combined(findings)
    if isinstance(found, Evidence):
        estimate = plan.chooser.estimate(found, options.gcv_factor)
        choice = Choice(estimate.lam, estimate.curve, expected_error.CRITERION, estimate.warnings)
    else:
        choice = criteria.choose(found, units.options(options))
    return choice._replace(lam=choice.lam * units.lam, curve=units.curve(choice.curve, choice.criterion))
