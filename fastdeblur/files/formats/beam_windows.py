"""A beam as b_ℓ, from a FITS file or a text table."""

import codecs
import re
from typing import Any

import numpy as np
from astropy.io import fits

from . import registry
from .fits import hdus
from .fits.reader import chosen
from .image_file import Source

# Far beyond any real window, which ends near ℓ = 10⁴. They keep a wrong file from filling the memory.
_LARGEST_BYTES, _HIGHEST_DEGREE = 1 << 26, 1 << 20
_DEGREE_NAMES = ("L", "ELL", "MULTIPOLE")


def _from_fits(source: Source) -> np.ndarray:
    stored = hdus.scan(source.path, _LARGEST_BYTES)
    index = chosen(stored, tuple(i for i, each in enumerate(stored) if each.size), source.part, "beam")
    with fits.open(source.path, memmap=False) as opened:
        hdu: Any = opened[index]
        if hdu.is_image:
            values = np.atleast_2d(np.squeeze(hdu.data)).astype(float)
            return values.T if values.ndim == 2 and len(values) < values.shape[1] else values
        names = sorted(hdu.columns.names, key=lambda name: name.upper() not in _DEGREE_NAMES)
        kept = [name for name in names if "ERR" not in name.upper() and "EIGEN" not in name.upper()]
        columns = np.transpose([hdu.data[name].ravel() for name in kept]).astype(float)
    return _by_degree(columns) if kept[0].upper() in _DEGREE_NAMES else columns


def _by_degree(rows: np.ndarray) -> np.ndarray:
    """Rows that start with ℓ, as a row for each ℓ from 0. A gap is filled by a straight line."""
    degrees = rows[:, 0]
    if (
        np.any(degrees != np.rint(degrees))
        or np.any(np.diff(degrees) <= 0)
        or not 0 <= degrees[0] <= 2
        or degrees[-1] > _HIGHEST_DEGREE
    ):
        raise ValueError("its first column must be ℓ: whole numbers that rise, from 0, 1 or 2")
    return np.transpose([np.interp(np.arange(degrees[-1] + 1), degrees, column) for column in rows.T[1:]])


def _fields(line: str) -> list[str]:
    """The first two fields of a line. If semicolons or tabs separate them, a comma is a decimal mark."""
    text = re.split(r"[#%!]", line)[0].strip(" \t\x1a\0")
    text = text.replace(",", ".") if re.search(r"\d,\d", text) and re.search(r"[;\t]", text) else text
    return [part.strip("\"'") for part in re.split(r"[\s,;]+", text) if part.strip("\"'")][:2]


def _from_text(content: bytes) -> np.ndarray:
    text = content.decode(
        "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig", "replace"
    )
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), 1):
        fields = _fields(line)
        if not fields or not (rows or re.fullmatch(r"[-+]?[\d.]+([eEdD][-+]?\d+)?", fields[0])):  # a heading
            continue
        try:
            rows.append([float(re.sub("[dD]", "e", field)) for field in fields])
        except ValueError:
            raise ValueError(f"line {number} is not a row of numbers: {line[:40]!r}") from None
        if len(fields) != len(rows[0]) or not np.isfinite(rows[-1]).all():
            raise ValueError(
                f"line {number} must have {len(rows[0])} finite numbers, as the first row has: {line[:40]!r}"
            )
    if len(rows) < 3:
        raise ValueError("it is no table of ℓ and b_ℓ: it has fewer than three rows of numbers")
    if len(rows[0]) == 1 and np.all(np.diff(rows, axis=0) >= 1):
        raise ValueError("it has a column of ℓ, but none of b_ℓ")
    return np.array(rows) if len(rows[0]) == 1 else _by_degree(np.array(rows))


def read(source: Source) -> np.ndarray:
    """A row for each ℓ from 0, and columns for T and perhaps E. Of a text table, only the first beam is read."""
    if source.held:
        return source.held.data
    with registry.reading():
        if registry.known_format(source.path) is registry.FITS:
            return _from_fits(source)[:, :2]
        if source.path.stat().st_size > _LARGEST_BYTES:
            raise ValueError("it is far too large for a table of ℓ and b_ℓ")
        return _from_text(source.path.read_bytes())
