"""Staying usable in a forked child, which inherits every lock but none of the threads that hold them."""

import os
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


def after_fork(reset: Callable[[], None]) -> None:
    """Run ``reset`` in every forked child."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reset)


def hold_across_fork(lock: Any) -> None:
    """Make a fork wait for this re-entrant lock, so that the child finds it free and its data consistent."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


def fork_safe_lock() -> "threading.RLock":
    """A lock for module-level state. A thread that holds it must not wait for another such lock."""
    lock = threading.RLock()
    hold_across_fork(lock)
    return lock


class cached_property(Generic[Value]):
    """``functools.cached_property`` without Python 3.11's lock, which all instances share and a fork may leave held.

    Two threads may both compute the value. Both then get the one that was stored first.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
