"""An array in a file that only a library can decode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

#: The indices to read along each dimension of a file, by the dimension's name. Their step is 1.
Box = Mapping[str, range]


@dataclass(frozen=True)
class BoxArray:
    """It holds no open file, and pickles if ``fetch`` does."""

    fetch: Callable[[Box], np.ndarray]  #: the values in a box, with the dimensions in the box's order
    extent: Box  #: the part of the file that is this array
    dtype: np.dtype

    @property
    def axes(self) -> str:
        """Y, X, and the other dimensions that are longer than 1."""
        return "".join(name for name, span in self.extent.items() if len(span) > 1 or name in ("Y", "X"))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.extent[name]) for name in self.axes)

    def __getitem__(self, key: Any) -> np.ndarray:
        """``key`` is an ellipsis, or integers and slices for the first axes."""
        keys = () if key is ... else key if isinstance(key, tuple) else (key,)
        box, within = dict(self.extent), list[int | slice]()
        for name, index in zip(self.axes, keys, strict=False):
            if isinstance(chosen := box[name][index], range):
                box[name] = range(min(chosen), max(chosen) + 1) if chosen else range(0)
                within.append(slice(None, None, chosen.step))
            else:
                box[name] = range(chosen, chosen + 1)
                within.append(0)
        shape = [len(box[name]) for name in self.axes]
        values = self.fetch(box).reshape(shape) if all(shape) else np.empty(shape, self.dtype)
        return values[tuple(within)]


def as_slices(box: Box, names: Any) -> tuple[slice, ...]:
    """The key that takes the box from an array with these dimensions."""
    return tuple(slice(box[name].start, box[name].stop) for name in names)
