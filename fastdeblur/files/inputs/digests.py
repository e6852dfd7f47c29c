"""Telling whether a file, or a Zarr store, has changed."""

import contextlib
import os
import zlib
from collections.abc import Iterable
from pathlib import Path

from ...runtime import memory_cache
from ..formats import registry
from ..formats.image_file import Source
from ..settings import Settings

_READ_AT_ONCE = 1 << 22  # bytes


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names)


def stamp(path: Path) -> tuple[object, ...]:
    """A key for caches. It changes with the file, and costs no reading."""
    statuses = [file.stat() for file in _files(path)]
    return path.absolute(), hash(tuple((each.st_mtime_ns, each.st_ctime_ns, each.st_size) for each in statuses))


def modified(path: Path) -> int:
    """When it was last written, in nanoseconds."""
    return max((file.stat().st_mtime_ns for file in _files(path)), default=0)


def _checksum(paths: Iterable[Path], start: int = 0) -> int:
    """Of the bytes, and of the names within a store. A file may be moved or renamed."""
    for path in paths:
        for file in _files(path):
            start = zlib.crc32(os.fsencode(file.relative_to(path).as_posix()), start)
            with file.open("rb") as stream:
                while block := stream.read(_READ_AT_ONCE):
                    start = zlib.crc32(block, start)
    return start


def _paths(source: Source, max_pixels: int) -> list[Path]:
    """All files that hold it: an OME-TIFF may have several, and a part of a store is one folder of that."""
    if source.part and (source.path / source.part).is_dir():
        return [source.path / source.part]
    if registry.known_format(source.path) is registry.TIFF:
        with contextlib.suppress(ValueError):
            return sorted(registry.describe(source.path, max_pixels, source.part).files) or [source.path]
    return [source.path]


def of_job(source: Source, settings: Settings) -> str:
    """The checksum of an input and that of the files that the settings name, joined by a hyphen."""
    own = _checksum(_paths(source, settings.max_pixels), zlib.crc32((source.part or "").encode()))
    paths = [path for each in settings.files.values() for path in _paths(each, settings.max_pixels)]
    shared = memory_cache.shared((of_job, *map(stamp, paths)), lambda: _checksum(paths), lambda _: 0)
    return f"{own:08x}-{shared:08x}"
