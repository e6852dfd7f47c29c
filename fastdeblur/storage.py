"""The user's cache folder, which holds compiled kernels and FFTW wisdom.

Every entry can be rebuilt, so one that is missing, damaged or unwritable is never an error. An entry is its
SHA-256 followed by its bytes, and appears by an atomic rename, so processes may race on it.
"""

import contextlib
import hashlib
import os
import sys
from pathlib import Path

_DIGEST_BYTES = 32


def cache_folder() -> Path:
    """``FASTDEBLUR_CACHE_DIR``, or else ``fastdeblur`` in the platform's cache folder."""
    if chosen := os.environ.get("FASTDEBLUR_CACHE_DIR"):
        return Path(chosen)
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(base) / "fastdeblur"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "fastdeblur"


def entry_name(prefix: str, *key: object) -> str:
    """A file name that changes whenever any part of ``key`` does."""
    return f"{prefix}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"


def read_entry(name: str) -> bytes | None:
    """The stored bytes, or None if they are absent or damaged."""
    try:
        stored = (cache_folder() / name).read_bytes()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None
    payload = stored[_DIGEST_BYTES:]
    return payload if hashlib.sha256(payload).digest() == stored[:_DIGEST_BYTES] else None


def write_entry(name: str, payload: bytes) -> None:
    """Store ``payload`` if the cache can be written."""
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = folder / f"{name}.{os.urandom(8).hex()}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
