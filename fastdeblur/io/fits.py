"""FITS, through astropy."""

import bz2
import contextlib
import gzip
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from .image_file import Loaded, check_size

_BLOCK = 2880
# These describe the old pixel values, or how they were stored.
_STALE = re.compile(r"BSCALE|BZERO|Z?BLANK|DATA(MIN|MAX|MEAN|RMS)|GOOD(MIN|MAX|MEAN)|IRAF-M(IN|AX)|CHECKSUM|DATASUM")


@dataclass(frozen=True)
class Amendment:
    """Changes to a header: cards as (value, comment), or None to remove one; and lines of history."""

    cards: Mapping[str, tuple[Any, str] | None] = field(default_factory=dict)
    history: Sequence[str] = ()


def _open_stream(path: Path) -> Any:
    with path.open("rb") as stream:
        magic = stream.read(3)
    return gzip.open(path) if magic[:2] == b"\x1f\x8b" else bz2.open(path) if magic == b"BZh" else path.open("rb")


def _lengths(header: Any, prefix: str = "") -> list[int]:
    return [header[f"{prefix}NAXIS{axis}"] for axis in range(header.get(f"{prefix}NAXIS", 0), 0, -1)]


def _headers(path: Path, max_pixels: int) -> Iterator[tuple[Any, bool]]:
    """Each HDU's header, and whether it holds an image. Sizes are checked before any data are passed over.

    ``fits.open`` would decompress a whole gzipped HDU to find the next one, and only warns of a short file.
    """
    with _open_stream(path) as stream:
        for expected in (b"SIMPLE", *[b"XTENSION"] * 10**5):
            start, opening = stream.tell(), stream.read(8)
            if not opening.startswith(expected):
                if start == 0:
                    raise ValueError("it is not a FITS file: it does not begin with SIMPLE")
                return
            stream.seek(start)
            try:
                header = fits.Header.fromfile(stream)
            except (OSError, ValueError):
                raise ValueError("it is truncated or damaged: a header has no end") from None
            stored, compressed = _lengths(header), bool(header.get("ZIMAGE"))
            size = abs(header["BITPIX"]) // 8 * ((math.prod(stored) if stored else 0) + header.get("PCOUNT", 0))
            is_image = compressed or (header.get("XTENSION", "IMAGE").strip() == "IMAGE" and size > 0)
            check_size(_lengths(header, "Z") if compressed else stored if is_image else [size // 8], max_pixels)
            end = stream.tell() + size
            stream.seek(end - 1)
            if not stream.read(1):
                raise ValueError("it is truncated: the data end before the header says")
            stream.seek(end + -end % _BLOCK)
            yield header, is_image


def _chosen(headers: list[Any], images: tuple[int, ...], hdu: str | int | None) -> int:
    if not images:
        raise ValueError("it holds no image HDU")
    if hdu is None:
        return images[0]
    for index in images:
        name, version = (
            str(headers[index].get("EXTNAME", "" if index else "PRIMARY")),
            headers[index].get("EXTVER", 1),
        )
        if str(hdu).upper() in (str(index), name.upper(), f"{name.upper()},{version}"):
            return index
    raise ValueError(f"it has no image in HDU {hdu}; its image HDUs are {', '.join(map(str, images))}")


def read(path: Path, max_pixels: int, hdu: str | int | None = None) -> Loaded:
    """The first image, or the one with this index, ``EXTNAME`` or ``EXTNAME,EXTVER``."""
    found = list(_headers(path, max_pixels))
    images = tuple(index for index, (_, is_image) in enumerate(found) if is_image)
    index = _chosen([header for header, _ in found], images, hdu)
    # astropy's own scaling rounds 16-bit data to float32, and ignores BLANK in unsigned ones.
    with fits.open(path, memmap=False, do_not_scale_image_data=True) as hdus:
        header, raw = hdus[index].header.copy(), hdus[index].data
    data = raw.astype(raw.dtype.newbyteorder("=") if raw.dtype.kind == "f" else np.float64)
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if (scale, zero) != (1, 0):
        data = data * float(scale) + float(zero)
    if raw.dtype.kind != "f" and "BLANK" in header:
        data[raw == header["BLANK"]] = np.nan
    return Loaded(path, data, header=header, hdu=index, image_hdus=images)


def _ascii(value: Any) -> Any:
    return value.encode("unicode_escape").decode() if isinstance(value, str) else value


def _amended(header: Any, amendment: Amendment) -> Any:
    header = header.copy()
    for keyword in {keyword for keyword in header if _STALE.fullmatch(keyword)} | set(amendment.cards):
        if amendment.cards.get(keyword) is None:
            header.remove(keyword, ignore_missing=True, remove_all=True)
    for keyword, card in amendment.cards.items():
        if card is not None:
            header[keyword] = (_ascii(card[0]), card[1])
    for line in amendment.history:
        header.add_history(_ascii(line))
    return header


def write(stream: BinaryIO, name: str, source: Loaded, data: np.ndarray, amendment: Amendment) -> None:
    """Write the source's file with ``data`` in place of its image. The name's ending chooses the compression."""
    with contextlib.ExitStack() as stack:
        if source.hdu is None:
            hdus, header, index = [None], fits.Header(), 0
        else:
            hdus = list(stack.enter_context(fits.open(source.path, memmap=False, do_not_scale_image_data=True)))
            header, index = source.header, source.hdu
        header = _amended(header, amendment)
        if index and name.endswith(".fz"):
            hdus[index] = fits.CompImageHDU(data, header, compression_type="GZIP_2", quantize_level=0)  # lossless
        else:
            hdus[index] = (fits.ImageHDU if index else fits.PrimaryHDU)(data, header)
        target: Any = stream
        if name.endswith(".gz"):  # with no name or time in it, so that equal runs give equal bytes
            target = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
        fits.HDUList(hdus).writeto(target, output_verify="silentfix+ignore")
