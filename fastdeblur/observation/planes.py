"""An array with named axes, as the frames that are restored one by one."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..pipeline import stacks
from ..tiles.large_image import Box

Index = tuple[int, ...]
Value = TypeVar("Value")

_NOUNS = {"S": "colour", "C": "channel", "Z": "slice", "T": "frame"}
_BLOCK_SIDE = {1: 1 << 20, 2: 1024, 3: 96}  # by the number of axes; about 2²⁰ pixels, read or written at once


@dataclass(frozen=True)
class _StoredFrame:
    """One frame of an array that is not in memory: the pixels ``runs`` along its ``axes``, at ``key`` along the others.

    Files are read and written in whole boxes, so the other colours of a mosaic are read and written with it.
    """

    array: Any
    key: dict[int, int]
    axes: tuple[int, ...]
    runs: tuple[range, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.runs))

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def _around(self, box: Box) -> tuple[Any, ...]:
        """The array's key for the box that holds these pixels."""
        runs = (run[part] for run, part in zip(self.runs, box, strict=True))
        spans = (slice(run[0], run[-1] + 1) if run else slice(0, 0) for run in runs)
        key = self.key | dict(zip(self.axes, spans, strict=True))
        return tuple(key[axis] for axis in sorted(key))

    def _own(self, block: np.ndarray) -> np.ndarray:
        return block.transpose(np.argsort(np.argsort(self.axes)))[tuple(np.s_[:: run.step] for run in self.runs)]

    def __getitem__(self, box: Box) -> np.ndarray:
        return self._own(self.array[self._around(box)])

    def __setitem__(self, box: Box, values: np.ndarray) -> None:
        if any(run.step > 1 for run in self.runs):
            block = self.array[self._around(box)]
            self._own(block)[...] = values
        else:
            block = values.transpose(np.argsort(self.axes))
        self.array[self._around(box)] = block


