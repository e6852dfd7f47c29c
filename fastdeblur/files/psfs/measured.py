"""PSFs that are measured on the stars or beads of a file."""

import dataclasses
from typing import Any

import numpy as np

from ...psf.resample import resampled
from ...psf.stars.measurement import Measured, measure
from ...tiles.large_image import middle
from ..formats.image_file import UNNAMED, ImageFile
from ..inputs import companions
from ..inputs.pixel_maps import pixel_maps
from ..inputs.planes import Index, Planes, stacking_axes
from ..settings import Settings
from .kernel import Blurs, Kernel

_MEASURED_SIDE = {2: 4096, 3: 400}  # of the part of a tiled image that is measured: 2²⁴ to 2²⁶ pixels fit in memory


def _measuring_planes(image: ImageFile) -> Planes:
    """Beads are measured in depth. The planes of a FITS cube are separate images."""
    deep = [
        axis
        for axis in stacking_axes(image)
        if image.axes[axis] == "Z" or (image.axes[axis] == UNNAMED and image.header is None)
    ]
    return Planes(image, (*deep[-1:], *image.plane_axes))


def _measured(frame: Any, mask: Any = None, shape: tuple[int, ...] | None = None) -> Measured:
    side = max(frame.shape) if isinstance(frame, np.ndarray) else _MEASURED_SIDE.get(len(frame.shape), 1)
    box = middle(frame.shape, side)
    try:
        found = measure(np.ma.array(frame[box], mask=False if mask is None else mask[box] != 0), shape)
    except ValueError as error:
        advice = ". If these planes are separate images, pass `channel_axis`" if len(box) == 3 else ""
        raise ValueError(f"{error}{advice}") from error
    return found._replace(positions=found.positions + [run.start for run in box])


def from_own_sources(image: ImageFile, settings: Settings) -> Blurs:
    """Each frame has the PSF that its own sources show."""
    planes = _measuring_planes(image)
    mask = pixel_maps(image, planes, settings).mask

    def kernel_of(index: Index) -> Kernel:
        psf, stars = _measured(planes.frame(image.data, index), planes.frame(mask, index))
        return Kernel(psf, tuple(n // 2 for n in psf.shape), f"measured on {len(stars)} of its sources", stars=stars)

    return Blurs(planes, kernel_of)


def measured_file(stored: ImageFile) -> tuple[np.ndarray, str]:
    """The PSFs of a file's frames as one array, and the letters of its axes."""
    values, axes = companions.grey(stored)
    planes = _measuring_planes(grey := dataclasses.replace(stored, data=values, axes=axes, has_alpha=False))
    first = _measured(planes.frame(values, planes.indices[0])).psf
    psfs = [first, *(_measured(planes.frame(values, index), None, first.shape).psf for index in planes.indices[1:])]
    names = "".join(axes[axis] for axis in (*planes.outer, *planes.axes))
    stack = np.reshape(psfs, (*(grey.shape[axis] for axis in planes.outer), -1, *first.shape)).mean(len(planes.outer))
    if planes.is_mosaic:  # the mean of its colours, on the file's pixels
        stack = resampled(stack, [length // 2 for length in first.shape], [1 / step for step in planes.steps])
    return stack, names
