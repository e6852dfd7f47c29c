"""The table, and the line for one scene."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .trial import Outcome
from .verdict import VERDICTS

ROWS = {
    "sky": "Skies",
    "stack": "Stacks and specimens",
    "photograph": "Photographs",
    "sharp": "Sharp photographs (unchanged is right)",
    "spectrum": "Spectra",
    "real-sky": "Real skies",
    "real-specimen": "Real specimens",
    "real-photograph": "Real photographs",
    "real-sharp": "Real sharp images (unchanged is right)",
}
COLUMNS = (
    "Kind",
    "Scenes",
    *map(str.title, VERDICTS),
    "False peaks/Mpx",
    "Faint flux",
    "Total flux",
    "Gain, dB",
    "CPU, s",
)


def values(outcomes: list[Outcome], *names: str) -> list[float]:
    return [each.measures[name] for each in outcomes for name in names if name in each.measures]


def spread(numbers: list[float], form: str, average: Callable[..., Any] = np.mean) -> str:
    """The average, with the least and the greatest."""
    return f"{average(numbers):{form}} ({min(numbers):{form}} to {max(numbers):{form}})" if numbers else ""


def row(title: str, outcomes: list[Outcome]) -> list[str]:
    area = sum(values(outcomes, "empty_megapixels"))
    return [
        title,
        str(len(outcomes)),
        *(f"{np.mean([each.verdict == word for each in outcomes]):.0%}" for word in VERDICTS),
        f"{sum(values(outcomes, 'false_peaks')) / area:.0f}" if area else "",
        spread(values(outcomes, "faint_flux", "detected_flux"), ".2f"),
        spread(values(outcomes, "total_flux", "projected_flux"), ".2f", np.median),
        spread(values(outcomes, "gain"), "+.1f"),
        f"{sum(each.seconds for each in outcomes):.0f}",
    ]


def table(outcomes: list[Outcome]) -> str:
    groups = {title: [each for each in outcomes if each.kind == kind] for kind, title in ROWS.items()}
    rows = [COLUMNS, ["---"] * len(COLUMNS), *(row(title, group) for title, group in groups.items() if group)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)


def pairs(named: dict[str, Any]) -> str:
    return " ".join(
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}" for name, value in named.items()
    )


def line(outcome: Outcome) -> str:
    reasons = f" ({', '.join(outcome.faults)})" if outcome.faults else ""
    parts = f"{outcome.seconds:.1f} s", pairs(outcome.measures), pairs(outcome.drawn), " ".join(outcome.warnings)
    return f"{outcome.name}: {outcome.verdict}{reasons}; " + "; ".join(filter(None, parts))
