"""A layer's array as frames that can be restored one by one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

#: A slice for each axis of a layer, apart from its colours.
Box = tuple[slice, ...]


def shape_of(box: Box) -> tuple[int, ...]:
    """The shape of the array that a box cuts out."""
    return tuple(part.stop - part.start for part in box)


@dataclass(frozen=True, eq=False)
class Frames:
    """A frame spans the last two axes of the layer, and its axis of ``depth`` if it has one.

    ``data`` is any array that can be sliced, and is read only a box at a time. With ``rgb`` it has one more axis, of
    colours. ``is_picture`` says that it is a photograph, whose values may be sRGB.
    """

    data: Any
    rgb: bool = False
    depth: int | None = None
    is_picture: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The layer's shape, without its colours."""
        return tuple(self.data.shape[:-1] if self.rgb else self.data.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes that a frame spans, and so those of the PSF."""
        plane = len(self.shape) - 2, len(self.shape) - 1
        return plane if self.depth is None else (self.depth, *plane)

    @property
    def is_grey_stack(self) -> bool:
        """Whether a frame has depth, and no colours."""
        return self.depth is not None and not self.rgb

    @property
    def channel_axis(self) -> int | None:
        """The axis of colours in what ``read`` returns."""
        return -1 if self.rgb else None

    @property
    def shown_type(self) -> np.dtype:
        """The type of a result. napari takes the white of a colour image from its type, so that is kept."""
        dtype = np.dtype(self.data.dtype)
        return dtype if self.rgb and dtype.kind == "u" else np.promote_types(dtype, np.float32)

    def on_axes(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """Of one value for each axis of the layer, those for the axes of a frame."""
        return tuple(values[axis] for axis in self.axes)

    def frame_at(self, point: tuple[int, ...]) -> Box:
        """The whole frame that holds a point."""
        return tuple(
            slice(0, length) if axis in self.axes else slice(index, index + 1)
            for axis, (index, length) in enumerate(zip(point, self.shape, strict=True))
        )

    def __iter__(self) -> Iterator[Box]:
        counts = [1 if axis in self.axes else length for axis, length in enumerate(self.shape)]
        return map(self.frame_at, np.ndindex(*counts))

    def read(self, box: Box) -> np.ndarray:
        """Part of one frame, with only the frame's axes and without alpha."""
        values = np.asarray(self.data[box])
        values = values.reshape(self.on_axes(shape_of(box)) + values.shape[len(box) :])
        return values[..., :3] if self.rgb else values

    def shown(self, restored: np.ndarray, box: Box) -> np.ndarray:
        """The inverse of ``read``: values with the layer's axes, type and alpha."""
        values = restored.reshape(shape_of(box) + (3,) * self.rgb)
        if self.rgb and self.data.shape[-1] == 4:
            values = np.concatenate([values, np.asarray(self.data[box])[..., 3:]], axis=-1)
        if self.shown_type.kind == "u":
            values = np.clip(np.rint(np.nan_to_num(values)), 0, np.iinfo(self.shown_type).max)
        return values.astype(self.shown_type, copy=False)
