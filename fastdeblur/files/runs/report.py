"""The report: one line of JSON for each input."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from ..formats import atomic
from ..job import Record

_OPENING = b'{"input": '
_NOT_IN_A_NAME = re.compile(r"[\0\ud800-\udc7f\udd00-\udfff]")  # the other surrogates stand for undecodable bytes


def _line(record: Record) -> bytes:
    return json.dumps(record).encode() + b"\n"


def _parsed(line: bytes) -> Record:
    """The line's record, or an empty one if it is not of a report."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    if not isinstance(record, dict) or not {"input", "output"} <= record.keys():
        return {}
    names = record["input"], "" if record["output"] is None else record["output"]
    return record if all(isinstance(name, str) and not _NOT_IN_A_NAME.search(name) for name in names) else {}


def read(path: Path) -> list[Record]:
    """The records of an earlier run. If it was killed, its last line may be incomplete, and is dropped."""
    if not path.exists():
        return []
    lines = [line for line in path.read_bytes().splitlines() if line.strip()]
    records = [_parsed(line) for line in lines]
    if records and not records[-1] and _OPENING.startswith(lines[-1][: len(_OPENING)]):
        records.pop()
    if not all(records):
        raise ValueError(f"{path} is not a fastdeblur report, so it cannot be resumed; name another `report`")
    return records


def rewrite(path: Path, records: Iterable[Record]) -> None:
    """Replace the file with these lines."""
    atomic.publish(path, b"".join(map(_line, records)), "replace")


def append(path: Path, record: Record) -> None:
    """Add one line, at once."""
    with path.open("ab") as stream:
        stream.write(_line(record))
