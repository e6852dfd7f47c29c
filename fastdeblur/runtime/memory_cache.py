"""One cache, bounded in bytes, of the plans and scratch arrays that are not in use."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .forking import fork_safe_lock

LIMIT_BYTES = 384 << 20
_MIN_CHARGED_BYTES = 256 << 10  # covers what FFTW and Python hold beside the arrays
_ALIGNMENT = 64


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Held = TypeVar("Held", bound=Sized)
Value = TypeVar("Value")

_lock = fork_safe_lock()
_idle: dict[Hashable, list[Any]] = {}  # least recently used first
_idle_bytes = 0


def _charge(item: Sized) -> int:
    return max(item.nbytes, _MIN_CHARGED_BYTES)


def _take(key: Hashable) -> Any:
    global _idle_bytes
    with _lock:
        if key not in _idle:
            return None
        item = _idle[key].pop()
        if not _idle[key]:
            del _idle[key]
        _idle_bytes -= _charge(item)
        return item


def _keep(key: Hashable, item: Sized) -> None:
    global _idle_bytes
    if _charge(item) > LIMIT_BYTES:
        return
    with _lock:
        _idle[key] = [*_idle.pop(key, ()), item]
        _idle_bytes += _charge(item)
        while _idle_bytes > LIMIT_BYTES:
            _take(next(iter(_idle)))


class Borrowed(Generic[Held]):
    """A context that lends one thread the item stored under ``key``, or a new one from ``build``."""

    def __init__(self, key: Hashable, build: Callable[[], Held]) -> None:
        item = _take(key)
        self._key = key
        self._item: Held = build() if item is None else item

    def __enter__(self) -> Held:
        return self._item

    def __exit__(self, failure: object, *details: object) -> None:
        if failure is None:  # after an interrupt a helper thread may still be writing to it
            _keep(self._key, self._item)


@dataclass(frozen=True)
class _Measured:
    value: Any
    nbytes: int


def shared(key: Hashable, build: Callable[[], Value], size: Callable[[Value], int]) -> Value:
    """A cached value that nobody writes to. ``size`` gives the bytes that it is charged."""

    def measured() -> _Measured:
        value = build()
        return _Measured(value, size(value))

    with Borrowed(key, measured) as item:
        return item.value


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be written to. Inputs go to kernels like this, or Numba would compile for both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


def scratch(shape: tuple[int, ...], dtype: DTypeLike) -> Borrowed[np.ndarray]:
    """Borrow an aligned array with arbitrary contents."""
    return Borrowed((shape, np.dtype(dtype)), lambda: aligned(shape, dtype))


def clear_cache() -> None:
    """Free the cached plans and scratch arrays. They are rebuilt when next needed; files on disk stay."""
    global _idle_bytes
    with _lock:
        _idle.clear()
        _idle_bytes = 0
