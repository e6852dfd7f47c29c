"""All that is needed to resume the outputs of every release. Nothing here may change what it gives for old settings.

| Format | An output or a line of a report has |
|---|---|
| 1 | No record of its options or inputs, so it is taken to be right |
| 2 | ``signature``, of the options |
| 3 | ``digest`` too, of the input and of the files that the options name |
"""

import hashlib
import json
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .formats.image_file import Source
from .parsers import Widths

_SIGNED_BYTES = 1 << 24  # of each file; the digest covers the rest


def _signed(name: str, value: Any) -> Any:
    """What stands for a value. A file counts by its contents, so that it may be moved."""
    if name == "measure_psf" and value is True:
        return ""
    if isinstance(value, Widths) and value.depth is None and not value.metric:
        return value[:3]
    if not isinstance(value, Source):
        return value
    if value.held:
        array = np.ascontiguousarray(value.held.data)
        return f"{array.shape} {array.dtype.str} {zlib.crc32(array.data):08x}"
    if value.is_own or not value.path.is_file():
        return f"{value.path.name}[{value.part}]"
    with value.path.open("rb") as stream:
        return f"{value.path.stat().st_size}:{zlib.crc32(stream.read(_SIGNED_BYTES)):08x}[{value.part}]"


def signature(settings: Mapping[str, Any]) -> str:
    """Of the parsed settings that shape a result and differ from their defaults."""
    signed = {name: _signed(name, value) for name, value in settings.items()}
    return hashlib.sha256(json.dumps(signed, sort_keys=True).encode()).hexdigest()[:16]


def may_have(record: Mapping[str, Any] | None, wanted: str) -> bool:
    """Whether an output with this record may have been made with the options that have this signature."""
    return (record or {}).get("signature") in (None, wanted)


def digests_in(records: Iterable[Mapping[str, Any]]) -> set[str]:
    """Those of the records that have one."""
    return {record["digest"] for record in records if record.get("digest")}
