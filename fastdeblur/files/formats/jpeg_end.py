"""A JPEG without its end marker. Some phones write them whole, and a broken transfer leaves them short.

Pillow's switch for such files is global, and accepts both kinds.
"""

import io
import re
from collections.abc import Iterator
from typing import Any

_MARKER = re.compile(rb"\xff([\xc0-\xcf\xd9-\xfe])")
_END, _SCAN = b"\xd9", b"\xda"
_FILLER = bytes(range(37, 255, 7))
# Data that a decoder reads only if it still lacks some, also after each of the eight restart markers.
_PROBE = _FILLER + b"".join(bytes([0xFF, 0xD0 + number]) + _FILLER for number in range(8))
_ZERO_RUN = 16  # bytes; so many zeros at the end are padding, which would decode as data


def _segments(content: bytes) -> Iterator[tuple[bytes, bytes, int]]:
    """Each marker, its parameters and its end. Thumbnails, which have markers of their own, lie within those."""
    position = 2
    while found := _MARKER.search(content, position):
        position = found.end() + int.from_bytes(content[found.end() : found.end() + 2])
        yield found[1], content[found.end() + 2 : position], found.end()


def trailer(content: bytes) -> bytes | None:
    """What follows the end marker of the first image, or None if it has no such marker."""
    return next((content[end:] for marker, _, end in _segments(content) if marker == _END), None)


def _has_all_scans(content: bytes, components: int) -> bool:
    """Whether some scan brings the last bit of each of the 64 coefficients of each component."""
    scans = [scan for kind, scan, _ in _segments(content) if kind == _SCAN and len(scan) > 5 and not scan[-1] & 0xF]
    finished = {(name, k) for scan in scans for name in scan[1:-3:2] for k in range(scan[-3], scan[-2] + 1)}
    return len(finished) >= 64 * components


def completed(content: bytes, components: int) -> Any:
    """The picture, if no data are lost: then it decodes alike, whatever is put before the marker."""
    from PIL import JpegImagePlugin

    if content.endswith(bytes(_ZERO_RUN)):
        content = content.rstrip(b"\0")
    if content.endswith(b"\xff"):
        content += b"\0"
    plain, probed = (
        JpegImagePlugin.JpegImageFile(io.BytesIO(content + tail + b"\xff" + _END)) for tail in (b"", _PROBE)
    )
    if not _has_all_scans(content, components) or plain.tobytes() != probed.tobytes():
        raise ValueError("it is truncated: the JPEG's data end before its last pixels")
    return plain
