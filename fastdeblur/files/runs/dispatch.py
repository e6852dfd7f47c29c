"""Where jobs run: on this machine's threads, or on a Dask cluster."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Generator, Iterator
from typing import Any

from ...common import checks
from ...common.warnings import Notice
from ...runtime import threads
from ..flat.problem import Shared
from ..job import Job, Outcome, Resources, TileListener
from ..settings import Settings
from . import opening, worker

_CONNECT_SECONDS = 10  # Dask's own 30 is a long wait for a mistyped address

Task = Callable[[Job, Settings, Resources], Any]


class Threads:
    """On several cores it runs one spare thread, so that reading and writing overlap the solves."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._cores = settings, checks.worker_count(settings.workers)

    def map(self, task: Task, jobs: list[Job], on_tile: TileListener | None = None) -> Iterator[Any]:
        """The task's value for each job, in order."""
        each = Resources(max(self._cores // max(len(jobs), 1), 1), on_tile=on_tile)
        at_once = max(min(self._cores + (self._cores > 1), len(jobs)), 1)
        return threads.ordered_map(lambda job: task(job, self._settings, each), jobs, at_once)

    def process(
        self, jobs: list[Job], shared: Shared, on_tile: TileListener | None, keep_image: bool
    ) -> Generator[Outcome, None, None]:
        """The jobs' outcomes, in order."""
        yield from self.map(functools.partial(worker.process, shared=shared, keep_image=keep_image), jobs, on_tile)


class Cluster:
    """A task is a file, or a tile of a large one. The workers see the same files, but have other working folders."""

    def __init__(self, client: Any, settings: Settings) -> None:
        self._client, self._settings = client, settings

    def _submit(self, task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        return self._client.map(_call, list(map(_Opaque, items)), task=_Opaque(task), pure=False)

    def _submit_jobs(self, task: Task, jobs: list[Job]) -> list[Any]:
        files: dict[str, Any] = {n: s._replace(path=s.path.absolute()) for n, s in self._settings.files.items()}
        settings, resources = dataclasses.replace(self._settings, **files), Resources(self._settings.workers or 1)
        absolute = [
            Job(source._replace(path=source.path.absolute()), target.absolute(), plot and plot.absolute())
            for source, target, plot in jobs
        ]
        return self._submit(functools.partial(task, settings=settings, resources=resources), absolute)  # type: ignore[call-arg]

    def _in_order(self, futures: list[Any]) -> Iterator[Any]:
        try:
            yield from (future.result() for future in futures)
        finally:
            self._client.cancel(futures)

    @property
    def threads(self) -> int:
        """The number of tasks that it can run at once."""
        return sum(self._client.nthreads().values())

    def spread(self, task: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
        """The task's value for each item, in order."""
        return self._in_order(self._submit(task, items))

    def map(self, task: Task, jobs: list[Job]) -> Iterator[Any]:
        """The task's value for each job, in order."""
        return self._in_order(self._submit_jobs(task, jobs))

    def process(
        self, jobs: list[Job], shared: Shared, on_tile: TileListener | None, keep_image: bool
    ) -> Generator[Outcome, None, None]:
        """The jobs' outcomes, in order. Pixels never travel back from the workers."""
        settings, task = self._settings, functools.partial(worker.process, shared=shared)
        here = Resources(checks.worker_count(settings.workers), self.spread, on_tile)
        whole = [job for job in jobs if not opening.is_tiled(job, settings)]
        futures = dict(zip(whole, self._submit_jobs(task, whole), strict=True))
        for job in jobs:
            try:
                outcome = futures[job].result() if job in futures else task(job, settings, here, keep_image=keep_image)
            except Exception as error:  # the task returns its own failures, so this one is the cluster's
                outcome = Outcome(worker.failure(job, settings, error))
            names = {"input": str(job.source), "output": outcome.record["output"] and str(job.target)}
            yield outcome._replace(record=outcome.record | names)


class _Opaque:
    """Keeps Dask from searching a value for nested tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(item: _Opaque, task: _Opaque) -> Any:
    return task.value(item.value)


@contextlib.contextmanager
def workplace(settings: Settings, warn: Callable[[Notice], object]) -> Iterator[Threads | Cluster]:
    """The one that the settings ask for."""
    if not (address := settings.scheduler):
        yield Threads(settings)
        return
    import distributed

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"`scheduler` {address} cannot be reached: {error}") from error
    with client:
        if not client.nthreads():
            warn(Notice("no-workers", f"`scheduler` {address} has no workers; waiting for one"))
        yield Cluster(client, settings)
