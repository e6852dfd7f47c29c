"""The last of the reasons: the flags that repeat a restoration."""

import os
import shlex
from collections.abc import Mapping
from typing import Any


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
    flags = [["=".join(each)] if each[-1].startswith("-") else each for each in flags]  # or -1,-2 would be a flag
    if not flags:
        return "fastdeblur run repeats it, with no flags."
    return f"These flags of fastdeblur run repeat it: {' '.join(map(shlex.join, flags))}"
