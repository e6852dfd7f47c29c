"""Restoring a whole layer, frame by frame."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..api.deblurrer import solved
from ..automatic.call import carried_out
from ..automatic.prescription import prescribe
from ..common import checks
from ..common.result import Result
from . import messages
from .frames import Frames
from .preview import LiveFilter
from .psfs import PSFSource, observed_frame
from .tasks import Progress

MOST_IN_FRAME = 1 << 27  # values; a solve needs tens of copies of a frame
MOST_IN_LAYER = 1 << 31  # values; the result stays in memory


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


def _each_frame(frames: Frames, solve: Callable[[np.ndarray], Result], progress: Progress) -> Restored:
    """The reasons are those of the first frame that was changed."""
    _check_size(frames)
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
    warnings = messages.summarised(notices)
    if not changed:
        return Restored(None, (), warnings)
    reasons = list(changed[0])
    if len(boxes) > 1:
        whose = ", and these reasons are those of the first" if changed[0] else ""
        reasons.append(f"The {len(boxes)} frames were restored one by one{whose}.")
    return Restored(data, tuple(reasons), warnings, frames.is_grey_stack)


def restore(frames: Frames, source: PSFSource, progress: Progress, strength: float = 1.0) -> Restored:
    """``fd.restore`` of every frame. Without a ``source``, each frame gets the PSF that is found in it."""

    def solve(frame: np.ndarray) -> Result:
        observed = observed_frame(frames, frame, source)
        prescription = prescribe(observed, checks.worker_count(None))
        return carried_out(prescription, observed, frame, channel_axis=frames.channel_axis, strength=strength)

    return _each_frame(frames, solve, progress)


def deblur(shared: LiveFilter, lam: float, progress: Progress) -> Restored:
    """The preview's linear filter on every frame."""
    restored = _each_frame(shared.frames, lambda frame: solved(frame, shared.psf, lam=lam, **shared.options), progress)
    own = shared.about_psf, f"It is restored with the linear filter at λ = {lam:.3g}, as in the preview."
    return restored._replace(reasons=own + restored.reasons)
