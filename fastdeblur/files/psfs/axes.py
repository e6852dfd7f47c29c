"""Match the axes of an array of PSFs to the input's: those that it blurs, and one along which the PSF changes."""

import math

import numpy as np

from ...common.warnings import Advice, Notice, Notices
from ...observation.kernel import Kernel
from ...observation.planes import Planes
from ..formats.image_file import AXIS_NAMES, UNNAMED, ImageFile
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import Blurs, from_values

_MAX_END_PEAK = 0.6  # of a 3-D PSF's highest peak; among the PSFs of a cube's planes, seeing changes the peak less
_MAX_PEAK_WOBBLE = 0.2  # of that peak, against the trend towards the focus


def in_depth(image: ImageFile, settings: Settings) -> tuple[Planes, Notices]:
    """The frames that a 3-D PSF blurs, and a warning if the file gives their first axis another meaning."""
    others = [
        axis
        for axis in image.stacking_axes
        if settings.channel_axis is None or axis != settings.channel_axis % len(image.shape)
    ]
    for name in ("Z", UNNAMED):
        if named := [axis for axis in others if image.axes[axis] == name]:
            return image.planes((named[-1], *image.plane_axes)), ()
    if len(others) != 1:
        raise ValueError(f"the PSF is 3-D, but the image has shape {image.shape} and axes {image.axes}, with no depth")
    if image.axes[others[0]] == "T":
        raise ValueError(
            "the PSF is 3-D, but the image is a time series, whose frames must not be mixed; "
            "pass a 2-D PSF, or if the frames are slices, save the file with that axis as z"
        )
    text = f"the PSF is 3-D, so it mixes the planes of an axis that the file calls {AXIS_NAMES[image.axes[others[0]]]}"
    return image.planes((others[0], *image.plane_axes)), (Notice("psf-axes", text),)


def _comes_to_a_focus(stack: np.ndarray) -> bool:
    """Whether the peaks of the planes rise to the middle and fall again, far more than seeing makes them differ."""
    peaks = stack.reshape(len(stack), -1).max(1) - np.median(stack[[0, -1]])
    best, slack = int(peaks.argmax()), _MAX_PEAK_WOBBLE * peaks.max()
    rises = np.all(np.diff(peaks[: best + 1]) > -slack) and np.all(np.diff(peaks[best:]) < slack)
    return bool(rises and max(peaks[0], peaks[-1]) < _MAX_END_PEAK * peaks[best])


def _along(planes: Planes, axis: int, kernels: list[Kernel], origin: str, *notes: Notice) -> Blurs:
    note = Notice("psf-per-plane", f"each of the {len(kernels)} planes along axis {axis} has its own PSF from {origin}")
    return Blurs(planes, lambda index: kernels[index[planes.outer.index(axis)]], (note, *notes))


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
        order = sorted(range(len(axes)), key=lambda axis: "ZYX".find(axes[axis]))
        values = values.transpose(order)
        axes = "".join(axes[axis] for axis in order)

    def kernel(part: np.ndarray) -> Kernel:
        return from_values(part, settings.center, origin, pixels, own, is_grid)

    if values.ndim <= 2 or is_grid:
        if len(image.plane_axes) < min(values.ndim, 2):
            raise ValueError(f"the PSF is 2-D, but the image has shape {image.shape}")
        single = kernel(values)
        return Blurs(image.planes(image.plane_axes[-min(values.ndim, 2) :]), lambda _: single)
    forced = None if settings.channel_axis is None else settings.channel_axis % len(image.shape)
    is_like_image = stored.data.ndim == len(image.shape) == 3 and UNNAMED in stored.axes
    if forced is not None and is_like_image and stored.shape[forced] == image.shape[forced]:
        values = np.moveaxis(stored.data, forced, 0)
    matching = [
        axis for axis in ([forced] if forced is not None else image.stacking_axes) if image.shape[axis] == len(values)
    ]
    matching.sort(key=lambda axis: image.axes[axis] != axes[0])
    if values.ndim == 4 and matching:
        planes, notes = in_depth(image, settings)
        return _along(planes, matching[0], [kernel(part) for part in values], origin, *notes)
    if values.ndim > 3:
        raise ValueError(f"it has shape {values.shape} and axes {axes}, which fit none of the image's {image.shape}")
    is_focused = _comes_to_a_focus(values)
    is_all = forced is not None and len(image.stacking_axes) < 2
    if matching and (is_all or not is_focused):
        return _along(image.planes(), matching[0], [kernel(part) for part in values], origin)
    if is_all:
        raise ValueError(f"it has {len(values)} planes, but the image has {image.shape[forced or 0]} channels")
    (planes, notes), single = in_depth(image, settings), kernel(values)
    if not is_focused and axes[0] != "Z":
        advice = Advice("for one PSF a plane, give as many as the image has")
        notes += (Notice("psf-axes", "the PSF is taken as 3-D, though it has no focal plane", advice),)
    return Blurs(planes, lambda _: single, notes)
