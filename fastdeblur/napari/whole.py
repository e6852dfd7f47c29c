"""Restoring a whole layer, frame by frame."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import fastdeblur as fd

from . import messages
from .frames import Frames
from .psfs import Blur, PSFSource
from .tasks import Progress

#: The most values in a frame and in a layer. A solve needs tens of copies of a frame, and the result stays in memory.
MOST_IN_FRAME, MOST_IN_LAYER = 1 << 27, 1 << 31
_IN_LIGHT = "The picture is restored in linear light, because a lens blurs the light and not the stored values."


class Restored(NamedTuple):
    """The new layer's values, and what the widget says about them. ``data`` is None if no frame was changed."""

    data: np.ndarray | None
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    is_grey_stack: bool = False


def _check_size(frames: Frames) -> None:
    if math.prod(frames.on_axes(frames.shape)) > MOST_IN_FRAME or math.prod(frames.data.shape) > MOST_IN_LAYER:
        raise ValueError(
            f"the layer is {' × '.join(map(str, frames.shape))} pixels, which is too large to restore in memory; "
            "crop it, or restore its file in tiles with the fastdeblur command"
        )


def _each_frame(
    frames: Frames, solve: Callable[[np.ndarray], "fd.Result"], blur: Blur | None, progress: Progress
) -> Restored:
    """The reasons are those of the first frame that was changed."""
    boxes, data = list(frames), np.empty(frames.data.shape, frames.shown_type)
    notices, changed = [], []
    for done, box in enumerate(boxes):
        progress.begin("Restoring", done, len(boxes))
        try:
            result = solve(frames.read(box))
        except ValueError as error:
            raise ValueError(f"in frame {done + 1} of {len(boxes)}: {error}" if len(boxes) > 1 else error) from error
        data[box] = frames.shown(result.image, box)
        notices.append(result.warnings)
        if all(notice.code != "not-restored" for notice in result.warnings):
            changed.append(result.reasons)
    warnings = (*map(messages.worded, blur.warnings if blur else ()), *messages.summarised(notices))
    if not changed:
        return Restored(None, (), warnings)
    reasons = [reason for reason in changed[0] if "fastdeblur run" not in reason]  # a layer need not have a file
    if frames.is_picture:
        reasons.append(_IN_LIGHT)
    if len(boxes) > 1:
        whose = ", and these reasons are those of the first" if changed[0] else ""
        reasons.append(f"The {len(boxes)} frames were restored one by one{whose}.")
    return Restored(data, tuple(reasons), warnings, frames.is_grey_stack)


def restore(frames: Frames, source: PSFSource, progress: Progress) -> Restored:
    """``fd.restore`` of every frame. Without a ``source``, each frame gets the PSF that is found in it."""
    _check_size(frames)
    progress.begin("Preparing the PSF")
    blur = source.blur(frames) if source else None

    def solve(frame: np.ndarray) -> "fd.Result":
        return fd.restore(frame, blur.psf if blur else None, channel_axis=frames.channel_axis)

    restored = _each_frame(frames, solve, blur, progress)
    if blur is None:
        return restored
    return restored._replace(reasons=tuple(text.replace("as given", blur.origin) for text in restored.reasons))


def deblur(frames: Frames, blur: Blur, lam: float, progress: Progress) -> Restored:
    """The linear ``fd.deblur`` of every frame, with one PSF and one λ."""
    _check_size(frames)

    def solve(frame: np.ndarray) -> "fd.Result":
        return fd.deblur(frame, blur.psf, lam, channel_axis=frames.channel_axis)

    restored = _each_frame(frames, solve, blur, progress)
    own = f"The PSF: {blur.origin}.", f"It is restored with the linear filter at λ = {lam:.3g}, as in the preview."
    return restored._replace(reasons=own + restored.reasons)
