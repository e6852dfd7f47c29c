"""A file's array as the frames that are restored one by one."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formats import registry
from ..formats.file_array import transposed
from ..formats.image_file import ImageFile

Index = tuple[int, ...]

_NOUNS = {"S": "colour", "C": "channel", "Z": "slice", "T": "frame"}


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
class _Lattice:
    """Every other pixel of a frame that is not in memory. Files are read and written in whole boxes."""

    frame: Any
    runs: tuple[range, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.runs))

    @property
    def dtype(self) -> np.dtype:
        return self.frame.dtype

    def _around(self, box: tuple[slice, ...]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """The frame's box that holds these pixels, and where they are in it."""
        runs = [run[part] for run, part in zip(self.runs, box, strict=True)]
        outer = tuple(slice(run[0], run[-1] + 1) if run else slice(0, 0) for run in runs)
        return outer, tuple(slice(None, None, run.step) for run in runs)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        outer, inner = self._around(box)
        return self.frame[outer][inner]

    def __setitem__(self, box: tuple[slice, ...], values: np.ndarray) -> None:
        outer, inner = self._around(box)
        block = self.frame[outer]
        block[inner] = values
        self.frame[outer] = block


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
    """Each frame spans these ``axes``, in this order whatever the file's is, and has an index along the ``outer`` ones.

    The alpha channel is not deconvolved, so its indices are in ``alpha`` and not in ``indices``. In a mosaic, each
    colour is a frame whose pixels are ``steps`` apart, and whose index ends in its first pixel. ``shape`` is that of
    the largest frame.
    """

    def __init__(self, image: ImageFile, axes: tuple[int, ...]) -> None:
        if image.period > 2:
            raise ValueError("its colour filter repeats too widely to restore each colour apart; demosaic it first")
        self._whole = image.shape
        self.axes = axes
        self.steps = tuple(image.period if axis in image.plane_axes else 1 for axis in axes)
        self.is_mosaic = image.period > 1
        self.outer = tuple(axis for axis in range(len(image.shape)) if axis not in axes)
        lengths = [image.shape[axis] for axis in self.outer]
        counts = [image.shape[axis] - (image.has_alpha and image.axes[axis] == "S") for axis in self.outer]
        self.indices: list[Index] = list(itertools.product(*map(range, [*counts, *self.steps * self.is_mosaic])))
        self.alpha: list[Index] = sorted(set(np.ndindex(*lengths)) - set(self.indices)) if image.has_alpha else []
        self.shape = self.shape_of(self.indices[0])
        kinds = {image.axes[axis] for axis in self.outer if image.shape[axis] > 1} | (
            {"S"} if self.is_mosaic else set()
        )
        #: What a message calls one of them.
        self.noun = _NOUNS.get("".join(kinds), "plane" if len(axes) < 3 else "stack")

    def _runs(self, index: Index) -> tuple[range, ...]:
        """The file's pixels that a frame has along each of its axes."""
        starts = index[len(self.outer) :] or (0,) * len(self.axes)
        return tuple(map(range, starts, (self._whole[axis] for axis in self.axes), self.steps))

    def shape_of(self, index: Index) -> tuple[int, ...]:
        """The colours of a mosaic with an odd side differ by a pixel."""
        return tuple(map(len, self._runs(index)))

    def frame(self, array: Any, index: Index) -> Any:
        """One frame of an array that has the file's shape or one frame's. A scalar or None is returned as it is."""
        if not getattr(array, "shape", ()):
            return array
        if len(array.shape) == len(self._whole):
            places = dict(zip(self.outer, index, strict=False))
            key = tuple(min(places[axis], n - 1) if axis in places else None for axis, n in enumerate(array.shape))
        else:
            spare = len(array.shape) - len(self.shape)
            key = (0,) * spare + (None,) * len(self.shape)
        order, runs = np.argsort(np.argsort(self.axes)), self._runs(index)
        if isinstance(array, np.ndarray):
            frame = array[tuple(slice(None) if at is None else at for at in key)].transpose(order)
            return frame[tuple(slice(run.start, None, run.step) for run in runs)]
        frame = transposed(_Frame(array, key), order)
        return _Lattice(frame, runs) if self.is_mosaic else frame

    def fitted(self, array: Any, name: str) -> Any:
        """The array in a shape that ``frame`` takes. It may differ from that by axes of length 1."""
        shape, used = tuple(array.shape), [n for n in array.shape if n > 1]
        plane = tuple(self._whole[axis] for axis in sorted(self.axes))
        if len(shape) == len(self._whole):
            fits = shape in (self._whole, tuple(n if axis in self.axes else 1 for axis, n in enumerate(self._whole)))
        else:
            fits = math.prod(shape) == math.prod(plane) and shape[-len(plane) :] == plane
        if fits:
            return array
        for kept in (range(len(self._whole)), self.axes, self.axes[-2:]):
            wanted = [n if axis in kept else 1 for axis, n in enumerate(self._whole)]
            if used == [n for n in wanted if n > 1]:
                if not isinstance(array, np.ndarray):
                    needed = " or ".join(map(str, dict.fromkeys([self._whole, plane])))
                    raise ValueError(f"{name} has shape {shape}, but to be read in tiles it must have {needed}")
                return np.broadcast_to(array.reshape(wanted), self._whole)
        raise ValueError(f"{name} has shape {shape}, but the image has {self._whole}")


def stacking_axes(image: ImageFile) -> list[int]:
    """The axes along which there are several planes, apart from colour."""
    return [axis for axis, name in enumerate(image.axes) if name not in "YXS" and image.shape[axis] > 1]