@dataclass(frozen=True)
class Mapped:
    """An array on disk, to each slice of which a function is applied as it is read."""

    stored: Any
    function: Callable[[np.ndarray], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.function(self.stored[key])


def mapped(array: Any, function: Callable[[np.ndarray], np.ndarray], dtype: np.dtype) -> Any:
    """A function of each pixel, which gives this type: at once for an array in memory, and otherwise on reading."""
    return function(array) if isinstance(array, np.ndarray) else Mapped(array, function, tuple(array.shape), dtype)


class Planes:
    """Each frame spans these ``axes``, in this order, and has an index along the ``outer`` ones.

    ``names`` has a letter for each axis of the ``whole``: X, Y and Z; S for colour, C for channels, T for time.
    The alpha channel is not deconvolved, so its indices are in ``alpha`` and not in ``indices``. In a mosaic, whose
    colour filter has a ``period``, each colour is a frame whose pixels are ``steps`` apart, and whose index ends in its
    first pixel. ``shape`` is that of the largest frame.
    """

    def __init__(
        self, whole: tuple[int, ...], names: str, axes: tuple[int, ...], has_alpha: bool = False, period: int = 1
    ) -> None:
        if period > 2:
            raise ValueError("its colour filter repeats too widely to restore each colour apart; demosaic it first")
        self.whole, self.names, self.axes = whole, names, axes
        self.steps = tuple(period if names[axis] in "YX" else 1 for axis in axes)
        self.is_mosaic = period > 1
        self.outer = tuple(axis for axis in range(len(whole)) if axis not in axes)
        lengths = [whole[axis] for axis in self.outer]
        counts = [whole[axis] - (has_alpha and names[axis] == "S") for axis in self.outer]
        self.indices: list[Index] = list(itertools.product(*map(range, [*counts, *self.steps * self.is_mosaic])))
        self.alpha: list[Index] = sorted(set(np.ndindex(*lengths)) - set(self.indices)) if has_alpha else []
        self.shape = self.shape_of(self.indices[0])
        kinds = {names[axis] for axis in self.outer if whole[axis] > 1} | set("S" * self.is_mosaic)
        named = (a for name in "CSQ" for a in self.outer if names[a] == name and whole[a] > 1)
        self._channel_axis = next(named, None)
        #: Their number, without the alpha channel.
        self.channels = 1 if self._channel_axis is None else counts[self.outer.index(self._channel_axis)]
        #: What a message calls one of them.
        self.noun = _NOUNS.get("".join(kinds), "plane" if len(axes) < 3 else "stack")

    def channel_of(self, index: Index) -> int:
        """A frame's place along the axis of channels, or else that of colour, or else one without a name."""
        return 0 if self._channel_axis is None else index[self.outer.index(self._channel_axis)]

    def _runs(self, index: Index) -> tuple[range, ...]:
        """The array's pixels that a frame has along each of its axes."""
        starts = index[len(self.outer) :] or (0,) * len(self.axes)
        return tuple(map(range, starts, (self.whole[axis] for axis in self.axes), self.steps))

    def shape_of(self, index: Index) -> tuple[int, ...]:
        """The colours of a mosaic with an odd side differ by a pixel."""
        return tuple(map(len, self._runs(index)))

    def frame(self, array: Any, index: Index) -> Any:
        """One frame of an array that has the whole's shape or one frame's. A scalar or None is returned as it is."""
        if not (shape := getattr(array, "shape", ())):
            return array
        if len(shape) == len(self.whole):
            key = {axis: min(at, shape[axis] - 1) for axis, at in zip(self.outer, index, strict=False)}
            axes = self.axes
        else:
            key = dict.fromkeys(range(len(shape) - len(self.axes)), 0)
            axes = tuple((len(key) + np.argsort(np.argsort(self.axes))).tolist())
        frame = _StoredFrame(array, key, axes, self._runs(index))
        return frame[(slice(None),) * len(axes)] if isinstance(array, np.ndarray) else frame

    def blocks(self, index: Index, sides: tuple[int, ...] = ()) -> Iterator[Box]:
        """Boxes that cover a frame, and are small enough to hold in memory."""
        shape = self.shape_of(index)
        lengths = zip(shape, sides or [_BLOCK_SIDE[len(shape)]] * len(shape), strict=True)
        return itertools.product(*([slice(at, min(at + side, n)) for at in range(0, n, side)] for n, side in lengths))

    def each(self, action: Callable[[Index], Value], wanted: Sequence[Index], at_once: int) -> dict[Index, Value]:
        """Do something for each of the ``wanted`` frames, on so many threads. An error names its frame."""
        if len(indices := self.indices) == 1:
            return {indices[0]: action(indices[0])}
        chosen = set(wanted)
        done: Any = stacks.over_frames(lambda _, i: action(i) if i in chosen else None, indices, at_once, self.noun)
        return {index: value for index, value in zip(indices, done, strict=True) if index in chosen}

    def fitted(self, array: Any, name: str) -> Any:
        """The array in a shape that ``frame`` takes. It may differ from that by axes of length 1."""
        shape, used = tuple(array.shape), [n for n in array.shape if n > 1]
        plane = tuple(self.whole[axis] for axis in sorted(self.axes))
        if len(shape) == len(self.whole):
            fits = shape in (self.whole, tuple(n if axis in self.axes else 1 for axis, n in enumerate(self.whole)))
        else:
            fits = math.prod(shape) == math.prod(plane) and shape[-len(plane) :] == plane
        if fits:
            return array
        for kept in (range(len(self.whole)), self.axes, self.axes[-2:]):
            wanted = [n if axis in kept else 1 for axis, n in enumerate(self.whole)]
            if used == [n for n in wanted if n > 1]:
                if not isinstance(array, np.ndarray):
                    needed = " or ".join(map(str, dict.fromkeys([self.whole, plane])))
                    raise ValueError(f"{name} has shape {shape}, but to be read in tiles it must have {needed}")
                return np.broadcast_to(array.reshape(wanted), self.whole)
        raise ValueError(f"{name} has shape {shape}, but the image has {self.whole}")


def stacking_axes(shape: Sequence[int], names: str) -> list[int]:
    """The axes along which there are several planes, apart from colour."""
    return [axis for axis, name in enumerate(names) if name not in "YXS" and shape[axis] > 1]
