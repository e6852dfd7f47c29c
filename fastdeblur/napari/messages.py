"""The library's warnings and errors, as sentences for the widget."""

import logging
import warnings
from collections.abc import Iterable
from typing import Any

import fastdeblur as fd


def sentence(text: str) -> str:
    """With a capital letter and a full stop."""
    first = text[:1].upper() if text[:1].isascii() else text[:1]
    return f"{first}{text[1:].rstrip('.')}."


def explained(error: BaseException) -> str:
    """A ``ValueError`` or ``TypeError`` is about the input. Any other error also goes to the log, with its trace."""
    if isinstance(error, ValueError | TypeError):
        return sentence(str(error))
    if isinstance(error, MemoryError):
        return "There is not enough memory. Crop the layer, or restore its file in tiles with the fastdeblur command."
    logging.getLogger("fastdeblur").info("The work of the napari plugin failed", exc_info=error)
    return sentence(f"the work stopped with an unexpected {type(error).__name__}: {error}")


def summarised(notices_by_frame: Iterable[Iterable[Any]]) -> tuple[str, ...]:
    """One sentence for each code of warning, in the words of the first frame that got it."""
    frames = [{notice.code: notice for notice in reversed(list(notices))} for notices in notices_by_frame]
    by_code: dict[str, list[str]] = {}
    for notices in frames:
        for code, notice in reversed(notices.items()):
            by_code.setdefault(code, []).append(notice)
    if len(frames) == 1:
        return tuple(sentence(texts[0]) for texts in by_code.values())
    return tuple(sentence(f"in {len(texts)} of {len(frames)} frames: {texts[0]}") for texts in by_code.values())


def leave_warnings_to_the_widget() -> None:
    """The widget shows ``result.warnings``, so napari should not show them again.

    ``catch_warnings`` cannot be held through a long solve, since it acts on every thread. This filter matches only
    the calls that the plugin makes.
    """
    warnings.filterwarnings("ignore", category=fd.DeblurWarning, module=r"fastdeblur\.napari\.")
