"""Parsers of the settings' values. Each takes a flag's text, or a Python value that means the same.

Python values are turned into text first, so that both forms give equal settings and hence the same digest.
"""

import contextlib
import itertools
import math
import numbers
import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common import checks, options
from .formats.image_file import MICROMETRES, ImageFile, Source, plain_axes

_DEGREES = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6}
_SMALLEST_TILE = 8  # pixels; each tile is solved with an overlap of tens, so smaller ones only repeat work


class Widths(NamedTuple):
    """A FWHM along two axes, in pixels unless a flag says otherwise. With a ``depth`` they are x and y."""

    major: float
    minor: float
    angular: bool  #: whether they are in degrees
    depth: float | None = None  #: the FWHM along z
    metric: bool = False  #: whether they are in micrometres


def text(value: Any) -> str:
    """The value as it would be typed after its flag."""
    if isinstance(value, list | tuple) or np.ndim(value):
        return ",".join(map(text, value))
    if not hasattr(value, "to_value"):
        return str(value)
    unit = "px" if str(value.unit) == "pix" else str(value.unit)
    if value.unit.is_equivalent("um"):
        return f"{value.to_value('um')}um"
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


def share(value: Any) -> float:
    return checks.share(finite(value), "it")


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


def _with_units(given: str, units: Collection[str], examples: str) -> list[tuple[float, str]]:
    """Positive numbers between commas, each with its unit. One without a unit has the last one's."""
    texts = re.sub("[µμ]", "u", given).split(",")
    parts = [re.fullmatch(r"\s*([\d.]+(?:[eE][+-]?\d+)?)\s*([a-z]*)\s*", part) for part in texts]
    found = [(part[1], part[2]) for part in parts if part and part[2] in ("", *units)]
    if len(found) != len(parts):
        raise ValueError(f"{given!r:.60} is not like {examples}")
    return [(positive(number), unit or found[-1][1]) for number, unit in found]


def widths(value: Any) -> Widths:
    examples = "4.5, 7.3arcmin, 1.9arcsec, 0.1deg, 33,10arcmin, 250nm or 4,2,2"
    if len(found := _with_units(given := text(value), ("px", *_DEGREES, *MICROMETRES), examples)) > 3:
        raise ValueError(f"{given!r:.60} is not like {examples}")
    kinds = {"angles" if unit in _DEGREES else "lengths" if unit in MICROMETRES else "pixels" for _, unit in found}
    if len(kinds) > 1:
        raise ValueError(f"{given!r} mixes {' and '.join(sorted(kinds, reverse=True))}")
    values = [number * (_DEGREES | MICROMETRES).get(unit, 1) for number, unit in found]
    if len(values) < 3:
        return Widths(values[0], values[-1], "angles" in kinds, None, "lengths" in kinds)
    if "angles" in kinds:
        raise ValueError(f"{given!r} has three widths, which must be in pixels or lengths along z, y and x")
    return Widths(values[2], values[1], False, values[0], "lengths" in kinds)


def radius(value: Any) -> Widths:
    if "," in text(value):
        raise ValueError(f"{text(value)!r} must be one radius, such as 5")
    return widths(value)


def _lengths(given: str, examples: str) -> list[float]:
    """In micrometres, which is also the unit of bare numbers."""
    found = _with_units(given, MICROMETRES, examples)
    return [round(number * MICROMETRES.get(unit, 1), 12) for number, unit in found]


def depth(value: Any) -> float:
    if re.fullmatch(r"0*\.?0+\s*\D*", given := text(value)):
        return 0.0
    if len(found := _lengths(given, "20um")) > 1:
        raise ValueError(f"{given!r} must be one length, such as 20um")
    return found[0]


def voxel(value: Any) -> dict[str, float]:
    """The size along each axis, from that of a pixel; or those along z and across it; or those along z, y and x."""
    if len(found := _lengths(text(value), "130nm, 300,130nm or 0.3,0.13,0.13um")) > 3:
        raise ValueError(f"{text(value)!r} has more than three sizes; give z, y and x")
    if len(found) == 3:
        return dict(zip("ZYX", found, strict=True))
    return ({"Z": found[0]} if len(found) == 2 else {}) | dict.fromkeys("YX", found[-1])


def wavelengths(value: Any) -> tuple[tuple[float, ...], ...]:
    """For each channel, (emission,), (excitation, emission), or () for the file's own, which "auto" stands for.

    No light has 100 µm, so such bare numbers are nm.
    """
    parts = [[] if part.strip() in ("", "auto", "None") else part.split("/") for part in text(value).split(",")]
    given = ",".join(itertools.chain(*parts))
    found = iter(_lengths(given or text(value), "520nm; 461,520nm; auto,520nm; or 488/520nm"))
    is_bare = not re.search("m", text(value))
    return tuple(tuple(n / 1e3 if is_bare and n > 100 else n for n in itertools.islice(found, len(c))) for c in parts)


def refractive_index(value: Any) -> float | str:
    return given if (given := text(value).lower()).isalpha() else positive(value)


def motion(value: Any) -> tuple[Widths, float]:
    """A length, and an angle in degrees."""
    if len(parts := text(value).split(",")) > 2:
        raise ValueError(f"{text(value)!r} is not like 15,30: a length, and an angle in degrees")
    return widths(parts[0]), finite(parts[1].removesuffix("deg")) if parts[1:] else 0.0


def shape(value: Any) -> tuple[int, ...]:
    return tuple(map(count, re.split("[x×,]", text(value))))


def grid(value: Any) -> tuple[int, ...]:
    if len(found := shape(value)) > 2:
        raise ValueError(f"{text(value)!r} is not like 3x3: the rows and columns of PSFs")
    return found[0], found[-1]


def pixel_scale(value: Any) -> float | dict[str, float]:
    """In degrees, or as ``voxel`` gives it."""
    if (found := widths(value)).metric:
        return voxel(value)
    if not found.angular or found.major != found.minor:
        raise ValueError(f"{text(value)!r} must be one angle or length with its unit, such as 0.06arcsec or 65nm")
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


def channels(value: Any) -> tuple[int, ...]:
    if min(found := sorted(set(map(integer, text(value).split(","))))) < 0:
        raise ValueError(f"{text(value)!r} is not like 0,2: channels are counted from 0")
    return tuple(found)


def bits(value: Any) -> tuple[int | str, ...]:
    """Names of bits, and their values or sums of those. "all" is -1."""
    words = [word.strip().upper().removeprefix("MP_") for word in re.split("[,+|]", text(value))]
    if not all(re.fullmatch(r"\d{1,18}|[A-Z]\w*", word, re.ASCII) for word in words):
        raise ValueError(f"{text(value)!r} is not like 4,256 or SAT,CR; or all, or 0 for none")
    return tuple(int(word) if word.isdigit() else -1 if word == "ALL" else word for word in words)


def background(value: Any) -> float | tuple[float, ...] | Source | str:
    """A tuple, or numbers between commas, has a level for each channel."""
    if isinstance(value, tuple) or (isinstance(value, str) and re.fullmatch(r"[-+\d.eE ]+(,[-+\d.eE ]+)+", value)):
        return tuple(map(finite, text(value).split(",")))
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
