"""Writes that appear whole or not at all."""

import filecmp
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, Literal

#: What to do about a file that is already there.
Policy = Literal["refuse", "keep", "replace"]

_DRAFT = re.compile(r"\.(.+)\.[0-9a-f]{8}\.part")


def _link_new(draft: Path, path: Path) -> bool:
    """Give the draft its name unless that is taken, even by a process that races with this one."""
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:  # a file system without hard links
        if os.path.lexists(path):
            return False
        draft.replace(path)
    return True


def publish(path: Path, write: Callable[[BinaryIO], object], policy: Policy) -> None:
    """Write a hidden draft beside ``path``, and then rename it.

    Finding the very same bytes there is no conflict: a cluster runs a task again when it loses the worker.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.part")
    try:
        with draft.open("wb") as stream:
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        if policy == "replace":
            draft.replace(path)
        elif not _link_new(draft, path) and policy == "refuse" and not filecmp.cmp(draft, path, shallow=False):
            raise ValueError(f"{path} already exists; pass --overwrite to replace it")
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(paths: Iterable[Path]) -> None:
    """Delete the drafts of these files that a killed run left behind."""
    names = defaultdict(set)
    for path in paths:
        names[path.parent].add(path.name)
    for folder, wanted in names.items():
        for entry in folder.glob(".*.part"):
            if (match := _DRAFT.fullmatch(entry.name)) and match[1] in wanted:
                entry.unlink(missing_ok=True)
