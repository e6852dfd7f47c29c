"""The table of formats. The ending of a file's name chooses the row.

A new format is one module and one row. The module has ``read(path, max_pixels)``, with a third argument ``part`` if
the row says ``has_parts``, and ``write(draft, output)``. With parts it has ``write_all`` too. It may also have
``stored_type``, ``stored_order``, ``losses``, ``update`` and ``stored_record``. The functions of the same names here
describe these. The module of a format that is only read has ``read`` alone.
"""

import contextlib
import dataclasses
import importlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common import checks
from ...common.warnings import Notices
from . import atomic
from .file_array import transposed
from .image_file import ImageFile, Output


class Format(NamedTuple):
    """One row of the table."""

    name: str
    module: str  #: in this package; it is imported on first use
    endings: tuple[str, ...]
    has_parts: bool = False  #: whether ``name[part]`` chooses one of several images
    whole_only: tuple[str, ...] = ()  #: the endings of files that cannot be written tile by tile
    has_axes: bool = False  #: whether it stores the names of the axes and the voxel size
    reader: str = ""  #: for a microscope's own format, the package of the ``microscopy`` extra that reads it
    read_only: bool = False

    @property
    def code(self) -> Any:
        try:
            return importlib.import_module(f"{__package__}.{self.module}")
        except ModuleNotFoundError as error:
            if (error.name or "").partition(".")[0] != self.reader:
                raise
            advice = (
                f'{self.reader} is needed to read {self.endings[0]} files; run: pip install "fastdeblur[microscopy]"'
            )
            raise ModuleNotFoundError(advice, name=self.reader) from error

    @property
    def written_as(self) -> "Format":
        """The format of the output that keeps all its images and metadata. A microscope's own is never written."""
        return TIFF if self.read_only else self


def _microscope(name: str, module: str, ending: str, reader: str) -> Format:
    return Format(
        name, f"microscopes.{module}", (ending,), has_parts=True, has_axes=True, reader=reader, read_only=True
    )


_FITS_ENDINGS = (*(base + packed for base in (".fits", ".fit", ".fts") for packed in ("", ".gz", ".bz2")), ".fz")
FORMATS = (
    FITS := Format("FITS", "fits", _FITS_ENDINGS, has_parts=True, whole_only=(".gz", ".bz2", ".fz")),
    TIFF := Format("TIFF", "tiff", (".tif", ".tiff"), has_parts=True, has_axes=True),
    Format("NumPy", "npy", (".npy",)),
    ZARR := Format("Zarr", "zarr_store", (".zarr",), has_parts=True, has_axes=True),
    Format("PNG", "pictures", (".png",), whole_only=(".png",)),
    Format("JPEG", "pictures", (".jpg", ".jpeg"), whole_only=(".jpg", ".jpeg")),
    Format("BMP", "pictures", (".bmp",), whole_only=(".bmp",)),
    Format("WebP", "pictures", (".webp",), whole_only=(".webp",)),
    Format("LSM", "tiff", (".lsm",), has_parts=True, has_axes=True, read_only=True),
    _microscope("ND2", "nikon", ".nd2", "nd2"),
    _microscope("DeltaVision", "deltavision", ".dv", "mrc"),
    _microscope("CZI", "zeiss", ".czi", "pylibCZIrw"),
    _microscope("LIF", "leica", ".lif", "liffile"),
)
NAMES = ", ".join(row.name for row in FORMATS)
UNKNOWN = (
    "its format is unknown; the name must end in one of "
    f"{', '.join(r.endings[0] for r in FORMATS if not r.read_only)}, "
    f"or for an input {', '.join(row.endings[0] for row in FORMATS if row.read_only)}"
)


def known_format(path: Path) -> Format | None:
    """The format that this name stands for, if any. A Zarr store may have any name."""
    named = next((row for row in FORMATS if path.name.lower().endswith(row.endings)), None)
    return named or (ZARR if atomic.is_store(path) else None)


def format_of(path: Path) -> Format:
    """The format that this name stands for."""
    if (row := known_format(path)) is None:
        raise ValueError(UNKNOWN)
    return row


