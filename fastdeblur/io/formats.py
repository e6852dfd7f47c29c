"""Reading and writing by the ending of a file's name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..common import checks
from . import arrays, fits
from .image_file import Loaded

_ENDINGS = {
    "fits": (".fz", *(base + packed for base in (".fits", ".fit", ".fts") for packed in ("", ".gz"))),
    "tiff": (".tif", ".tiff"),
    "npy": (".npy",),
    "png": (".png",),
    "jpeg": (".jpg", ".jpeg"),
}


def known_format(path: Path) -> str | None:
    """The format that this name stands for, if any."""
    return next((kind for kind, endings in _ENDINGS.items() if path.name.lower().endswith(endings)), None)


def format_of(path: Path) -> str:
    """The format that this name stands for."""
    if (kind := known_format(path)) is None:
        raise ValueError("its format is unknown; the name must end in .fits (.gz, .fz), .tif, .npy, .png or .jpg")
    return kind


def read(path: Path, max_pixels: int, hdu: str | int | None = None) -> Loaded:
    """Read an image. Whatever is wrong with the file comes out as a ``ValueError`` that says so."""
    try:
        if path.stat().st_size == 0:
            raise ValueError("it is empty")
        kind = format_of(path)
        if kind == "fits":
            loaded = fits.read(path, max_pixels, hdu)
        else:
            loaded = {"npy": arrays.read_npy, "tiff": arrays.read_tiff}.get(kind, arrays.read_picture)(path, max_pixels)
    except (ValueError, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(getattr(error, "strerror", None) or f"it is truncated or damaged: {error}") from error
    checks.real_array(loaded.data, "its data")
    return loaded


def check_writable(path: Path, source: Loaded) -> None:
    """Raise now if a result like ``source`` could not be written under this name."""
    if (kind := format_of(path)) in ("png", "jpeg"):
        arrays.check_picture(source, kind == "png")


def write(
    stream: BinaryIO,
    path: Path,
    source: Loaded,
    data: np.ndarray,
    amendment: fits.Amendment,
    record: Mapping[str, Any],
) -> None:
    """Write a result to ``stream`` in the format of ``path``. FITS takes the ``amendment``, and TIFF the ``record``."""
    kind = format_of(path)
    if kind == "fits":
        fits.write(stream, path.name.lower(), source, data, amendment)
    elif kind == "tiff":
        arrays.write_tiff(stream, source, data, record)
    elif kind == "npy":
        np.save(stream, data, allow_pickle=False)
    else:
        arrays.write_picture(stream, source, data, kind == "png")
