"""Writing a FITS file as a copy of another, with changes to some HDUs."""

import bz2
import contextlib
import gzip
import io
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from ..file_array import Blank, FileArray, as_array, write_pixels
from ..image_file import ImageFile, Output, upright_order
from . import hdus
from .hdus import BLOCK, Stored

# These describe the old pixel values, or how they were stored.
_STALE = re.compile(r"BSCALE|BZERO|Z?BLANK|DATA(MIN|MAX|MEAN|RMS)|GOOD(MIN|MAX|MEAN)|IRAF-M(IN|AX)|CHECKSUM|DATASUM")
_COPIED_AT_ONCE = 1 << 24  # bytes; bounds the memory of a copy


@dataclass(frozen=True)
class Amendment:
    """Changes to one HDU. ``cards`` are (value, comment), or None to remove one. ``history`` is added."""

    cards: Mapping[str, tuple[Any, str] | None] = field(default_factory=dict)
    history: Sequence[str] = ()
    header: Any = None  #: to start from, in place of the stored one
    data: Any = None  #: an image, a ``Blank`` or a table HDU, in place of the stored data


def _ascii(value: Any) -> Any:
    return value.encode("unicode_escape").decode() if isinstance(value, str) else value


def _amended(header: Any, amendment: Amendment) -> Any:
    header = fits.Header() if header is None else header.copy()
    stale = {keyword for keyword in header if _STALE.fullmatch(keyword) and amendment.data is not None}
    for keyword in stale | set(amendment.cards):
        if amendment.cards.get(keyword) is None:
            header.remove(keyword, ignore_missing=True, remove_all=True)
    for keyword, card in amendment.cards.items():
        if card is not None:
            header[keyword] = (_ascii(card[0]), card[1])
    for line in amendment.history:
        header.add_history(_ascii(line))
    return header


def _copy(source: Any, stored: Stored, amendment: Amendment, needs_extend: bool, target: Any) -> None:
    header = _amended(hdus.mended(stored.header), amendment)
    if needs_extend and header.get("EXTEND") is not True:
        header.set("EXTEND", True, after=f"NAXIS{header['NAXIS'] or ''}")
    if header.tostring().encode() != stored.text:
        header.remove("CHECKSUM", ignore_missing=True)
    target.write(header.tostring().encode())
    source.seek(stored.start)
    for left in range(stored.size, 0, -_COPIED_AT_ONCE):
        target.write(source.read(min(left, _COPIED_AT_ONCE)))
    target.write((b" " if header.get("XTENSION") == "TABLE" else b"\0") * (-stored.size % BLOCK))


def _through_astropy(hdu: Any, is_first: bool, target: Any) -> None:
    content = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(content, output_verify="silentfix+ignore")
    target.write(content.getbuffer()[0 if is_first else BLOCK :])


def _image_header(header: Any, data: np.ndarray | Blank, is_first: bool, has_more: bool) -> Any:
    hdu = (fits.PrimaryHDU if is_first else fits.ImageHDU)(np.broadcast_to(data.dtype.type(0), data.shape), header)
    if is_first and (has_more or "EXTEND" in header):
        hdu.header.set("EXTEND", has_more or header["EXTEND"], after=f"NAXIS{len(data.shape)}")
    hdu.verify("silentfix+ignore")
    return hdu.header


def _image(header: Any, data: np.ndarray | Blank, target: Any) -> int:
    target.write(header.tostring().encode())
    start = write_pixels(target, data, data.dtype.newbyteorder(">"))
    target.write(bytes(-(target.tell() - start) % BLOCK))
    return start


def write_hdus(
    stream: BinaryIO, name: str, path: Path | None, stored: Sequence[Stored], changes: Mapping[int, Amendment]
) -> dict[int, int]:
    """Write the HDUs of the file at ``path``, and then any new ones. Return where each new image's pixels start.

    The name's ending chooses the compression, which is lossless.
    """
    starts = {}
    with contextlib.ExitStack() as stack:
        source = path and stack.enter_context(hdus.open_stream(path))
        target = stream
        if name.endswith(".gz"):  # with no name or time in it, so that equal runs give equal bytes
            target = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))  # type: ignore[assignment]
        elif name.endswith(".bz2"):
            target = stack.enter_context(bz2.BZ2File(stream, "wb"))  # type: ignore[assignment]
        for index in (indices := sorted({*range(len(stored)), *changes})):
            change = changes.get(index, Amendment())
            has_more = index < indices[-1]
            if change.data is None:
                _copy(source, stored[index], change, not index and has_more, target)
                continue
            header = _amended(change.header, change)
            if isinstance(change.data, fits.BinTableHDU):
                _through_astropy(fits.BinTableHDU(change.data.data, header), False, target)
            elif name.endswith(".fz"):
                packed = fits.CompImageHDU(as_array(change.data), header, compression_type="GZIP_2", quantize_level=0)
                _through_astropy(packed, not index, target)
            else:
                starts[index] = _image(_image_header(header, change.data, not index, has_more), change.data, target)
    return starts


def stored_order(path: Path, source: ImageFile) -> list[int]:
    """An image of another format gets x on NAXIS1 and y on NAXIS2, and so its colours on NAXIS3."""
    if source.header is not None:
        return upright_order(path, source)
    return sorted(range(len(source.axes)), key=lambda axis: "ZYX".find(source.axes[axis]))


def _changes(output: Output) -> dict[int, Amendment]:
    own = output.source.hdu or 0
    return {**output.changes, own: replace(output.changes[own], data=output.data)}


def write_all(draft: Path, outputs: Sequence[Output], record: Mapping[str, Any]) -> dict[int, int]:
    """A copy of a FITS source with the results in place of its images; for any other source, one new HDU."""
    source = outputs[0].source
    changes = {hdu: change for output in outputs for hdu, change in _changes(output).items()}
    original, stored = (None, ()) if source.hdu is None else (source.path, source.native["hdus"])
    with draft.open("wb") as stream:
        return write_hdus(stream, outputs[0].path.name.lower(), original, stored, changes)


def write(draft: Path, output: Output) -> dict[int, FileArray]:
    """As ``write_all``, for one image."""
    starts, changes = write_all(draft, [output], output.record), _changes(output)
    return {
        index: FileArray(draft, start, output.source.shape, changes[index].data.dtype.newbyteorder(">"))
        for index, start in starts.items()
    }


def update(draft: Path, output: Output) -> None:
    """Replace the header of the restored HDU. If it has grown by a block, the rest of the file moves to make room."""
    stored, own = hdus.scan(draft, sys.maxsize), output.source.hdu or 0
    change, old = _changes(output)[own], stored[own]
    header = _image_header(_amended(change.header, change), output.data, not own, own + 1 < len(stored))
    while len(text := header.tostring().encode()) < len(old.text):
        header.append(useblanks=False, end=True)
    with draft.open("r+b") as stream:
        if growth := len(text) - len(old.text):
            for start in reversed(range(old.start, stream.seek(0, os.SEEK_END), _COPIED_AT_ONCE)):
                stream.seek(start)
                block = stream.read(_COPIED_AT_ONCE)
                stream.seek(start + growth)
                stream.write(block)
        stream.seek(old.start - len(old.text))
        stream.write(text)