def takes_tiles(path: Path) -> bool:
    """Whether an output of this name can be written tile by tile."""
    return not path.name.lower().endswith(format_of(path).whole_only)


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turn any error of a damaged file into a ``ValueError``. Each library raises its own types."""
    try:
        yield
    except (ValueError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(getattr(error, "strerror", None) or f"it is truncated or damaged: {error}") from error


@dataclasses.dataclass(frozen=True)
class _Guarded:
    stored: Any
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> Any:
        with reading():
            return self.stored[key]


def guarded(data: Any) -> Any:
    """An array in memory as it is, and any other as one that is sliced under ``reading``."""
    return data if isinstance(data, np.ndarray) else _Guarded(data, tuple(data.shape), data.dtype)


def describe(path: Path, max_pixels: int, part: str | int | None = None) -> ImageFile:
    """An image whose pixels have not been read yet."""
    with reading():
        if path.stat().st_size == 0 and not path.is_dir():
            raise ValueError("it is empty")
        if not (row := format_of(path)).has_parts and part is not None:
            raise ValueError(f"it has no parts to choose [{part}] from; a {row.name} file holds one image")
        image = row.code.read(path, max_pixels, part) if row.has_parts else row.code.read(path, max_pixels)
    checks.real_array(np.broadcast_to(np.zeros((), image.data.dtype), image.shape), "its data")
    return image


def loaded(image: ImageFile) -> ImageFile:
    """The image with its pixels in memory."""
    with reading():
        return dataclasses.replace(image, data=np.asarray(image.data[...]))


def stored_type(path: Path, source: ImageFile, dtype: np.dtype) -> np.dtype:
    """The type in which a result of ``dtype`` is stored under this name. It raises if the result cannot be stored."""
    if path.exists() and any(path.samefile(file) for file in source.files):
        raise ValueError(f"{path} is a part of this input, and inputs are never overwritten; choose another output")
    if source.data.dtype.itemsize <= 2:  # float32 holds far more digits than such counts have
        dtype = np.dtype(np.float32)
    code = format_of(path).code
    return code.stored_type(path, source, dtype) if hasattr(code, "stored_type") else dtype


def stored_order(path: Path, source: ImageFile) -> list[int]:
    """The order in which an output of this name has the source's axes. It raises if they cannot be stored."""
    code = format_of(path).code
    return code.stored_order(path, source) if hasattr(code, "stored_order") else list(range(len(source.shape)))


def losses(path: Path, source: ImageFile) -> Notices:
    """Warnings about what an output of this name lacks, though it has the source's format."""
    code = format_of(path).code
    return code.losses(path, source) if hasattr(code, "losses") else ()


def _in_stored_order(output: Output) -> Output:
    order, source = stored_order(output.path, output.source), output.source
    axes = "".join(source.axes[axis] for axis in order)
    turned = dataclasses.replace(source, data=transposed(source.data, order), axes=axes)
    if source.native_to("tiff"):
        native = source.native | {"axes": "".join(source.native["axes"][axis] for axis in order)}
        turned = dataclasses.replace(turned, native=native)
    changes = {
        hdu: change if change.data is None else dataclasses.replace(change, data=transposed(change.data, order))
        for hdu, change in output.changes.items()
    }
    return output._replace(source=turned, data=transposed(output.data, order), changes=changes)


def write(draft: Path, output: Output) -> dict[int, Any]:
    """Write to a draft. Return an assignable array for each ``Blank``, by its HDU, which is 0 for other formats."""
    arrays = format_of(output.path).code.write(draft, _in_stored_order(output))
    back = np.argsort(stored_order(output.path, output.source))
    return {hdu: transposed(array, back) for hdu, array in arrays.items()}


def write_all(draft: Path, outputs: Sequence[Output], record: Mapping[str, Any]) -> None:
    """Write the restored parts of one file in its own format. None is a ``Blank``, and ``record`` is that of all."""
    format_of(outputs[0].path).code.write_all(draft, list(map(_in_stored_order, outputs)), record)


def update(draft: Path, output: Output) -> None:
    """Replace the record in a draft whose blanks have been filled. The arrays that ``write`` returned become stale."""
    if hasattr(code := format_of(output.path).code, "update"):
        code.update(draft, _in_stored_order(output))


def stored_record(path: Path, max_pixels: int) -> Mapping[str, Any] | None:
    """The record in an output, or at least its digests and λ: empty if unreadable, and None if the format has none."""
    if not hasattr(code := format_of(path).code, "stored_record"):
        return None
    with contextlib.suppress(ValueError), reading():
        return code.stored_record(path, max_pixels)
    return {}
