"""PSFs that are measured on the stars or beads of a file."""

import dataclasses
from typing import Any

import numpy as np

from ...common.warnings import Notices
from ...psf.stars.measurement import Measured, measure
from ...tiles.large_image import middle
from ..formats.image_file import UNNAMED, ImageFile
from ..inputs import companions
from ..inputs.pixel_maps import pixel_maps
from ..inputs.planes import Index, Planes, stacking_axes
from ..settings import Settings
from . import lattice
from .kernel import Blurs, Kernel, shape_in

_MEASURED_SIDE = {2: 4096, 3: 400}  # of the part of a tiled image that is measured: 2²⁴ to 2²⁶ pixels fit in memory


def measuring_planes(image: ImageFile) -> Planes:
    """Beads are measured in depth. The planes of a FITS cube are separate images."""
    deep = [
        axis
        for axis in stacking_axes(image)
        if image.axes[axis] == "Z" or (image.axes[axis] == UNNAMED and image.header is None)
    ]
    return Planes(image, (*deep[-1:], *image.plane_axes))


def _measured(frame: Any, mask: Any = None, shape: Any = None, grid: tuple[int, int] | None = None) -> Measured:
    side = max(frame.shape) if isinstance(frame, np.ndarray) else _MEASURED_SIDE.get(len(frame.shape), 1)
    box = middle(frame.shape, side)
    if grid and any(run.stop - run.start < n for run, n in zip(box, frame.shape, strict=True)):
        raise ValueError(f"`psf_grid` needs the whole image in memory, and in tiles only {side}² pixels are measured")
    try:
        found = measure(np.ma.array(frame[box], mask=False if mask is None else mask[box] != 0), shape, grid)
    except ValueError as error:
        advice = ". If these planes are separate images, pass `channel_axis`" if len(box) == 3 else ""
        raise ValueError(f"{error}{advice}") from error
    return found._replace(positions=found.positions + [run.start for run in box])


def from_own_sources(image: ImageFile, settings: Settings) -> Blurs:
    """Each frame has the PSF that its own sources show."""
    planes = measuring_planes(image)
    mask = pixel_maps(image, planes, settings).mask

    def kernel_of(index: Index) -> Kernel:
        frame, bad = planes.frame(image.data, index), planes.frame(mask, index)
        found = _measured(frame, bad, shape_in(settings, len(planes.axes)), settings.psf_grid)
        center = tuple(n // 2 for n in found.psf.shape[-len(planes.axes) :])
        nodes = found.nodes and tuple(tuple((axis * planes.steps[-1]).tolist()) for axis in found.nodes)
        origin = f"measured on {found.sources}"
        return Kernel(found.psf, center, origin, bool(nodes), found.warnings, found, planes.steps[-1], nodes)

    return Blurs(planes, kernel_of)


def measured_file(stored: ImageFile, settings: Settings) -> tuple[np.ndarray, str, str, Notices]:
    """The PSFs of a file's frames as one array, the letters of its axes, how many sources it has, and warnings."""
    values, axes = companions.grey(stored)
    planes = measuring_planes(grey := dataclasses.replace(stored, data=values, axes=axes, has_alpha=False))
    found = [_measured(planes.frame(values, planes.indices[0]), None, shape_in(settings, len(planes.axes)))]
    found += [_measured(planes.frame(values, index), None, found[0].psf.shape) for index in planes.indices[1:]]
    first, psfs = found[0].psf, [each.psf for each in found]
    names = "".join(axes[axis] for axis in (*planes.outer, *planes.axes))
    stack = np.reshape(psfs, (*(grey.shape[axis] for axis in planes.outer), -1, *first.shape)).mean(len(planes.outer))
    if planes.is_mosaic:  # the mean of its colours, on the file's pixels
        stack = lattice.on_file_pixels(stack, planes.steps)
    notes = {notice.code: notice.about(stored.path.name) for each in found for notice in each.warnings}
    return stack, names, found[0].sources, tuple(notes.values())
