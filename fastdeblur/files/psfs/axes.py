"""Match the axes of an array of PSFs to the input's: those that it blurs, and one along which the PSF changes."""

import dataclasses
import math

import numpy as np

from ...common.warnings import Notice, Notices
from ..formats.image_file import AXIS_NAMES, UNNAMED, ImageFile
from ..inputs.planes import Planes, stacking_axes
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import Blurs, Kernel, from_values

# A 3-D PSF's end planes peak far below its middle. Among the PSFs of a cube's planes, seeing changes the peak less.
_OUT_OF_FOCUS, _WOBBLE = 0.6, 0.2  # of the highest peak: the most at the ends, and the most against the trend


def _depth_axis(image: ImageFile, settings: Settings) -> tuple[int, Notices]:
    """The axis that a 3-D PSF blurs too, and a warning if the file gives it another meaning."""
    others = [
        axis
        for axis in stacking_axes(image)
        if settings.channel_axis is None or axis != settings.channel_axis % len(image.shape)
    ]
    for name in ("Z", UNNAMED):
        if named := [axis for axis in others if image.axes[axis] == name]:
            return named[-1], ()
    if len(others) != 1:
        raise ValueError(f"the PSF is 3-D, but the image has shape {image.shape} and axes {image.axes}, with no depth")
    text = f"the PSF is 3-D, so it mixes the planes of an axis that the file calls {AXIS_NAMES[image.axes[others[0]]]}"
    return others[0], (Notice("psf-axes", text),)


def _comes_to_a_focus(stack: np.ndarray) -> bool:
    """Whether the peaks of the planes rise to the middle and fall again, far more than seeing makes them differ."""
    peaks = stack.reshape(len(stack), -1).max(1) - np.median(stack[[0, -1]])
    best, slack = int(peaks.argmax()), _WOBBLE * peaks.max()
    rises = np.all(np.diff(peaks[: best + 1]) > -slack) and np.all(np.diff(peaks[best:]) < slack)
    return bool(rises and max(peaks[0], peaks[-1]) < _OUT_OF_FOCUS * peaks[best])


def _along(planes: Planes, axis: int, kernels: list[Kernel], origin: str, *notes: Notice) -> Blurs:
    note = Notice("psf-per-plane", f"each of the {len(kernels)} planes along axis {axis} has its own PSF from {origin}")
    return Blurs(planes, lambda index: kernels[index[planes.outer.index(axis)]], (note, *notes))


def _in_depth(image: ImageFile, settings: Settings, kernel: Kernel) -> tuple[Planes, Kernel, Notices]:
    """The frames for a kernel whose first axis is depth, and the kernel with its axes in their order."""
    depth, notes = _depth_axis(image, settings)
    order = np.argsort([depth, *image.plane_axes])
    center = kernel.center and tuple(kernel.center[axis] for axis in order)
    turned = dataclasses.replace(kernel, values=kernel.values.transpose(order), center=center)
    return Planes(image, tuple(sorted((depth, *image.plane_axes)))), turned, notes


def from_array(
    values: np.ndarray, axes: str, stored: ImageFile, pixels: PixelSize, settings: Settings, origin: str
) -> Blurs:
    """One PSF, a grid, a volume, or one of those for each plane. ``stored`` is the file that holds ``values``."""
    image, own = pixels.image, PixelSize(stored, settings.psf_pixel_scale)
    spare = tuple(axis for axis, name in enumerate(axes) if values.shape[axis] == 1 and name not in "YX")
    is_grid = values.ndim == 4 and math.prod(values.shape[:2]) > 1 and set(axes[:2]) == {UNNAMED}
    if not is_grid:
        values = values.squeeze(spare)
        axes = "".join(name for axis, name in enumerate(axes) if axis not in spare)
        order = sorted(range(len(axes)), key=lambda axis: (axes[axis] in "YX", axes[axis] == "Z"))
        values = values.transpose(order)
        axes = "".join(axes[axis] for axis in order)

    def kernel(part: np.ndarray) -> Kernel:
        return from_values(part, settings.center, origin, pixels, own, is_grid)

    if values.ndim <= 2 or is_grid:
        if len(image.plane_axes) < min(values.ndim, 2):
            raise ValueError(f"the PSF is 2-D, but the image has shape {image.shape}")
        single = kernel(values)
        return Blurs(Planes(image, image.plane_axes[-min(values.ndim, 2) :]), lambda _: single)
    forced = None if settings.channel_axis is None else settings.channel_axis % len(image.shape)
    if forced is not None and stored.data.ndim == len(image.shape) == 3 and stored.shape[forced] == image.shape[forced]:
        values = np.moveaxis(stored.data, forced, 0)
    matching = [
        axis for axis in ([forced] if forced is not None else stacking_axes(image)) if image.shape[axis] == len(values)
    ]
    matching.sort(key=lambda axis: image.axes[axis] != axes[0])
    if values.ndim == 4 and matching:
        volumes = [_in_depth(image, settings, kernel(part)) for part in values]
        return _along(volumes[0][0], matching[0], [each[1] for each in volumes], origin, *volumes[0][2])
    if values.ndim > 3:
        raise ValueError(f"it has shape {values.shape} and axes {axes}, which fit none of the image's {image.shape}")
    is_focused = _comes_to_a_focus(values)
    is_all = forced is not None and len(stacking_axes(image)) < 2
    if matching and (is_all or not is_focused):
        return _along(Planes(image, image.plane_axes), matching[0], [kernel(part) for part in values], origin)
    if is_all:
        raise ValueError(f"it has {len(values)} planes, but the image has {image.shape[forced or 0]} channels")
    planes, single, notes = _in_depth(image, settings, kernel(values))
    if not is_focused and axes[0] != "Z":
        text = "the PSF is taken as 3-D, though it has no focal plane; for one PSF a plane, give as many as the image"
        notes += (Notice("psf-axes", text),)
    return Blurs(planes, lambda _: single, notes)
