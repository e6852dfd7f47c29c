"""Which axes of an input an array of PSFs blurs, and which it runs along."""

import dataclasses
import math
from argparse import Namespace

import numpy as np

from ..formats.image_file import AXIS_NAMES, UNNAMED, ImageFile
from .kernel import Blurs, Kernel, from_values
from ..inputs.scale import PixelSize
from ..inputs.planes import Planes, stacking_axes

_OUT_OF_FOCUS = 0.6  # of the highest peak


def _depth_axis(image: ImageFile, options: Namespace) -> tuple[int, tuple[str, ...]]:
    """The axis that a 3-D PSF blurs too, and a warning if the file gives it another meaning."""
    others = [
        axis
        for axis in stacking_axes(image)
        if options.channel_axis is None or axis != options.channel_axis % len(image.shape)
    ]
    for name in ("Z", UNNAMED):
        if named := [axis for axis in others if image.axes[axis] == name]:
            return named[-1], ()
    if len(others) != 1:
        raise ValueError(f"the PSF is 3-D, but the image has shape {image.shape} and axes {image.axes}, with no depth")
    return others[0], (
        f"the PSF is 3-D, so it mixes the planes of an axis that the file calls {AXIS_NAMES[image.axes[others[0]]]}",
    )


def _comes_to_a_focus(stack: np.ndarray) -> bool:
    """Whether the peaks of the planes rise to the middle and fall again, far more than seeing makes them differ."""
    peaks = stack.reshape(len(stack), -1).max(1) - np.median(stack[[0, -1]])
    best, slack = int(peaks.argmax()), 0.2 * peaks.max()
    rises = np.all(np.diff(peaks[: best + 1]) > -slack) and np.all(np.diff(peaks[best:]) < slack)
    return bool(rises and max(peaks[0], peaks[-1]) < _OUT_OF_FOCUS * peaks[best])


def _along(planes: Planes, axis: int, kernels: list[Kernel], origin: str, *notes: str) -> Blurs:
    note = f"each of the {len(kernels)} planes along axis {axis} has its own PSF from {origin}"
    return Blurs(planes, lambda index: kernels[index[planes.outer.index(axis)]], (note, *notes))


def _in_depth(image: ImageFile, options: Namespace, kernel: Kernel) -> tuple[Planes, Kernel, tuple[str, ...]]:
    """The frames for a kernel whose first axis is depth, and the kernel with its axes in their order."""
    depth, notes = _depth_axis(image, options)
    order = np.argsort([depth, *image.plane_axes])
    center = kernel.center and tuple(kernel.center[axis] for axis in order)
    turned = dataclasses.replace(kernel, values=kernel.values.transpose(order), center=center)
    return Planes(image, tuple(sorted((depth, *image.plane_axes)))), turned, notes


def from_array(
    values: np.ndarray, axes: str, stored: ImageFile, pixels: PixelSize, options: Namespace, origin: str
) -> Blurs:
    """One PSF, a grid, a volume, or one of those for each plane. ``stored`` is the file that holds ``values``."""
    image, own = pixels.image, PixelSize(stored, options.psf_pixel_scale)
    spare = tuple(axis for axis, name in enumerate(axes) if values.shape[axis] == 1 and name not in "YX")
    is_grid = values.ndim == 4 and math.prod(values.shape[:2]) > 1 and set(axes[:2]) == {UNNAMED}
    if not is_grid:
        values = values.squeeze(spare)
        axes = "".join(name for axis, name in enumerate(axes) if axis not in spare)
        order = sorted(range(len(axes)), key=lambda axis: (axes[axis] in "YX", axes[axis] == "Z"))
        values = values.transpose(order)
        axes = "".join(axes[axis] for axis in order)

    def kernel(part: np.ndarray) -> Kernel:
        return from_values(part, options.center, origin, pixels, own, is_grid)

    if values.ndim <= 2 or is_grid:
        if len(image.plane_axes) < min(values.ndim, 2):
            raise ValueError(f"the PSF is 2-D, but the image has shape {image.shape}")
        single = kernel(values)
        return Blurs(Planes(image, image.plane_axes[-min(values.ndim, 2) :]), lambda _: single)
    forced = None if options.channel_axis is None else options.channel_axis % len(image.shape)
    if forced is not None and stored.data.ndim == len(image.shape) == 3 and stored.shape[forced] == image.shape[forced]:
        values = np.moveaxis(stored.data, forced, 0)
    matching = [
        axis for axis in ([forced] if forced is not None else stacking_axes(image)) if image.shape[axis] == len(values)
    ]
    matching.sort(key=lambda axis: image.axes[axis] != axes[0])
    if values.ndim == 4 and matching:
        volumes = [_in_depth(image, options, kernel(part)) for part in values]
        return _along(volumes[0][0], matching[0], [each[1] for each in volumes], origin, *volumes[0][2])
    if values.ndim > 3:
        raise ValueError(f"it has shape {values.shape} and axes {axes}, which fit none of the image's {image.shape}")
    is_focused = _comes_to_a_focus(values)
    is_all = forced is not None and len(stacking_axes(image)) < 2
    if matching and (is_all or not is_focused):
        return _along(Planes(image, image.plane_axes), matching[0], [kernel(part) for part in values], origin)
    if is_all:
        raise ValueError(f"it has {len(values)} planes, but the image has {image.shape[forced or 0]} channels")
    planes, single, notes = _in_depth(image, options, kernel(values))
    if not is_focused and axes[0] != "Z":
        notes += (
            "the PSF is taken as 3-D, though it comes to no focus; for one PSF a plane it needs as many as the image",
        )
    return Blurs(planes, lambda _: single, notes)
