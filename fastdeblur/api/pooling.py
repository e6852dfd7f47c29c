"""One λ for many frames."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

from ..common.options import Options
from ..regularization import automatic, rules, spectrum, survey
from ..regularization.rules import Choice
from ..regularization.survey import Evidence
from .frames import Units
from .plan import Plan

#: What ``Plan.evidence`` returns: a survey or a spectrum, and the units that it is in.
Finding = tuple[Any, Units]


def _combined(first: Finding, second: Finding) -> Finding:
    """Both in the larger of their units. In the caller's, their squares could leave the range of the floats."""
    units = Units(*map(max, dataclasses.astuple(first[1]), dataclasses.astuple(second[1])))
    both = [
        found.rescaled(own.image / units.image, own.root_weight / units.root_weight) for found, own in (first, second)
    ]
    return (survey.pooled if isinstance(first[0], Evidence) else spectrum.pooled)(*both), units


def combined(findings: Iterable[Finding]) -> Finding:
    """The finding of all these frames together."""
    return functools.reduce(_combined, findings)


def pooled_choice(plan: Plan, findings: Iterable[Finding], options: Options) -> Choice:
    """The λ of all these frames, in the caller's units."""
    found, units = combined(findings)
    if isinstance(found, Evidence):
        estimate = plan.chooser.estimate(found, options.gcv_factor)
        choice = Choice(estimate.lam, estimate.curve, automatic.CRITERION, estimate.warnings)
    else:
        choice = rules.choose(found, units.options(options))
    return choice._replace(lam=choice.lam * units.lam, curve=units.curve(choice.curve, choice.criterion))
