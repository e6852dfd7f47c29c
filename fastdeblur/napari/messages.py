"""The library's warnings and errors, as sentences for the widget."""

import logging
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import fastdeblur as fd

_RESTORE_MENDS = "Restore takes care of this, but the linear filter does not."
#: In place of the library's advice, which names arguments that the widget does not have.
_ADVICE = dict.fromkeys(("hot-pixels", "saturated", "rings", "low-counts"), _RESTORE_MENDS) | {
    "not-restored": "Take the PSF from a layer or from the optics, if you know it.",
    "psf-off-centre": "Crop the PSF so that its centre is in the middle.",
    "psf-wrapped": "Shift the PSF so that its peak is in the middle.",
    "smoothed-noise": "The preview lets you try a smaller λ.",
    "mostly-noise": "The preview lets you try a smaller λ.",
}
_NAMES_ARGUMENTS = re.compile(r"(?:[.;]|, or) (?:[Pp]ass|raise max_iterations)\b.*")


def sentence(text: str) -> str:
    """With a capital letter and a full stop."""
    first = text[:1].upper() if text[:1].isascii() else text[:1]
    return f"{first}{text[1:].rstrip('.')}."


def worded(notice: str) -> str:
    """A warning, with advice that can be followed in the viewer."""
    advice = _ADVICE.get(getattr(notice, "code", ""), "")
    return f"{sentence(_NAMES_ARGUMENTS.sub('', notice))} {advice}".rstrip()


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


def leave_warnings_to_the_widget() -> None:
    """The widget shows ``result.warnings``, so napari should not show them again.

    ``catch_warnings`` cannot be held through a long solve, since it acts on every thread. This filter matches only
    the calls that the plugin makes.
    """
    warnings.filterwarnings("ignore", category=fd.DeblurWarning, module=r"fastdeblur\.napari\.")
