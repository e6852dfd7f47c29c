"""What the plugin reads from a napari image layer, and what a new layer takes from it."""

from pathlib import PurePath
from typing import Any

import numpy as np

from .frames import Box

_MOST_CHANNELS = 4  # an unnamed axis that is no longer than this is taken for channels, and not for depth
_SAMPLED = 1 << 18  # about this many values give a layer's contrast limits
_GEOMETRY = "scale", "translate", "rotate", "shear", "affine", "units", "axis_labels"
_LOOK = "colormap", "blending", "gamma", "contrast_limits", "interpolation2d", "rendering"


def finest(layer: Any) -> Any:
    """The layer's array, at the full resolution if it is multiscale."""
    return layer.data[0] if layer.multiscale else layer.data


def likely_depth(shape: tuple[int, ...], labels: tuple[str, ...]) -> int | None:
    """The axis that is labelled z; or else the last one before the plane that is long and is not time or channels."""
    names = [label.strip().lower() for label in labels[:-2]]
    if named := [axis for axis, name in enumerate(names) if name in ("z", "depth")]:
        return named[0] if shape[named[0]] > 1 else None
    other = "t", "time", "frame", "c", "channel", "channels"
    long = [axis for axis, name in enumerate(names) if name not in other and shape[axis] > _MOST_CHANNELS]
    return long[-1] if long else None


def is_picture(layer: Any) -> bool:
    """Whether it holds sRGB values: it is one RGB image of integers, or came from an 8-bit PNG or JPEG."""
    dtype = np.dtype(finest(layer).dtype)
    if layer.rgb:
        return layer.ndim == 2 and dtype in (np.uint8, np.uint16)
    return dtype == np.uint8 and PurePath(layer.source.path or "").suffix.lower() in (".png", ".jpg", ".jpeg")


def voxel_size(layer: Any) -> tuple[float, ...]:
    """The step along each axis in micrometres, or 0 where it is unknown.

    Many readers give a scale in micrometres and no unit. A scale of 1 with no unit is napari's default, and says
    nothing, unless another axis has been given one.
    """
    is_scaled = any(step != 1 for step in layer.scale[-3:])

    def in_micrometres(step: float, unit: Any) -> float:
        if str(unit) in ("pixel", "dimensionless", ""):
            return step if is_scaled else 0.0
        return float((step * unit).to("um").magnitude) if unit.is_compatible_with("um") else 0.0

    return tuple(in_micrometres(abs(float(step)), unit) for step, unit in zip(layer.scale, layer.units, strict=True))


def _canvas_corners(layer: Any, viewer: Any) -> np.ndarray:
    """In the layer's pixels. ``corner_pixels`` will not do: for a pyramid it is what was loaded, and not what shows."""
    dims, camera, world_units = viewer.dims, viewer.scene.camera, viewer.layers.extent.units
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
    corners, displayed = np.tile(np.array(dims.point, float), (4, 1)), list(dims.displayed[-2:])
    corners[:, displayed] = camera.center[-2:] + half * [(-1, -1), (-1, 1), (1, -1), (1, 1)]
    if world_units is not None:
        for axis in range(-layer.ndim, 0):
            corners[:, axis] *= (1 * world_units[axis]).to(layer.units[axis]).magnitude
    return np.array([layer.world_to_data(corner) for corner in corners])


def visible_box(layer: Any, viewer: Any) -> Box:
    """The pixels that the canvas shows, at the full resolution. In a 3-D view, that is the whole volume."""
    dims, shape = viewer.dims, finest(layer).shape[: layer.ndim]
    corners = np.clip(np.rint(_canvas_corners(layer, viewer)), 0, np.array(shape) - 1).astype(int)

    def along(axis: int, length: int) -> slice:
        if dims.ndisplay == 3 and axis + dims.ndim - layer.ndim in dims.displayed:
            return slice(0, length)
        return slice(int(corners[:, axis].min()), int(corners[:, axis].max()) + 1)

    return tuple(along(axis, length) for axis, length in enumerate(shape))


def translation_to(layer: Any, box: Box) -> np.ndarray:
    """The ``translate`` that puts the contents of a box over their place in the layer."""
    return np.asarray(layer.affine.inverse(layer.data_to_world([part.start for part in box])))


def own_contrast(restored: np.ndarray) -> dict[str, Any]:
    """The contrast limits of a restored stack, whose objects are several times brighter once they have their haze back.

    Other results keep their source's limits, so that the two can be compared.
    """
    sample = restored.flat[:: max(restored.size // _SAMPLED, 1) | 1]
    if not (sample := sample[np.isfinite(sample)]).size:
        return {}
    low, high = np.percentile(sample, (1, 99.98)).tolist()
    return {"contrast_limits": (low, high)} if low < high else {}


def inherited(layer: Any) -> dict[str, Any]:
    """The arguments of ``add_image`` that give a new layer this one's place and look."""
    names = _GEOMETRY + _LOOK
    return {name: getattr(layer, name) for name in names} | {"rgb": layer.rgb, "affine": layer.affine.affine_matrix}
