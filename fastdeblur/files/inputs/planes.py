"""A file's array as the frames that are restored one by one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formats import registry
from ..formats.image_file import ImageFile

Index = tuple[int, ...]


@dataclass(frozen=True)
class _Frame:
    """One frame of an array that is not in memory. ``key`` has None for the frame's own axes."""

    array: Any
    key: tuple[int | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(length for length, index in zip(self.array.shape, self.key, strict=True) if index is None)

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def _whole(self, box: tuple[slice, ...]) -> tuple[Any, ...]:
        runs = iter(box)
        return tuple(next(runs) if index is None else index for index in self.key)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        return self.array[self._whole(box)]

    def __setitem__(self, box: tuple[slice, ...], values: np.ndarray) -> None:
        self.array[self._whole(box)] = values


@dataclass(frozen=True)
class Mapped:
    """An array on disk, to each slice of which a function is applied as it is read."""

    stored: Any
    function: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        with registry.reading():
            return self.function(self.stored[key])


class Planes:
    """Each frame spans these ``axes``, and has an index along the ``outer`` ones.

    The alpha channel is not deconvolved, so its indices are in ``alpha`` and not in ``indices``.
    """

    def __init__(self, image: ImageFile, axes: tuple[int, ...]) -> None:
        self._whole = image.shape
        self.axes = axes
        self.shape = tuple(image.shape[axis] for axis in axes)
        self.outer = tuple(axis for axis in range(len(image.shape)) if axis not in axes)
        counts = [image.shape[axis] - (image.has_alpha and image.axes[axis] == "S") for axis in self.outer]
        self.indices: list[Index] = list(np.ndindex(*counts))
        self.alpha: list[Index] = sorted(
            set(np.ndindex(*(image.shape[axis] for axis in self.outer))) - set(self.indices)
        )

    def frame(self, array: Any, index: Index) -> Any:
        """One frame of an array that has the file's shape or one frame's. A scalar or None is returned as it is."""
        if not getattr(array, "shape", ()):
            return array
        if len(array.shape) == len(self._whole):
            places = dict(zip(self.outer, index, strict=True))
            key = tuple(min(places[axis], n - 1) if axis in places else None for axis, n in enumerate(array.shape))
        else:
            spare = len(array.shape) - len(self.shape)
            key = (0,) * spare + (None,) * len(self.shape)
        if isinstance(array, np.ndarray):
            return array[tuple(slice(None) if at is None else at for at in key)]
        return _Frame(array, key)

    def fitted(self, array: Any, name: str) -> Any:
        """The array in a shape that ``frame`` takes. It may differ from that by axes of length 1."""
        shape, used = tuple(array.shape), [n for n in array.shape if n > 1]
        is_plane = (
            len(shape) >= len(self.shape)
            and math.prod(shape) == math.prod(self.shape)
            and shape[-len(self.shape) :] == self.shape
        )
        if shape == self._whole or (is_plane and len(shape) != len(self._whole)):
            return array
        for kept in (range(len(self._whole)), self.axes, self.axes[-2:]):
            wanted = [n if axis in kept else 1 for axis, n in enumerate(self._whole)]
            if used == [n for n in wanted if n > 1] and isinstance(array, np.ndarray):
                return np.broadcast_to(array.reshape(wanted), self._whole)
        raise ValueError(f"{name} has shape {shape}, but the image has {self._whole}")


def stacking_axes(image: ImageFile) -> list[int]:
    """The axes along which there are several planes, apart from colour."""
    return [axis for axis, name in enumerate(image.axes) if name not in "YXS" and image.shape[axis] > 1]
