"""A beam as b_ℓ, from a FITS file or a text table."""

import itertools
import re
import sys
from pathlib import Path

import numpy as np

from ...sphere.windows import window_rows
from . import registry
from .fits import hdus, sky_maps
from .fits.reader import chosen
from .image_file import Source

_MOST_BYTES = 1 << 26  # far beyond any real window; it keeps a wrong file from filling the memory
_DEGREE_NAMES = ("L", "ELL", "MULTIPOLE")
_ERROR_NAMES = re.compile(r"ERR|EIGEN|SIGMA|UNC|STD|RMS|VAR")
_STARTS_WITH_NUMBER = re.compile(r"\s*[-+]?[\d.]+([eEdD][-+]?\d+)?([\s,;]|$)")
_OTHER_SEPARATOR = re.compile(r"[^#%!]*\d[;\s]+[-+]?\d")  # between two numbers; a comma is then a decimal mark
_DECIMAL_COMMAS = str.maketrans(",;", ". ")
_FORTRAN = str.maketrans("dD", "ee")


def _from_fits(source: Source) -> np.ndarray:
    """Of a file that has both a map and its window, as Planck's do, the window."""
    stored = hdus.scan(source.path, sys.maxsize)
    filled = tuple(index for index, each in enumerate(stored) if each.size)
    windows = tuple(index for index in filled if not sky_maps.is_ordered(stored[index]))
    if filled and not windows:
        raise ValueError("it is a map of the sky, and not a window b_ℓ")
    if stored[index := chosen(stored, windows, source.part, "beam")].size > _MOST_BYTES:
        raise ValueError("it is far too large for a window b_ℓ")
    if stored[index].is_image:
        return np.squeeze(registry.loaded(registry.describe(source.path, _MOST_BYTES, index)).data)
    table = hdus.table(source.path, index)
    names = sorted(table.columns.names, key=lambda name: name.upper() not in _DEGREE_NAMES)
    if not (kept := [name for name in names if not _ERROR_NAMES.search(name.upper())][:3]):
        raise ValueError(f"it has no column of b_ℓ; it has {', '.join(names)}")
    return np.transpose([table.data[name].ravel() for name in kept]).astype(float)


def _from_text(path: Path) -> np.ndarray:
    """The first three columns, below any heading."""
    lines = [line.rstrip(",; ") for line in path.read_text("utf-8-sig", "replace").replace('"', "").splitlines()]
    rows = list(itertools.dropwhile(lambda line: not _STARTS_WITH_NUMBER.match(line), lines))
    try:
        if len(rows) < 3:
            raise ValueError("it has fewer than three rows of numbers")
        has_commas_between = "," in rows[0] and not _OTHER_SEPARATOR.match(rows[0])
        rows = [row.translate(_FORTRAN if has_commas_between else _FORTRAN | _DECIMAL_COMMAS) for row in rows]
        return np.loadtxt(rows, comments=("#", "%", "!"), delimiter="," if has_commas_between else None, ndmin=2)[:, :3]
    except ValueError as error:
        raise ValueError(
            f"it is no table of ℓ and b_ℓ in UTF-8, separated by spaces, commas or semicolons: {error}"
        ) from None


def read(source: Source) -> np.ndarray:
    """A row for each ℓ from 0, and columns for T and perhaps E."""
    with registry.reading():
        if source.held:
            table = source.held.data
        elif (kind := registry.known_format(source.path)) is registry.FITS:
            table = _from_fits(source)
        elif kind is not None:
            table = registry.loaded(registry.describe(source.path, _MOST_BYTES, source.part)).data
        elif source.path.stat().st_size > _MOST_BYTES:
            raise ValueError("it is far too large for a table of ℓ and b_ℓ")
        else:
            table = _from_text(source.path)
    return window_rows(table, "the table").T
