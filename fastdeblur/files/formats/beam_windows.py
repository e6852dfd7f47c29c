"""A beam as b_ℓ, from a FITS file or a text table."""

import codecs
import re
import sys

import numpy as np

from ...sphere.windows import window_rows
from . import registry
from .fits import hdus, sky_maps
from .fits.reader import chosen
from .image_file import Source

_LARGEST_BYTES = 1 << 26  # far beyond any real window; it keeps a wrong file from filling the memory
_DEGREE_NAMES = ("L", "ELL", "MULTIPOLE")
_ERROR_NAMES = re.compile(r"ERR|EIGEN|SIGMA|UNC|STD|RMS|VAR")
_NUMBER = re.compile(r"[-+]?[\d.]+([eEdD][-+]?\d+)?")


def _from_fits(source: Source) -> np.ndarray:
    """Of a file that has both a map and its window, as Planck's do, the window."""
    stored = hdus.scan(source.path, sys.maxsize)
    filled = tuple(index for index, each in enumerate(stored) if each.size)
    windows = tuple(index for index in filled if not sky_maps.is_ordered(stored[index]))
    if filled and not windows:
        raise ValueError("it is a map of the sky, and not a window b_ℓ")
    if stored[index := chosen(stored, windows, source.part, "beam")].size > _LARGEST_BYTES:
        raise ValueError("it is far too large for a window b_ℓ")
    if stored[index].is_image:
        return np.squeeze(registry.loaded(registry.describe(source.path, _LARGEST_BYTES, index)).data)
    table = hdus.table(source.path, index)
    names = sorted(table.columns.names, key=lambda name: name.upper() not in _DEGREE_NAMES)
    if not (kept := [name for name in names if not _ERROR_NAMES.search(name.upper())][:3]):
        raise ValueError(f"it has no column of b_ℓ; it has {', '.join(names)}")
    return np.transpose([table.data[name].ravel() for name in kept]).astype(float)


def _fields(line: str) -> list[str]:
    """The first three fields of a line. If semicolons or tabs separate them, a comma is a decimal mark."""
    text = re.split(r"[#%!]", line)[0].strip(" \t\x1a\0")
    text = text.replace(",", ".") if re.search(r"\d,\d", text) and re.search(r"[;\t]", text) else text
    return [part.strip("\"'") for part in re.split(r"[\s,;]+", text) if part.strip("\"'")][:3]


def _from_text(content: bytes) -> np.ndarray:
    text = content.decode(
        "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig", "replace"
    )
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), 1):
        fields = _fields(line)
        if not fields or not (rows or _NUMBER.fullmatch(fields[0])):  # a heading
            continue
        third = [field for field in fields[2:] if _NUMBER.fullmatch(field)]  # it may be a label instead
        try:
            rows.append([float(re.sub("[dD]", "e", field)) for field in fields[:2] + third])
        except ValueError:
            raise ValueError(f"line {number} is not a row of numbers: {line[:40]!r}") from None
        if not np.isfinite(rows[-1]).all():
            raise ValueError(f"line {number} has a number that is not finite: {line[:40]!r}")
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(f"line {number} or the first row lacks a value: {line[:40]!r} against {rows[0]}")
    if len(rows) < 3:
        raise ValueError("it is no table of ℓ and b_ℓ: it has fewer than three rows of numbers")
    return np.array(rows)


def read(source: Source) -> np.ndarray:
    """A row for each ℓ from 0, and columns for T and perhaps E."""
    with registry.reading():
        if source.held:
            table = source.held.data
        elif (kind := registry.known_format(source.path)) is registry.FITS:
            table = _from_fits(source)
        elif kind is not None:
            table = registry.loaded(registry.describe(source.path, _LARGEST_BYTES, source.part)).data
        elif source.path.stat().st_size > _LARGEST_BYTES:
            raise ValueError("it is far too large for a table of ℓ and b_ℓ")
        else:
            table = _from_text(source.path.read_bytes())
    return window_rows(table, "the table").T
