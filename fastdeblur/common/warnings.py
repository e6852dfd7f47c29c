"""Warnings, each with a code that programs can test. docs/warnings.md lists the codes."""

import warnings
from collections.abc import Iterable
from typing import Any


class Notice(str):
    """The text of a warning, as ``Result.warnings`` holds it. ``code`` names its kind."""

    code: str

    def __new__(cls, code: str, text: str) -> "Notice":
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.code, str(self))

    def about(self, subject: str) -> "Notice":
        """The same warning, for one frame, plane or file of several."""
        return Notice(self.code, f"{subject}: {self}")


Notices = tuple[Notice, ...]


class DeblurWarning(UserWarning):
    """The result may not be what was asked for: the data are in doubt, an option was ignored, or a solve stopped.

    Its attribute ``code`` names the kind of warning. Codes stay the same from release to release; the text may not.
    """

    @property
    def code(self) -> str:
        return getattr(self.args[0], "code", "") if self.args else ""


def emit(notices: Iterable[Notice], stacklevel: int = 1) -> None:
    """Raise each as a ``DeblurWarning``. ``stacklevel`` counts from the caller, as in ``warnings.warn``."""
    for notice in notices:
        warnings.warn(DeblurWarning(notice), stacklevel=stacklevel + 1)
