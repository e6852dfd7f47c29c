"""An array that lies in a file, in C order. It pickles as its place, and holds no memory between two accesses."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np


class Blank(NamedTuple):
    """Stands for pixels that are written later: a writer leaves room for them, and returns where that is."""

    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class FileArray:
    """``dtype`` has the file's byte order. What is read has the machine's."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def _mapped(self, mode: Any) -> np.ndarray:
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(self._mapped("r")[key], self.dtype.newbyteorder("="))

    def __setitem__(self, key: tuple[Any, ...], values: np.ndarray) -> None:
        """Write a box, row by row. Unlike a mapping, that touches no byte of a neighbour, and can report an error."""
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


def write_pixels(stream: BinaryIO, data: np.ndarray | Blank, dtype: np.dtype) -> int:
    """Write an array in this type, or pass over its room. Return where it starts."""
    start = stream.tell()
    if isinstance(data, Blank):
        stream.seek(math.prod(data.shape) * dtype.itemsize - 1, os.SEEK_CUR)
        stream.write(b"\0")
    else:
        stream.write(np.ascontiguousarray(data, dtype).reshape(-1).view(np.uint8).data)
    return start
