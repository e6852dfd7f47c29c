"""Reading and writing by the ending of a file's name."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...common import checks
from . import atomic, npy, pictures
from .fits import reader, writer, hdus
from .file_array import Blank
from .fits.writer import Amendment
from .image_file import ImageFile

_ENDINGS = {
    "fits": (".fz", *(base + packed for base in (".fits", ".fit", ".fts") for packed in ("", ".gz", ".bz2"))),
    "tiff": (".tif", ".tiff"),
    "npy": (".npy",),
    "zarr": (".zarr",),
    "png": (".png",),
    "jpeg": (".jpg", ".jpeg"),
}
UNKNOWN = "its format is unknown; the name must end in .fits (.gz, .bz2, .fz), .tif, .npy, .zarr, .png or .jpg"
NAMES = "FITS, TIFF, .npy, Zarr, PNG or JPEG"


def known_format(path: Path) -> str | None:
    """The format that this name stands for, if any. A Zarr store may have any name."""
    named = next((kind for kind, endings in _ENDINGS.items() if path.name.lower().endswith(endings)), None)
    return named or ("zarr" if atomic.is_store(path) else None)


def format_of(path: Path) -> str:
    """The format that this name stands for."""
    if (kind := known_format(path)) is None:
        raise ValueError(UNKNOWN)
    return kind


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Whatever is wrong with a file comes out as a ``ValueError`` that says so."""
    try:
        yield
    except (ValueError, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(getattr(error, "strerror", None) or f"it is truncated or damaged: {error}") from error


def _described(path: Path, max_pixels: int, part: str | int | None) -> ImageFile:
    if path.stat().st_size == 0 and not path.is_dir():
        raise ValueError("it is empty")
    if (kind := format_of(path)) == "fits":
        return reader.read(path, max_pixels, part)
    if kind == "tiff":
        from .tiff import reader

        return reader.read(path, max_pixels, None if part is None else str(part))
    if part is not None:
        raise ValueError(f"it has no parts to choose [{part}] from; only FITS and TIFF files have")
    if kind == "zarr":
        from . import zarr_store

        return zarr_store.read(path, max_pixels)
    return (npy.read if kind == "npy" else pictures.read)(path, max_pixels)


def describe(path: Path, max_pixels: int, part: str | int | None = None) -> ImageFile:
    """An image whose pixels have not been read yet."""
    with reading():
        image = _described(path, max_pixels, part)
    checks.real_array(np.broadcast_to(np.zeros((), image.data.dtype), image.shape), "its data")
    return image


def loaded(image: ImageFile) -> ImageFile:
    """The image with its pixels in memory."""
    with reading():
        return dataclasses.replace(image, data=np.asarray(image.data[...]))


def check_writable(path: Path, source: ImageFile) -> None:
    """Raise now if a result like ``source`` could not be written under this name."""
    if (kind := format_of(path)) in ("png", "jpeg"):
        pictures.stored_type(source, kind == "png")
    if path.exists() and any(path.samefile(file) for file in source.files):
        raise ValueError(f"{path} is a part of this input, and inputs are never overwritten; choose another output")


def write(
    stream: BinaryIO,
    path: Path,
    source: ImageFile,
    data: np.ndarray | Blank,
    changes: Mapping[int, Amendment],
    record: Mapping[str, Any],
) -> tuple[int, np.dtype]:
    """Write a result in the format of ``path``. For a ``Blank``, return where its pixels go, and in which type.

    FITS takes the ``changes`` to each HDU, and TIFF the ``record``.
    """
    if (kind := format_of(path)) == "fits":
        index, stored = source.hdu or 0, () if source.hdu is None else source.native["hdus"]
        changes = {**changes, index: dataclasses.replace(changes[index], data=data)}
        starts = writer.write(stream, path.name.lower(), source.path if stored else None, stored, changes)
        return starts.get(index, 0), data.dtype.newbyteorder(">")
    if kind == "tiff":
        from .tiff import writer

        return writer.write(stream, source, data, record)
    if kind == "npy":
        return npy.write(stream, data)
    assert isinstance(data, np.ndarray)
    pictures.write(stream, source, data, kind == "png")
    return 0, data.dtype


def publish(
    path: Path,
    source: ImageFile,
    data: np.ndarray,
    changes: Mapping[int, Amendment],
    record: Mapping[str, Any],
    policy: atomic.Policy,
) -> None:
    """Write a result, whole or not at all."""
    if format_of(path) != "zarr":
        return atomic.publish(path, lambda stream: write(stream, path, source, data, changes, record), policy)
    from . import zarr_store

    with atomic.drafting(path, policy) as draft:
        zarr_store.create(draft, source, data.dtype, record)[...] = data


def stored_signature(path: Path, max_pixels: int) -> str | None:
    """The digest of the options that made an output, if it has one."""
    kind = known_format(path)
    try:
        if kind == "fits":
            with reading():
                return next(filter(None, (hdu.header.get("FDOPTION") for hdu in hdus.scan(path, max_pixels))), None)
        if kind == "tiff":
            from .tiff import reader

            return reader.stored_record(describe(path, max_pixels)).get("signature")
        if kind == "zarr":
            return describe(path, max_pixels).native["attributes"].get("fastdeblur", {}).get("signature")
    except ValueError:
        pass
    return None
