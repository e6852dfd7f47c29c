"""NumPy's files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .file_array import FileArray, write_pixels
from .image_file import TRUNCATED, ImageFile, Output, check_size, plain_axes


class _Transposed:
    """An array in Fortran's order."""

    def __init__(self, stored: FileArray) -> None:
        self._stored, self.shape, self.dtype = stored, stored.shape[::-1], stored.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._stored[key if key is ... else key[::-1]].T


def read(path: Path, max_pixels: int) -> ImageFile:
    """A plain array. Pickles are never loaded."""
    with path.open("rb") as stream:
        if stream.read(6) != np.lib.format.MAGIC_PREFIX:
            raise ValueError("it is not a .npy file (pickles and archives are not loaded)")
        stream.seek(0)
        old = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        (shape, is_fortran, dtype), start = read_header(stream), stream.tell()
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save a numeric array")
    check_size(shape, max_pixels)
    if path.stat().st_size < start + math.prod(shape) * dtype.itemsize:
        raise ValueError(TRUNCATED)
    stored = FileArray(path, start, shape[::-1] if is_fortran else shape, dtype)
    return ImageFile(path, _Transposed(stored) if is_fortran else stored, plain_axes(shape))


def write(draft: Path, output: Output) -> dict[int, FileArray]:
    """The format has no place for the record."""
    shape, dtype = output.data.shape, output.data.dtype
    with draft.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        return {0: FileArray(draft, write_pixels(stream, output.data, dtype), shape, dtype)}
