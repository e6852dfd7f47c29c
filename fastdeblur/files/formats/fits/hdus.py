"""Where the HDUs of a FITS file lie, and their headers, mended so that they obey the standard.

``fits.open`` would decompress a whole gzipped HDU to find the next one, and only warns of a short file.
"""

import bz2
import gzip
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.io import fits

from ..image_file import TRUNCATED, check_size

BLOCK = 2880  # bytes
_CARD = 80
_MOST_COLUMNS = 999  # by the standard; astropy allocates as many as a header declares
_UNPRINTABLE = re.compile(rb"[^ -~]")


@dataclass(frozen=True, eq=False)
class Stored:
    """One HDU. ``text`` is its header as it is stored, and its data are ``size`` bytes from ``start``."""

    text: bytes
    header: Any
    start: int
    size: int

    @property
    def is_compressed(self) -> bool:
        return bool(self.header.get("ZIMAGE"))

    @property
    def is_image(self) -> bool:
        return self.is_compressed or (str(self.header.get("XTENSION", "IMAGE")).strip() == "IMAGE" and self.size > 0)

    @property
    def shape(self) -> tuple[int, ...]:
        return _lengths(self.header, "Z" if self.is_compressed else "")

    @property
    def name(self) -> str:
        """Rubin's and HSC's older files have only an EXTTYPE."""
        unnamed = "PRIMARY" if "SIMPLE" in self.header else self.header.get("EXTTYPE", "")
        return str(self.header.get("EXTNAME", unnamed)).strip().upper()

    def label(self, index: int) -> str:
        """Its index and any name, for a message."""
        return f"{index} ({self.name})" if self.name else str(index)


def packing(path: Path) -> Any:
    """``gzip`` or ``bz2`` if the whole file is compressed, and otherwise None."""
    with path.open("rb") as stream:
        magic = stream.read(3)
    return gzip if magic[:2] == b"\x1f\x8b" else bz2 if magic == b"BZh" else None


def open_stream(path: Path) -> Any:
    """The file's bytes, decompressed."""
    return module.open(path) if (module := packing(path)) else path.open("rb")


def whole_number(header: Any, keyword: str, default: int | None = None) -> int:
    """The value of a card that counts something."""
    value = header.get(keyword, default)
    if type(value) is not int or value < 0:
        raise ValueError(f"it is damaged: its {keyword} is {'missing' if value is None else repr(value)}, not a count")
    return value


def _lengths(header: Any, prefix: str = "") -> tuple[int, ...]:
    axes = range(whole_number(header, f"{prefix}NAXIS", 0), 0, -1)
    return tuple(whole_number(header, f"{prefix}NAXIS{axis}") for axis in axes)


def _data_size(header: Any) -> int:
    """In bytes."""
    if type(bits := header.get("BITPIX")) is not int or bits not in (8, 16, 32, 64, -32, -64):
        raise ValueError(f"it is damaged: its BITPIX is {'missing' if bits is None else repr(bits)}")
    if (columns := whole_number(header, "TFIELDS", 0)) > _MOST_COLUMNS:
        raise ValueError(f"it is damaged: its TFIELDS is {columns}, but a table has at most {_MOST_COLUMNS} columns")
    lengths = _lengths(header)
    return abs(bits) // 8 * ((math.prod(lengths) if lengths else 0) + whole_number(header, "PCOUNT", 0))


def _header_text(stream: Any) -> bytes:
    blocks = []
    while len(block := stream.read(BLOCK)) == BLOCK:
        blocks.append(block)
        if any(block[start : start + 8].rstrip(b" \0") == b"END" for start in range(0, BLOCK, _CARD)):
            return b"".join(blocks)
    raise ValueError("it is truncated or damaged: a header has no end")


def mended(header: Any) -> Any:
    """A copy whose cards are all valid. One that astropy cannot repair is kept as a comment."""
    cards = []
    for card in header.copy().cards:
        text = card._image or card.keyword  # reading card.image would verify it
        try:
            card.verify("silentfix+exception")
            cards.append(fits.Card.fromstring(card.image))
        except (fits.VerifyError, ValueError):
            cards.append(fits.Card("COMMENT", re.sub(r"[^ -~]", " ", text).strip()))
    return fits.Header(cards)


def scan(path: Path, max_pixels: int) -> list[Stored]:
    """Every HDU of a file. Each declared size is checked before its data are skipped."""
    found: list[Stored] = []
    with open_stream(path) as stream:
        while True:
            start, opening = stream.tell(), stream.read(8)
            if not opening.startswith(b"XTENSION" if found else b"SIMPLE"):
                if not found:
                    raise ValueError("it is not a FITS file: it does not begin with SIMPLE")
                return found
            stream.seek(start)
            text = _header_text(stream)
            header = fits.Header.fromstring(_UNPRINTABLE.sub(b" ", text).decode())
            size = _data_size(header)
            found.append(hdu := Stored(text, header, stream.tell(), size))
            check_size(hdu.shape if hdu.is_image else [size // 8], max_pixels)
            stream.seek(hdu.start + size - 1)
            if not stream.read(1):
                raise ValueError(TRUNCATED)
            stream.seek(hdu.start + size + -size % BLOCK)


def column_names(header: Any) -> list[str]:
    """Those of a table. astropy reads none that has a column without a name or a format."""
    numbers = range(1, whole_number(header, "TFIELDS") + 1)
    for keyword in (f"{card}{number}" for number in numbers for card in ("TTYPE", "TFORM")):
        if not isinstance(value := header.get(keyword), str) or not value.strip():
            raise ValueError(f"it is damaged: its {keyword} is {'missing' if value is None else repr(value)}")
    return [header[f"TTYPE{number}"].strip() for number in numbers]


def table(path: Path, index: int) -> Any:
    """A table HDU, in memory."""
    with fits.open(path, memmap=False) as opened:
        column_names((hdu := opened[index]).header)
        if isinstance(hdu, fits.BinTableHDU) and hdu.columns.dtype.itemsize != hdu.header["NAXIS1"]:
            raise ValueError("it is damaged: its columns (TFORM) do not add up to the width of a row (NAXIS1)")
        _ = hdu.data  # it is read on first use, which must be before the file is closed
        return hdu
