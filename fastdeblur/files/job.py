"""The records that pass between a run and the restoration of one input."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ..common.result import Result
from .formats.image_file import Source

#: The settings and findings of one input, as the report and the output store them.
Record = dict[str, Any]
#: Runs ``task(tile)`` for each tile, and yields the results in order.
Spread = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
#: Is called after each tile, with the numbers of finished tiles and of all tiles of that input.
TileListener = Callable[[int, int], object]


class Job(NamedTuple):
    """An input and the files to make of it."""

    source: Source
    target: Path
    plot: Path | None


class Resources(NamedTuple):
    """What a job may use. Without ``spread``, tiles go to its own threads."""

    threads: int
    spread: Spread | None = None
    on_tile: TileListener | None = None


class Outcome(NamedTuple):
    """How a job ended. After a failure ``result`` is None, and ``error`` is the exception if it was kept."""

    record: Record
    result: Result | None = None
    error: Exception | None = None
