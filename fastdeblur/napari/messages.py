"""The library's warnings and errors, as sentences for the widget."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

from ..common.warnings import Notice

#: What the widget has for a setting of the library. Advice that needs any other is left out.
_CONTROLS = {"psf": "a layer or the optics under “PSF from”", "lam": "λ in the preview"}


def sentence(text: str) -> str:
    """With a capital letter and a full stop."""
    first = text[:1].upper() if text[:1].isascii() else text[:1]
    return f"{first}{text[1:].rstrip('.')}."


def worded(notice: Notice) -> str:
    """A warning, with the advice that can be followed in the viewer."""
    return sentence(notice.advising(_CONTROLS).worded(lambda name, _: _CONTROLS[name]))


def explained(error: BaseException) -> str:
    """A ``ValueError`` or ``TypeError`` is about the input. Any other error also goes to the log, with its trace."""
    if isinstance(error, ValueError | TypeError):
        return sentence(str(error))
    if isinstance(error, MemoryError):
        return "There is not enough memory. Crop the layer, or restore its file in tiles with the fastdeblur command."
    logging.getLogger("fastdeblur").info("The work of the napari plugin failed", exc_info=error)
    return sentence(f"the work stopped with an unexpected {type(error).__name__}: {error}")


def summarised(notices_by_frame: Sequence[Iterable[Any]]) -> tuple[str, ...]:
    """One sentence for each code of warning, in the words of the first frame that got it."""
    by_code: dict[str, dict[int, str]] = {}
    for frame, notices in enumerate(notices_by_frame):
        for notice in notices:
            by_code.setdefault(notice.code, {}).setdefault(frame, worded(notice))
    total = len(notices_by_frame)
    return tuple(
        texts[min(texts)] + (f" ({len(texts)} of {total} frames)" if total > 1 else "") for texts in by_code.values()
    )
