"""Where the passes over the frames run."""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from ..runtime import threads

Item = TypeVar("Item")
Value = TypeVar("Value")


class Workplace:
    """This process. Sums are added in the order of the frames, so any number of threads gives the same bits."""

    def __init__(self, workers: int) -> None:
        self.workers = workers

    def map(self, task: Callable[[Item], Value], items: Sequence[Item]) -> Iterable[Value]:
        """The task's value for each item, in order."""
        return threads.ordered_map(task, items, self.workers)

    def total(self, task: Callable[[Sequence[Any], int], Value], items: Sequence[Any]) -> Value:
        """The sum of ``task(run, threads)`` over runs of the items, which here are one run."""
        return task(items, self.workers)


class Spread(Workplace):
    """Other processes, each of which adds up a run of the frames. ``submit`` is like ``map``, on those processes."""

    def __init__(self, submit: Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]], processes: int) -> None:
        super().__init__(1)
        self._submit, self._processes = submit, processes

    def map(self, task: Callable[[Item], Value], items: Sequence[Item]) -> Iterable[Value]:
        return self.total(functools.partial(_mapped, task), items)

    def total(self, task: Callable[[Sequence[Any], int], Value], items: Sequence[Any]) -> Value:
        count = max(min(self._processes, len(items)), 1)
        runs = [items[len(items) * part // count : len(items) * (part + 1) // count] for part in range(count)]
        return functools.reduce(operator.add, self._submit(functools.partial(_on_one_thread, task), runs))


def _mapped(task: Callable[[Item], Value], items: Sequence[Item], _: int) -> list[Value]:
    return list(map(task, items))


def _on_one_thread(task: Callable[[Sequence[Any], int], Value], items: Sequence[Any]) -> Value:
    return task(items, 1)
