"""The linear filter for the part of a layer that is in view."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..api.deblurrer import solved
from ..automatic.prescription import about_psfs
from ..common import checks, light
from ..common.frame import LEAST_FILL_VALUE
from ..observation.arrays import psf_argument
from ..observation.model import model
from ..psf.grid import PSFGrid
from . import messages
from .frames import Box, Frames, shape_of
from .psfs import PSFSource, observed_frame
from .tasks import Progress

#: The longest sides of a frame of 2 or 3 axes: in one preview, and in the sample that gives the PSF and λ.
LONGEST_SHOWN = {2: (1024, 1024), 3: (64, 256, 256)}
_LONGEST_SAMPLE = {2: (2048, 2048), 3: (64, 384, 384)}
#: The least and the most pixels that are solved around a preview, so that it shows no edge effects of its own.
_MARGINS = 24, 48
_SIDE_STEP = 32  # solved sides are multiples of this, so that zooming needs few plans, and fast ones


class LiveFilter(NamedTuple):
    """What all previews of a layer share. ``lam`` is the automatic λ, and ``options`` are keywords of ``deblur``."""

    frames: Frames
    psf: Any
    lam: float
    options: dict[str, Any]
    about_psf: str = ""
    warnings: tuple[str, ...] = ()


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


def _moved(psf: Any, offset: np.ndarray) -> Any:
    """The same blur in coordinates that are larger by ``offset``. Only a grid has a position."""
    if not isinstance(psf, PSFGrid) or psf.positions is None:
        return psf
    positions = [nodes + shift for nodes, shift in zip(psf.positions, offset, strict=True)]
    return PSFGrid(psf.psfs, positions, psf.interpolation, psf.model)


def _stop(_: np.ndarray) -> None:
    """Ends a solve whose image is not needed. The PSF and the automatic λ are known before its first step."""
    raise StopIteration


def _corner(frames: Frames, box: Box) -> np.ndarray:
    return np.array(frames.on_axes(tuple(part.start for part in box)))


def prepare(view: Box, frames: Frames, source: PSFSource, progress: Progress) -> LiveFilter:
    """Find the PSF and the automatic λ in the frame that is in view, or around the view if the frame is large."""
    progress.begin("Finding the PSF and λ")
    box = _resized(frames, view, _LONGEST_SAMPLE[len(frames.axes)])
    sample = frames.read(box)
    found = model(observed_frame(frames, sample, source), checks.worker_count(None), may_vary=not frames.rgb)
    if found.doubt:
        raise ValueError(f"the layer shows no PSF to preview with, because {found.doubt}")
    progress.check()
    options = {"channel_axis": frames.channel_axis, "light": "linear" if found.white else "encoded"}
    result = solved(sample, psf := psf_argument(found), callback=_stop, **options)
    lam = float(np.median(result.lam))  # colours share one, since different ones would make fringes
    if not 0 < lam < math.inf:
        raise ValueError("the frame in view is blank, so it gives no λ to start from")
    warnings = messages.summarised(
        [[each for each in found.warnings + result.warnings if each.code != "not-converged"]]
    )
    return LiveFilter(frames, _moved(psf, _corner(frames, box)), lam, options, about_psfs(found), warnings)


def _margins(shared: LiveFilter) -> list[int]:
    psf = shared.psf
    widths = psf.psfs.shape[2:] if isinstance(psf, PSFGrid) else psf.shape[: len(shared.frames.axes)]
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
    result = solved(frames.read(outer), _moved(shared.psf, -_corner(frames, outer)), lam=lam, **shared.options)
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
    frames, psf = shared.frames, shared.psf
    stored, is_srgb = frames.read(_with_margins(shared, box)), shared.options.get("light") == "linear"
    image = (light.decoded(stored) if is_srgb else stored).astype(np.float32)
    known = np.abs(image) < LEAST_FILL_VALUE
    padded = image if known.all() else np.where(known, image, np.median(image[known]) if known.any() else 0)
    for axis, margin in enumerate(_margins(shared)):
        padded = _made_periodic(padded, axis, margin)
    uniform = psf.psfs.mean((0, 1)) if isinstance(psf, PSFGrid) else psf
    restored = solved(padded, uniform, lam=lam, boundary="periodic", channel_axis=frames.channel_axis).image
    restored = np.where(known, restored[tuple(map(slice, image.shape))], np.nan)
    return _patch(
        shared, box, light.to_encoded(restored.clip(0), light.white_of(stored.dtype)) if is_srgb else restored
    )
