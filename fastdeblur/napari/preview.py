"""The linear filter for the part of a layer that is in view."""

import math
from typing import Any, NamedTuple

import numpy as np

import fastdeblur as fd

from ..pipeline.prepare import LEAST_FILL_VALUE
from . import messages
from .frames import Box, Frames, shape_of
from .psfs import Blur, PSFSource
from .tasks import Progress

#: The longest sides of a frame of 2 or 3 axes: in one preview, and in the sample that gives the PSF and λ.
LONGEST_SHOWN = {2: (1024, 1024), 3: (64, 256, 256)}
_LONGEST_SAMPLE = {2: (2048, 2048), 3: (64, 384, 384)}
#: The least and the most pixels that are solved around a preview, so that it shows no edge effects of its own.
_MARGINS = 24, 48
_SIDE_STEP = 32  # solved sides are multiples of this, so that zooming needs few plans, and fast ones


class LiveFilter(NamedTuple):
    """What all previews of a layer share. ``lam`` is the automatic λ."""

    frames: Frames
    blur: Blur
    lam: float
    warnings: tuple[str, ...]


class Patch(NamedTuple):
    """The restored values in a box of the layer."""

    data: np.ndarray
    box: Box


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
    """Ends a solve whose image is not needed. The PSF and the automatic λ are known before its first step."""
    raise StopIteration


def _found_in(frames: Frames, box: Box, sample: np.ndarray) -> Blur:
    """The PSF that Restore would use."""
    result = fd.restore(sample, channel_axis=frames.channel_axis, callback=_stop)
    for notice in result.warnings:
        if notice.code == "not-restored":
            raise ValueError(messages.worded(notice))
    origin = result.reasons[0].removeprefix("The PSF: ").removesuffix(".")
    doubts = tuple(notice for notice in result.warnings if notice.code.startswith(("stars-", "grid-")))
    return Blur(_moved(result.psf, frames.on_axes(tuple(part.start for part in box))), origin, doubts)


def _psf_in(frames: Frames, blur: Blur, box: Box) -> Any:
    return _moved(blur.psf, frames.on_axes(tuple(-part.start for part in box)))


def prepare(view: Box, frames: Frames, source: PSFSource, progress: Progress) -> LiveFilter:
    """Find the PSF and the automatic λ in the frame that is in view, or around the view if the frame is large."""
    progress.begin("Finding the PSF and λ")
    box = _resized(frames, view, _LONGEST_SAMPLE[len(frames.axes)])
    sample = frames.read(box)
    blur = source.blur(frames) if source else _found_in(frames, box, sample)
    progress.check()
    result = fd.deblur(sample, _psf_in(frames, blur, box), channel_axis=frames.channel_axis, callback=_stop)
    lam = float(np.median(result.lam))  # colours share one, since different ones would make fringes
    if not 0 < lam < math.inf:
        raise ValueError("the frame in view is blank, so it gives no λ to start from")
    notices = [notice for notice in result.warnings if notice.code != "not-converged"]
    return LiveFilter(frames, blur, lam, (*map(messages.worded, blur.warnings), *messages.summarised([notices])))


def _margins(shared: LiveFilter) -> list[int]:
    psf = shared.blur.psf
    widths = psf.psfs.shape[2:] if isinstance(psf, fd.PSFGrid) else psf.shape[: len(shared.frames.axes)]
    return np.clip(widths, *_MARGINS).tolist()


def _with_margins(shared: LiveFilter, box: Box) -> Box:
    sides = zip(shared.frames.on_axes(shape_of(box)), _margins(shared), strict=True)
    return _resized(shared.frames, box, [_SIDE_STEP * math.ceil((n + 2 * margin) / _SIDE_STEP) for n, margin in sides])


def covered(shared: LiveFilter, box: Box) -> Box:
    """What the patch for a box shows: all that is solved, except the margins that lie inside the frame."""
    parts = list(_with_margins(shared, box))
    for axis, margin in zip(shared.frames.axes, _margins(shared), strict=True):
        start, stop, length = parts[axis].start, parts[axis].stop, shared.frames.shape[axis]
        parts[axis] = slice(start + margin if start else 0, stop - margin if stop < length else length)
    return tuple(parts)


def _patch(shared: LiveFilter, box: Box, restored: np.ndarray) -> Patch:
    outer, kept = _with_margins(shared, box), covered(shared, box)
    inner = tuple(slice(b.start - a.start, b.stop - a.start) for a, b in zip(outer, kept, strict=True))
    return Patch(shared.frames.shown(restored, outer)[inner], kept)


def exact(shared: LiveFilter, box: Box, lam: float) -> Patch:
    """``deblur`` of a box that ``limited`` gave, with its margins."""
    frames, outer = shared.frames, _with_margins(shared, box)
    result = fd.deblur(frames.read(outer), _psf_in(frames, shared.blur, outer), lam, channel_axis=frames.channel_axis)
    return _patch(shared, box, result.image)


def _made_periodic(image: np.ndarray, axis: int, margin: int) -> np.ndarray:
    """Lengthen an axis by a pad in which the mirror image of its end fades into that of its start."""
    lines, length = np.moveaxis(image, axis, -1), image.shape[axis]
    width = _SIDE_STEP * math.ceil((length + margin) / _SIDE_STEP) - length
    mirrored = np.pad(lines, [(0, 0)] * (image.ndim - 1) + [(width, width)], "symmetric")
    share = np.sin(np.linspace(0, np.pi / 2, width, dtype=image.dtype)) ** 2
    pad = (1 - share) * mirrored[..., -width:] + share * mirrored[..., :width]
    return np.moveaxis(np.concatenate([lines, pad], -1), -1, axis)


def draft(shared: LiveFilter, box: Box, lam: float) -> Patch:
    """The same filter by one pair of FFTs. It differs near the frame's edges and gaps, and for a grid of PSFs."""
    frames, psf = shared.frames, shared.blur.psf
    image = frames.read(_with_margins(shared, box)).astype(np.float32)
    known = np.abs(image) < LEAST_FILL_VALUE
    padded = image if known.all() else np.where(known, image, np.median(image[known]) if known.any() else 0)
    for axis, margin in enumerate(_margins(shared)):
        padded = _made_periodic(padded, axis, margin)
    uniform = psf.psfs.mean((0, 1)) if isinstance(psf, fd.PSFGrid) else psf
    result = fd.deblur(padded, uniform, lam, "periodic", channel_axis=frames.channel_axis)
    return _patch(shared, box, np.where(known, result.image[tuple(map(slice, image.shape))], np.nan))
