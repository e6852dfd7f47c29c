"""Warnings about particular pixels. Those from the tiles of a large image add up to the warning about the whole."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..common.warnings import Notice, Notices


class Part(NamedTuple):
    """The ``box`` of a frame to report on, and the ``origin`` of that box in the whole image."""

    box: tuple[slice, ...] = ()
    origin: Any = 0


WHOLE = Part()


class Finding(Notice):
    """A warning about a number of ``pixels``. It names the one at ``place``, which has the greatest ``rank``."""

    template: Notice
    pixels: int
    place: tuple[int, ...]
    rank: float

    def __new__(cls, template: Notice, pixels: int, place: Iterable[int], rank: float = 0.0) -> "Finding":
        """The template's cause may hold ``{place}`` and ``{pixels}``."""
        place = tuple(map(int, place))
        counted = f"{pixels} pixels, such as {place}," if pixels > 1 else f"1 pixel, at {place},"
        cause = template.cause.format(pixels=counted, place=place)
        finding: Any = super().__new__(cls, template.code, cause, *template.advice)
        finding.template, finding.pixels, finding.place, finding.rank = template, pixels, place, float(rank)
        return finding

    def __reduce__(self) -> tuple[Any, ...]:
        return Finding, (self.template, self.pixels, self.place, self.rank)


class Flagged(NamedTuple):
    """The pixels that a warning is about. It names the largest of them if there are ``values``, and else the first."""

    template: Notice
    mask: np.ndarray
    values: np.ndarray | None = None


def findings(flagged: Iterable[Flagged], part: Part = WHOLE) -> Notices:
    """A warning for each that has pixels in this part."""
    found = []
    for template, mask, values in flagged:
        if (places := np.flatnonzero(mask[part.box])).size:
            ranks = np.zeros(1) if values is None else np.abs(values[part.box].flat[places])
            place = np.add(np.unravel_index(places[ranks.argmax()], mask[part.box].shape), part.origin)
            found.append(Finding(template, places.size, place, ranks.max()))
    return tuple(found)


def merged(notices: Iterable[Notice]) -> Notices:
    """One warning for each code. The pixels of findings are added up; of other warnings the first is kept."""
    by_code: dict[str, Notice] = {}
    for notice in notices:
        earlier = by_code.setdefault(notice.code, notice)
        if earlier is not notice and isinstance(earlier, Finding) and isinstance(notice, Finding):
            worst = notice if notice.rank > earlier.rank else earlier
            by_code[notice.code] = Finding(worst.template, earlier.pixels + notice.pixels, worst.place, worst.rank)
    return tuple(by_code.values())
