"""NumPy's files."""

import math
from pathlib import Path

import numpy as np

from ...common.warnings import Notice
from .file_array import FileArray, transposed, write_pixels
from .image_file import TRUNCATED, ImageFile, Output, check_size, plain_axes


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
    if (spare := path.stat().st_size - start - math.prod(shape) * dtype.itemsize) < 0:
        raise ValueError(TRUNCATED)
    stored = FileArray(path, start, shape[::-1] if is_fortran else shape, dtype)
    data = transposed(stored, range(len(shape))[::-1]) if is_fortran else stored
    text = f"the output lacks the {spare} bytes after its first array, which may be further arrays"
    return ImageFile(path, data, plain_axes(shape), notes=(Notice("part-left-out", text),) if spare else ())


def write(draft: Path, output: Output) -> dict[int, FileArray]:
    """The format has no place for the record."""
    shape, dtype = output.data.shape, output.data.dtype
    with draft.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        return {0: FileArray(draft, write_pixels(stream, output.data, dtype), shape, dtype)}
