"""The first and the last of the reasons: where the PSF came from, and how to repeat the restoration."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from .subject import Subject


def sentence(text: str) -> str:
    """A warning's text as a reason."""
    return f"{text[0].upper()}{text[1:]}."


def about_psf(origin: str, fwhm: float, subject: Subject) -> str:
    """The width of a camera shake says little, so a picture's reason leaves it out."""
    width = "" if subject is Subject.PICTURE else f" Its FWHM is {fwhm:.3g} pixels."
    return f"The {subject.blur}: {origin}.{width}"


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
