"""Tells whoever listens that a long solve has taken a step, or that a kernel must be compiled.

Unlike a callback, it costs the solver nothing.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

_listeners: list[Callable[[], object]] = []
_stage_listeners: list[Callable[[str], object]] = []
_parts: list[str] = []
_before_compiling: list[Callable[[], object]] = []


@contextlib.contextmanager
def _among(listeners: list[Any], listener: Any) -> Iterator[None]:
    listeners.append(listener)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # ``compiling`` removes those that it calls
            listeners.remove(listener)


def listening(listener: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
    """Call ``listener`` at each step of any solve in this process."""
    return _among(_listeners, listener)


def step() -> None:
    """Solvers call this."""
    for listener in _listeners:
        listener()


def following(listener: Callable[[str], object]) -> contextlib.AbstractContextManager[None]:
    """Call ``listener`` with the name of each stage that ``restore_file`` begins in this process."""
    return _among(_stage_listeners, listener)


def stage(name: str) -> None:
    """Say what is being done, in a few words."""
    for listener in _stage_listeners:
        listener(", ".join([*_parts, name]))


def within(part: str) -> contextlib.AbstractContextManager[None]:
    """Put the name of a part of the work before each stage."""
    return _among(_parts, part)


def before_compiling(listener: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
    """Call ``listener`` once, when this process first needs a kernel that is not in the cache."""
    return _among(_before_compiling, listener)


def compiling() -> None:
    """The cache of kernels calls this, under Numba's lock."""
    while _before_compiling:
        _before_compiling.pop()()
