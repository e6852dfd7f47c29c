"""The first and the last of the reasons: where the PSF came from, and how to repeat the restoration."""

import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .subject import Subject

_MOST_NAMED = 4  # a cube may have thousands of PSFs


def sentence(text: str) -> str:
    """A warning's text as a reason."""
    return f"{text[0].upper()}{text[1:]}."


def about_psf(origins: Iterable[str], widths: Sequence[float], is_grid: bool, subject: Subject) -> str:
    """For the PSFs of all planes. The width of a camera shake says little, so a picture's reason leaves it out."""
    named = list(dict.fromkeys(origins))
    text = "; ".join(named[:_MOST_NAMED]) + f"; and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
    span = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (min(widths), max(widths))))
    width = "" if subject is Subject.PICTURE else f" Its FWHM is {span} pixels."
    return f"The {subject.blur}: {text}.{' It varies across the field.' * is_grid}{width}"


def _words(value: Any) -> list[str]:
    if isinstance(value, tuple | list) and all(isinstance(each, str) for each in value):
        return list(value)
    if isinstance(value, tuple | list) and all(isinstance(each, int | float) for each in value):
        return [",".join(map(str, value))]
    if isinstance(value, str | int | float | os.PathLike) or hasattr(value, "unit"):
        return [] if isinstance(value, bool) or value == "" else [str(value)]
    return ["FILE"]  # an array


def to_repeat(keywords: Mapping[str, Any]) -> str:
    """Keywords of ``deblur_file``, as the flags of ``fastdeblur run``."""
    flags = [[f"--{'no-' * (v is False)}{name.replace('_', '-')}", *_words(v)] for name, v in keywords.items()]
    if not flags:
        return "fastdeblur run repeats it, with no flags."
    return f"These flags of fastdeblur run repeat it: {' '.join(map(shlex.join, flags))}"
