"""Tells whoever listens that a long solve has taken a step, or that a kernel must be compiled.

Unlike a callback, it costs the solver nothing.
"""

import contextlib
from collections.abc import Callable, Iterator

_listeners: list[Callable[[], object]] = []
_stage_listeners: list[Callable[[str], object]] = []
_before_compiling: list[Callable[[], object]] = []


@contextlib.contextmanager
def listening(listener: Callable[[], object]) -> Iterator[None]:
    """Call ``listener`` at each step of any solve in this process."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def step() -> None:
    """Solvers call this."""
    for listener in _listeners:
        listener()


@contextlib.contextmanager
def following(listener: Callable[[str], object]) -> Iterator[None]:
    """Call ``listener`` with the name of each stage that ``restore_file`` begins in this process."""
    _stage_listeners.append(listener)
    try:
        yield
    finally:
        _stage_listeners.remove(listener)


def stage(name: str) -> None:
    """Say what is being done, in a few words."""
    for listener in _stage_listeners:
        listener(name)


@contextlib.contextmanager
def before_compiling(listener: Callable[[], object]) -> Iterator[None]:
    """Call ``listener`` once, when this process first needs a kernel that is not in the cache."""
    _before_compiling.append(listener)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _before_compiling.remove(listener)


def compiling() -> None:
    """The cache of kernels calls this, under Numba's lock."""
    while _before_compiling:
        _before_compiling.pop()()
