"""NumPy's files."""

from pathlib import Path

import numpy as np

from ...common.warnings import Notice
from .file_array import FileArray, transposed, write_pixels
from .image_file import ImageFile, Output, check_size, plain_axes


def read(path: Path, max_pixels: int) -> ImageFile:
    """A plain array. Pickles are never loaded."""
    try:
        mapped = np.lib.format.open_memmap(path, "r")
    except ValueError as error:
        raise ValueError(f"it is truncated, pickled or not a .npy file ({error}); save a numeric array") from None
    check_size(shape := mapped.shape, max_pixels)
    spare, is_fortran = path.stat().st_size - mapped.offset - mapped.nbytes, np.isfortran(mapped)
    stored = FileArray(path, mapped.offset, shape[::-1] if is_fortran else shape, mapped.dtype)
    data = transposed(stored, range(len(shape))[::-1]) if is_fortran else stored
    text = f"the output lacks the {spare} bytes after its first array, which may be further arrays"
    return ImageFile(path, data, plain_axes(shape), notes=(Notice("part-left-out", text),) if spare else ())


def write(draft: Path, output: Output) -> dict[int, FileArray]:
    """The format has no place for the record."""
    shape, dtype = output.data.shape, output.data.dtype
    with draft.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        return {0: FileArray(draft, write_pixels(stream, output.data, dtype), shape, dtype)}
