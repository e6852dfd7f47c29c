"""An array in a file, in C order. It pickles as its path and offset, and holds no memory between accesses."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

_WRITTEN_AT_ONCE = 1 << 22  # pixels; bounds the memory of a conversion


class Blank(NamedTuple):
    """Stands for pixels that are written later, tile by tile. A writer leaves room for them."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]  #: the shape of a tile; a chunked format follows it, so that no two tiles share a chunk

    def transpose(self, order: Sequence[int]) -> "Blank":
        return Blank(tuple(self.shape[axis] for axis in order), self.dtype, tuple(self.chunks[axis] for axis in order))


@dataclass(frozen=True)
class FileArray:
    """``dtype`` has the file's byte order. What is read has the machine's."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def mapped(self, mode: Any) -> np.ndarray:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(self.mapped("r")[key], self.dtype.newbyteorder("="))

    def __setitem__(self, key: tuple[Any, ...], values: np.ndarray) -> None:
        """Write a box, row by row. A memory map would rewrite whole pages, and crash on a full disk."""
        spans = [range(n)[k] if isinstance(k, slice) else range(k, k + 1) for k, n in zip(key, self.shape, strict=True)]
        joined = len(spans) - 1  # this axis and those after it make one run of bytes
        while joined and len(spans[joined]) == self.shape[joined]:
            joined -= 1
        starts = np.ravel_multi_index(
            np.ix_(*spans[:joined], *(span[:1] for span in spans[joined:])), self.shape
        ).ravel()
        rows = np.ascontiguousarray(values, self.dtype).reshape(starts.size, -1).view(np.uint8)
        with self.path.open("r+b", buffering=0) as stream:
            for start, row in zip((self.offset + starts * self.dtype.itemsize).tolist(), rows, strict=True):
                stream.seek(start)
                while row.size:
                    row = row[stream.write(row.data) :]


@dataclass(frozen=True)
class _Transposed:
    """An array that is not in memory, with its axes in another order."""

    stored: Any
    order: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype:
        return self.stored.dtype

    def _stored_key(self, key: Any) -> tuple[Any, np.ndarray]:
        """The key of the stored array, and the order among the axes that it leaves."""
        key = (slice(None),) * len(self.order) if key is ... else key
        left = [axis for axis, index in zip(self.order, key, strict=True) if isinstance(index, slice)]
        return tuple(key[self.order.index(axis)] for axis in range(len(key))), np.argsort(np.argsort(left))

    def __getitem__(self, key: Any) -> np.ndarray:
        key, order = self._stored_key(key)
        return np.asarray(self.stored[key]).transpose(order)

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        key, order = self._stored_key(key)
        self.stored[key] = values.transpose(np.argsort(order))


def transposed(array: Any, order: Any) -> Any:
    """``numpy.transpose`` for arrays on disk and blanks too. It reads nothing."""
    if (order := tuple(map(int, order))) == tuple(sorted(order)):
        return array
    return array.transpose(order) if isinstance(array, np.ndarray | Blank) else _Transposed(array, order)


def as_array(data: Any) -> np.ndarray:
    """An array as it is, or a memory map of one that is in a file."""
    if isinstance(data, _Transposed):
        return as_array(data.stored).transpose(data.order)
    return np.asarray(data.mapped("c") if isinstance(data, FileArray) else data)


def converted(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The values in this type. For an integer type they are rounded and clipped, and NaN becomes 0."""
    if dtype.kind == "f":
        return values.astype(dtype, copy=False)
    return np.rint(np.nan_to_num(values)).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


def write_pixels(stream: BinaryIO, data: np.ndarray | Blank, dtype: np.dtype) -> int:
    """Write an array in this type, or leave room for a ``Blank``. Return where it starts."""
    start = stream.tell()
    if isinstance(data, Blank):
        stream.seek(math.prod(data.shape) * dtype.itemsize - 1, os.SEEK_CUR)
        stream.write(b"\0")
    else:
        flat = as_array(data).reshape(-1)
        for at in range(0, flat.size, _WRITTEN_AT_ONCE):
            stream.write(np.ascontiguousarray(flat[at : at + _WRITTEN_AT_ONCE], dtype).view(np.uint8).data)
    return start
