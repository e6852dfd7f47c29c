"""The user's cache folder, which holds compiled kernels and FFTW wisdom.

Every entry can be rebuilt, so one that is missing, damaged or unwritable is never an error. An entry is its
SHA-256 followed by its bytes, and appears by an atomic rename, so processes may race on it. Entries are machine
code, so a folder or file that another user could have written is not used.
"""

import contextlib
import hashlib
import os
import re
import stat
from pathlib import Path

import platformdirs

#: The least recently used entries are deleted beyond this size. All kernels of one release take a fraction of it.
LIMIT_BYTES = 64 << 20
_DIGEST_BYTES = 32
_ENTRY_OR_DRAFT = re.compile(r"\w+-[0-9a-f]{24}(\.[0-9a-f]{16}\.tmp)?")


def cache_folder() -> Path:
    """``FASTDEBLUR_CACHE_DIR``, or else ``fastdeblur`` in the platform's cache folder."""
    return Path(os.environ.get("FASTDEBLUR_CACHE_DIR") or platformdirs.user_cache_dir("fastdeblur", appauthor=False))


def entry_name(prefix: str, *key: object) -> str:
    """A file name that changes whenever any part of ``key`` does."""
    return f"{prefix}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user, and root, can write to a file. On Windows the modes say nothing about that."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def read_entry(name: str) -> bytes | None:
    """The stored bytes, or None if they are absent, damaged or not to be trusted."""
    try:
        path = cache_folder() / name
        if not _is_private(path.parent.stat()):
            return None
        with path.open("rb") as stream:
            stored = stream.read() if _is_private(os.fstat(stream.fileno())) else b""
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # marks it as recently used
    payload = stored[_DIGEST_BYTES:]
    return payload if hashlib.sha256(payload).digest() == stored[:_DIGEST_BYTES] else None


def _prune(folder: Path) -> None:
    """Keep the newest entries that fit the limit. Files that are not entries are left alone."""
    entries = [(entry.stat(), entry.path) for entry in os.scandir(folder) if _ENTRY_OR_DRAFT.fullmatch(entry.name)]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > LIMIT_BYTES:
            Path(path).unlink(missing_ok=True)


def write_entry(name: str, payload: bytes) -> None:
    """Store ``payload`` if the cache is private and can be written."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()):
            return
        draft = folder / f"{name}.{os.urandom(8).hex()}.tmp"
        try:
            draft.touch(0o600, exist_ok=False)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
        _prune(folder)
