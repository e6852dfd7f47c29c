"""Writes that appear whole or not at all."""

import contextlib
import errno
import filecmp
import os
import re
import shutil
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

#: What to do about a file that is already there.
Policy = Literal["refuse", "keep", "replace"]

_DRAFT = re.compile(r"\.(.+)\.[0-9a-f]{8}\.part")
_LONGEST_STEM = 200  # bytes; a draft's name must stay within 255


def is_store(path: Path) -> bool:
    """Whether this is a Zarr folder, which counts as one file."""
    return path.is_dir() and any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def _stem(path: Path) -> str:
    name = os.fsencode(path.name)
    return path.name if len(name) <= _LONGEST_STEM else f"{path.name[:40]}-{zlib.crc32(name):08x}"


def _new_draft(path: Path) -> Path:
    return path.with_name(f".{_stem(path)}.{os.urandom(4).hex()}.part")


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _link_new(draft: Path, path: Path) -> bool:
    """Give the draft its name unless that is taken, even by a process that races with this one."""
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:  # a folder, or a file system without hard links
        if os.path.lexists(path):
            return False
        draft.replace(path)
    return True


def _replace(draft: Path, path: Path) -> None:
    if path.exists():
        shutil.copymode(path, draft)
    if not is_store(path):
        draft.replace(path)
        return
    path.rename(old := _new_draft(path))
    try:
        draft.rename(path)
    except BaseException:
        old.rename(path)
        raise
    _remove(old)


def check_writable(name: Path) -> None:
    """Raise if the folder in which this file would be made, or its first missing folder, is read-only."""
    folder = next(filter(os.path.exists, Path(os.path.realpath(name)).parents))
    if folder.is_dir() and not os.access(folder, os.W_OK | os.X_OK):
        raise ValueError(f"{name} cannot be written, because the folder {folder} is read-only; choose another place")


@contextlib.contextmanager
def drafting(name: Path, policy: Policy) -> Iterator[Path]:
    """A hidden name beside this one, for a file or a store, which is renamed if all goes well.

    A symbolic link stays, and its target is written. An existing file with identical bytes is not a conflict.
    """
    path = Path(os.path.realpath(name))
    check_writable(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _new_draft(path)
    try:
        if path.is_file():  # the draft is no more widely readable than the file that it replaces
            draft.touch(path.stat().st_mode & 0o777 | 0o600)
        yield draft
        if draft.is_file():
            with draft.open("r+b") as stream:
                os.fsync(stream.fileno())
        if policy == "replace":
            _replace(draft, path)
        elif not _link_new(draft, path) and policy == "refuse" and not filecmp.cmp(draft, path, shallow=False):
            raise ValueError(f"{name} already exists; pass `overwrite=True` to replace it")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ValueError(f"{name} was not written: the disk is full ({error.strerror}); free some space") from error
    finally:
        _remove(draft)


@contextlib.contextmanager
def scratch(name: Path) -> Iterator[Path]:
    """An empty private file beside this one, which is removed afterwards. It is named as a draft is."""
    path = _new_draft(Path(os.path.realpath(name)))
    try:
        path.touch(0o600)
        yield path
    finally:
        _remove(path)


def publish(path: Path, content: bytes, policy: Policy) -> None:
    """Write a small file through a draft."""
    with drafting(path, policy) as draft:
        draft.write_bytes(content)


def check_room(path: Path) -> None:
    """Raise now, and not after the work, if the disk has no room to fill this sparse file."""
    status = path.stat()
    if shutil.disk_usage(path).free < status.st_size - 512 * getattr(status, "st_blocks", status.st_size):
        raise OSError(errno.ENOSPC, f"it needs {status.st_size / 1e9:.3g} GB")


def remove_drafts(paths: Iterable[Path]) -> None:
    """Delete the drafts of these files that a killed run left behind."""
    stems = defaultdict(set)
    for path in map(Path.resolve, paths):
        stems[path.parent].add(_stem(path))
    for folder, wanted in stems.items():
        for entry in folder.glob(".*.part"):
            if (match := _DRAFT.fullmatch(entry.name)) and match[1] in wanted:
                _remove(entry)
