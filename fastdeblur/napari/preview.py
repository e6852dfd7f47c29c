"""The linear filter for the part of a layer that is in view."""

import math
from typing import Any, NamedTuple

import numpy as np

import fastdeblur as fd

from . import messages
from .frames import Box, Frames, shape_of
from .psfs import Blur, PSFSource
from .tasks import Progress

#: The longest sides of a frame of 2 or 3 axes: in one preview, and in the sample that gives the PSF and λ.
LONGEST_SHOWN = {2: (1024, 1024), 3: (64, 256, 256)}
_LONGEST_SAMPLE = {2: (2048, 2048), 3: (64, 384, 384)}
#: The least and the most pixels that are solved around a preview, so that it shows no edge effects of its own.
_MARGINS = 24, 48


class Filter(NamedTuple):
    """What all previews of a layer share. ``lam`` is the automatic λ."""

    frames: Frames
    blur: Blur
    lam: float
    warnings: tuple[str, ...]


class Patch(NamedTuple):
    """The restored values in a box of the layer."""

    data: np.ndarray
    box: Box
    lam: float


def contains(outer: Box, inner: Box) -> bool:
    """Whether every pixel of ``inner`` is in ``outer``."""
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))


def _around(part: slice, length: int, limit: int) -> slice:
    """``length`` of ``limit`` indices, as nearly centred on ``part`` as they can be."""
    start = max(min((part.start + part.stop - length) // 2, limit - length), 0)
    return slice(start, min(start + length, limit))


def _resized(frames: Frames, box: Box, sides: list[int] | tuple[int, ...]) -> Box:
    lengths = dict(zip(frames.axes, sides, strict=True))
    return tuple(_around(part, lengths.get(axis, 1), frames.shape[axis]) for axis, part in enumerate(box))


def limited(frames: Frames, view: Box) -> Box:
    """The middle of a view, within one frame and no larger than a preview may be."""
    sides = zip(frames.on_axes(shape_of(view)), LONGEST_SHOWN[len(frames.axes)], strict=True)
    return _resized(frames, view, [min(pair) for pair in sides])


def _moved(psf: Any, offset: tuple[int, ...]) -> Any:
    """The same blur in coordinates that are larger by ``offset``. Only a grid has a position."""
    if not isinstance(psf, fd.PSFGrid) or psf.positions is None:
        return psf
    positions = [nodes + shift for nodes, shift in zip(psf.positions, offset, strict=True)]
    return fd.PSFGrid(psf.psfs, positions, psf.interpolation, psf.model)


def _stop(_: np.ndarray) -> None:
    raise StopIteration


def _found_in(frames: Frames, box: Box, sample: np.ndarray) -> Blur:
    """The PSF that Restore would use. Its image is not needed, so the solve ends at its first step."""
    result = fd.restore(sample, channel_axis=frames.channel_axis, callback=_stop)
    for notice in result.warnings:
        if notice.code == "not-restored":
            raise ValueError(notice)
    origin = result.reasons[0].removeprefix("The PSF: ").removesuffix(".")
    doubts = tuple(notice for notice in result.warnings if notice.code.startswith(("stars-", "grid-")))
    return Blur(_moved(result.psf, frames.on_axes(tuple(part.start for part in box))), origin, doubts)


def _psf_in(frames: Frames, blur: Blur, box: Box) -> Any:
    return _moved(blur.psf, frames.on_axes(tuple(-part.start for part in box)))


def prepare(frames: Frames, source: PSFSource, view: Box, progress: Progress) -> Filter:
    """Find the PSF and the automatic λ in the frame that is in view, or around the view if the frame is large."""
    progress.begin("Finding the PSF and λ")
    box = _resized(frames, view, _LONGEST_SAMPLE[len(frames.axes)])
    sample = frames.read(box)
    blur = source.blur(frames) if source else _found_in(frames, box, sample)
    progress.check()
    result = fd.deblur(sample, _psf_in(frames, blur, box), channel_axis=frames.channel_axis)
    lam = float(np.median(result.lam))  # colours share one, since different ones would make fringes
    if not 0 < lam < math.inf:
        raise ValueError("the frame in view is blank, so it gives no λ to start from")
    return Filter(frames, blur, lam, (*map(messages.sentence, blur.warnings), *messages.summarised([result.warnings])))


def render(shared: Filter, box: Box, lam: float) -> Patch:
    """Restore a box that ``limited`` gave. The patch is larger where the margin reaches the frame's edge."""
    frames, psf = shared.frames, shared.blur.psf
    widths = psf.psfs.shape[2:] if isinstance(psf, fd.PSFGrid) else psf.shape
    margins = dict(zip(frames.axes, np.clip(widths, *_MARGINS).tolist(), strict=False))
    solved, kept = list(box), list(box)
    for axis, margin in margins.items():
        part, length = box[axis], frames.shape[axis]
        solved[axis] = _around(part, part.stop - part.start + 2 * margin, length)
        start, stop = solved[axis].start, solved[axis].stop
        kept[axis] = slice(start + margin if start else 0, stop - margin if stop < length else length)
    outer = tuple(solved)
    result = fd.deblur(frames.read(outer), _psf_in(frames, shared.blur, outer), lam, channel_axis=frames.channel_axis)
    inner = tuple(slice(b.start - a.start, b.stop - a.start) for a, b in zip(outer, kept, strict=True))
    return Patch(frames.shown(result.image, outer)[inner], tuple(kept), lam)
