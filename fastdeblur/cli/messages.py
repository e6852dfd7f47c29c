"""The library's messages, in the command's words. This module imports nothing heavy."""

import re
import shlex
from typing import Any

from ..common.warnings import Notice

#: The extra that brings each package.
_EXTRAS = (
    {"dask": "dask", "distributed": "dask", "ducc0": "sphere", "astroalign": "align", "reproject": "align"}
    | dict.fromkeys(("astropy", "matplotlib", "PIL", "proclimits", "tifffile", "tqdm", "zarr"), "cli")
    | dict.fromkeys(("liffile", "mrc", "nd2", "pylibCZIrw"), "microscopy")
)

#: The arguments of the library whose flags have other names.
_FLAGS = {"out": "-o", "grid": "--psf-grid", "shape": "--psf-shape", "auto_mask": "--mask auto"}
#: Errors and reasons mark a setting with backticks.
_SETTING = re.compile(r"`([a-z_]+)(?:=([^`]+))?`")


def as_flag(name: str, value: Any) -> str:
    """The command's spelling of a setting."""
    flag = _FLAGS.get(name, f"--{'no-' * (value is False)}{name.replace('_', '-')}")
    return flag if value is None or isinstance(value, bool) else f"{flag} {shlex.quote(str(value))}"


def _marked_flag(setting: re.Match[str]) -> str:
    value = {"True": True, "False": False}.get(setting[2], setting[2] and setting[2].strip("'"))
    return as_flag(setting[1], value)


def with_flags(text: str) -> str:
    """A warning, an error or a reason, with flags in place of keywords."""
    return _SETTING.sub(_marked_flag, text.worded(as_flag) if isinstance(text, Notice) else text)


def missing_extra(error: ImportError) -> str | None:
    """What to install, if the missing package belongs to an extra."""
    package = (error.name or "").partition(".")[0]
    advice = f'{package} is not installed; run: pip install "fastdeblur[{_EXTRAS.get(package)}]"'
    return advice if package in _EXTRAS else None
