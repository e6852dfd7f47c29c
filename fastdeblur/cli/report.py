"""The ``--report`` file: one line of JSON for each input."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..io import atomic

Record = dict[str, Any]


def _line(record: Record) -> bytes:
    return json.dumps(record).encode() + b"\n"


def read(path: Path) -> list[Record]:
    """The lines that an earlier run finished. A kill may have torn the last one."""
    if not path.exists():
        return []
    *whole, torn = path.read_bytes().split(b"\n")
    try:
        records = [json.loads(line) for line in whole if line.strip()]
    except ValueError:
        records = [None]
    opening = b'{"input": '
    if not all(isinstance(r, dict) and {"input", "output"} <= r.keys() for r in records) or not opening.startswith(
        torn[:10]
    ):
        raise ValueError(f"{path} is not a fastdeblur report, so it cannot be resumed; name another --report")
    return records


def rewrite(path: Path, records: Iterable[Record]) -> None:
    """Replace the file with these lines."""
    atomic.publish(path, lambda stream: stream.writelines(map(_line, records)), "replace")


def append(path: Path, record: Record) -> None:
    """Add one line, at once."""
    with path.open("ab") as stream:
        stream.write(_line(record))
