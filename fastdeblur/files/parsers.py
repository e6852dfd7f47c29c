"""Parsers of the settings' values. Each takes a flag's text, or a Python value that means the same.

Python values are turned into text first, so that both forms give equal settings and hence the same digest.
"""

import contextlib
import math
import numbers
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common import checks, options
from .formats.image_file import ImageFile, Source, plain_axes

_DEGREES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6}
_SMALLEST_TILE = 8  # pixels; each tile is solved with an overlap of tens, so smaller ones only repeat work


class Widths(NamedTuple):
    """A FWHM along two axes, in degrees if ``angular`` and otherwise in pixels. With a ``depth`` they are x and y."""

    major: float
    minor: float
    angular: bool
    depth: float | None = None  #: the FWHM along z, in slices


def text(value: Any) -> str:
    """The value as it would be typed after its flag."""
    if isinstance(value, list | tuple) or np.ndim(value):
        return ",".join(map(text, value))
    if not hasattr(value, "to_value"):
        return str(value)
    unit = "px" if str(value.unit) == "pix" else str(value.unit)
    return f"{value.value}{unit}" if unit in ("px", *_DEGREES) else f"{checks.in_unit(value, 'deg', 'it')}deg"


def finite(value: Any) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(found := float(text(value))):
            return found
    raise ValueError(f"{text(value)!r} is not a number")


def positive(value: Any) -> float:
    if (found := finite(value)) <= 0:
        raise ValueError(f"{text(value)!r} is not a positive number")
    return found


def integer(value: Any) -> int:
    if not (found := finite(value)).is_integer():
        raise ValueError(f"{text(value)!r} is not a whole number")
    return int(found)


def count(value: Any) -> int:
    positive(value)
    return integer(value)


def tile(value: Any) -> int:
    if (side := count(value)) < _SMALLEST_TILE:
        raise ValueError(
            f"{side} is too small; it is the side of a tile in pixels, from {_SMALLEST_TILE} up, such as 1024"
        )
    return side


def workers(value: Any) -> int | None:
    return None if integer(value) == -1 else count(value)


def degrees(value: Any) -> float:
    return finite(checks.in_unit(value, "deg", "it"))


def switch(value: Any) -> bool:
    if not isinstance(value, np.bool_ | numbers.Integral):
        raise TypeError(f"must be True or False, not {value!r}")
    return bool(value)


def one_of(choices: Collection[str]) -> Callable[[Any], str]:
    return lambda value: checks.choice(value, "it", choices)


def lam(value: Any) -> float | str:
    if (given := text(value)) in options.RULES:
        return given
    with contextlib.suppress(ValueError):
        if finite(given) >= 0:
            return finite(given)
    raise ValueError(f"{given!r} must be a number of at least 0, or {', '.join(options.RULES)}")


def widths(value: Any) -> Widths:
    given = text(value)
    parts = [re.fullmatch(r"\s*([\d.]+(?:[eE][+-]?\d+)?)\s*([a-z]*)\s*", part) for part in given.split(",")]
    found = [(part[1], part[2] or "") for part in parts if part and part[2] in ("", "px", *_DEGREES)]
    if len(found) != len(parts) or len(found) > 3:
        raise ValueError(f"{given!r:.60} is not like 4.5, 7.3arcmin, 1.9arcsec, 0.1deg, 33,10arcmin or 4,2,2")
    units = [unit or found[-1][1] for _, unit in found]
    if len({unit in _DEGREES for unit in units}) > 1:
        raise ValueError(f"{given!r} mixes pixels and angles")
    values = [positive(number) * _DEGREES.get(unit, 1) for (number, _), unit in zip(found, units, strict=True)]
    if len(values) < 3:
        return Widths(values[0], values[-1], units[0] in _DEGREES)
    if units[0] in _DEGREES:
        raise ValueError(f"{given!r} has three widths, which must be in pixels along z, y and x")
    return Widths(values[2], values[1], False, values[0])


def pixel_scale(value: Any) -> float:
    """In degrees."""
    if not (found := widths(value)).angular or found.major != found.minor:
        raise ValueError(f"{text(value)!r} must be one angle with its unit, such as 0.06arcsec")
    return found.major


def center(value: Any) -> tuple[float, ...] | str:
    if (given := text(value)) in ("peak", "centroid"):
        return given
    if not re.fullmatch(r"\d+(\.\d*)?(,\d+(\.\d*)?)*", given):
        raise ValueError(f"{given!r} must be ROW,COLUMN counted from 0, peak or centroid")
    return tuple(float(part) if "." in part else int(part) for part in given.split(","))


def positions(value: Any) -> tuple[tuple[float, ...], ...]:
    axes = value.split() if isinstance(value, str) else value
    if not np.iterable(axes) or len(list(axes)) != 2:
        raise ValueError("must be a pair: the nodes' rows and their columns")
    return tuple(tuple(map(finite, text(axis).split(","))) for axis in axes)


def source(value: Any) -> Source:
    """The name of a file, or an array in its place."""
    if isinstance(value, str | os.PathLike):
        return Source.of(Path(value))
    if not np.ndim(value):
        raise TypeError(f"must be a file's name or an array, not {type(value).__name__}")
    values, mask = checks.array_and_mask(value, "it")
    values = values.view() if mask is None else np.where(mask, np.nan, values)
    values.flags.writeable = False
    return Source(Path("array"), held=ImageFile(Path("array"), values, plain_axes(values.shape)))


def target(value: Any) -> Widths | Source | str:
    """Text that starts like a number names a file only if it has an ending. Over three numbers are an array."""
    if not isinstance(value, str):
        is_array = np.iterable(value) and any(i > 2 or np.ndim(item) for i, item in enumerate(value))
        return source(value) if is_array or isinstance(value, os.PathLike) else widths(value)
    is_file = not re.match(r"[-+.]?\d", value) or re.search(r"\.[A-Za-z]{2,}", value)
    return value if value == "auto" else source(value) if is_file else widths(value)


def background(value: Any) -> float | Source | str:
    try:
        return source(value) if np.ndim(value) or isinstance(value, os.PathLike) else float(value)
    except ValueError:
        return value if value == "auto" else source(value)


def switch_or(parse: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For a flag whose value is optional. Without one it gives the empty text, which means True."""

    def parsed(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        return True if isinstance(value, str) and not value else parse(value)

    return parsed
