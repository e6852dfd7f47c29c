"""The one thread pool. Kernels and FFTW plans are serial and release the GIL; all parallelism is here."""

import contextlib
import functools
import importlib
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

from .forking import after_fork

Item = TypeVar("Item")
Value = TypeVar("Value")

_PIXELS_PER_RUN = 1 << 17  # fewer do not repay a thread


def available_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(os.cpu_count() or 1, 4), thread_name_prefix="fastdeblur")


_pool: ThreadPoolExecutor
_new_pool()
after_fork(_new_pool)


class _SerialBLAS(contextlib.ContextDecorator):
    """Keeps BLAS to one thread while any caller is inside. Its own threads spin, and compete with the pool."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._limit: Any = None

    @staticmethod
    @functools.cache
    def _libraries() -> Any:
        importlib.import_module("scipy.linalg")  # which has a BLAS of its own
        return threadpoolctl.ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = self._libraries().limit(limits=1)
            self._callers += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


serial_blas = _SerialBLAS()
after_fork(serial_blas.__init__)  # type: ignore[misc]


def within(workers: int) -> contextlib.AbstractContextManager[None]:
    """For a call with so many threads, in which BLAS may have its own unless that is one."""
    return serial_blas if workers == 1 else contextlib.nullcontext()


def share(work: Callable[[Iterator[int]], None], count: int, workers: int) -> None:
    """Call ``work`` on up to ``workers`` threads, which draw the tasks ``0 .. count - 1`` from one iterator.

    The caller works too and never waits for a helper that has not started, so a busy pool cannot deadlock.
    """
    tasks = iter(range(count))
    if workers == 1 or count < 2:
        return work(tasks)
    helpers = []
    try:
        for _ in range(min(workers, count) - 1):
            try:
                helpers.append(_pool.submit(work, tasks))
            except RuntimeError:  # no new thread can start, as when the interpreter is shutting down
                break
        work(tasks)
    finally:
        deque(tasks, maxlen=0)  # after an error or Ctrl-C, leave the helpers nothing to draw
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in errors:
        if error is not None:
            raise error


def for_each(task: Callable[[int], object], count: int, workers: int) -> None:
    """Run ``task(0) .. task(count - 1)`` on up to ``workers`` threads."""

    def work(tasks: Iterator[int]) -> None:
        for index in tasks:
            task(index)

    share(work, count, workers)


def map_each(task: Callable[[int], Value], count: int, workers: int) -> list[Value]:
    """The same, and return what each call returns."""
    values: dict[int, Value] = {}
    for_each(lambda index: values.setdefault(index, task(index)), count, workers)
    return [values[index] for index in range(count)]


def over_runs(task: Callable[[slice], Value], length: int, workers: int, width: int = 1) -> list[Value]:
    """Share runs of ``range(length)`` among the threads. Each index stands for ``width`` pixels of light work."""
    count = min(math.ceil(length * width / _PIXELS_PER_RUN), length)
    return map_each(lambda part: task(slice(length * part // count, length * (part + 1) // count)), count, workers)


_local = threading.local()


class Abandoned(Exception):
    """Ends a background solve whose result is no longer wanted."""


def check_abandoned() -> None:
    """Long loops call this, because Ctrl-C reaches the main thread only."""
    flag = getattr(_local, "abandoned", None)
    if flag is not None and flag.is_set():
        raise Abandoned


def ordered_map(task: Callable[[Item], Value], items: Iterable[Item], workers: int) -> Iterator[Value]:
    """Like ``map``, on ``workers`` threads, and never more than ``2 * workers`` items ahead of the reader."""
    if workers == 1:
        yield from map(task, items)
        return
    abandoned = threading.Event()
    pending: deque[Future[Value]] = deque()
    pool = ThreadPoolExecutor(workers, "fastdeblur", setattr, (_local, "abandoned", abandoned))
    try:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) >= 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
