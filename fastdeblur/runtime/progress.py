"""Tells whoever listens that a long solve has taken a step. Unlike a callback, it costs the solver nothing."""

import contextlib
from collections.abc import Callable, Iterator

_listeners: list[Callable[[], object]] = []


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
