"""Warnings, each with a code that programs can test. docs/warnings.md lists the codes."""

import string
import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any

#: How a front names a setting with its value, which is None if any value will do.
Spelling = Callable[[str, Any], str]


def as_keyword(name: str, value: Any) -> str:
    """Python's spelling."""
    return f"`{name}`" if value is None else f"`{name}={value!r}`"


class Advice:
    """One thing to do about a warning, as in ``Advice("pass {boundary}", boundary="unknown")``.

    ``settings`` has each field of the text with the value to give it, or None if that is the user's to choose.
    """

    def __init__(self, text: str, /, **values: Any) -> None:
        self._text = text
        self.settings = {name: values.get(name) for _, name, _, _ in string.Formatter().parse(text) if name}

    def worded(self, spell: Spelling) -> str:
        """The text, with the settings in a front's spelling."""
        return self._text.format(**{name: spell(name, value) for name, value in self.settings.items()})


def _sentence(cause: str, advice: Iterable[Advice], spell: Spelling) -> str:
    remedies = ", or ".join(each.worded(spell) for each in advice)
    return f"{cause}; {remedies}" if remedies else cause


class Notice(str):
    """The text of a warning, as ``Result.warnings`` holds it.

    ``code`` names its kind and ``cause`` says what was found. Each ``advice`` is a remedy that stands by itself, so
    that a front can leave out those whose settings it does not have.
    """

    code: str
    cause: str
    advice: tuple[Advice, ...]

    def __new__(cls, code: str, cause: str, *advice: Advice) -> "Notice":
        notice = super().__new__(cls, _sentence(cause, advice, as_keyword))
        notice.code, notice.cause, notice.advice = code, cause, advice
        return notice

    def __reduce__(self) -> tuple[Any, ...]:
        return Notice, (self.code, self.cause, *self.advice)

    def about(self, subject: str) -> "Notice":
        """The same warning, for one frame, plane or file of several."""
        return Notice(self.code, f"{subject}: {self.cause}", *self.advice)

    def advising(self, settings: Collection[str]) -> "Notice":
        """With only the advice that can be followed with these settings."""
        possible = (each for each in self.advice if all(name in settings for name in each.settings))
        return Notice(self.code, self.cause, *possible)

    def worded(self, spell: Spelling) -> str:
        """The text, with the advice in a front's spelling."""
        return _sentence(self.cause, self.advice, spell)


Notices = tuple[Notice, ...]


class DeblurWarning(UserWarning):
    """The result may not be what was asked for: the data are in doubt, a file was not kept whole, or a solve stopped.

    Its attribute ``code`` names the kind of warning. Codes stay the same from release to release; the text may not.
    """

    @property
    def code(self) -> str:
        return getattr(self.args[0], "code", "") if self.args else ""


def emit(notices: Iterable[Notice], stacklevel: int = 1) -> None:
    """Raise each as a ``DeblurWarning``. ``stacklevel`` counts from the caller, as in ``warnings.warn``."""
    for notice in notices:
        warnings.warn(DeblurWarning(notice), stacklevel=stacklevel + 1)
