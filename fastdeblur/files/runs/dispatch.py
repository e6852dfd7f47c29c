"""Where jobs run: on this machine's threads, or on a Dask cluster."""

import contextlib
import functools
import sys
from argparse import Namespace
from collections.abc import Callable, Generator, Iterator
from typing import Any

from ...common import checks
from ..formats.image_file import Source
from ...runtime import threads
from . import worker as one
from .outputs import Job
from .report import Record
from ..settings import files_named

_CONNECT_SECONDS = 10


class Threads:
    """One thread more than there are cores, so that reading and writing overlap the solves."""

    def __init__(self, options: Namespace) -> None:
        self._options, self._cores = options, checks.worker_count(options.workers)

    def _each(self, action: Callable[..., Any], jobs: list[Job]) -> Iterator[Any]:
        each = max(self._cores // max(len(jobs), 1), 1)
        at_once = max(min(self._cores + 1, len(jobs)), 1)
        return threads.ordered_map(lambda job: action(job, self._options, each), jobs, at_once)

    def survey(self, jobs: list[Job]) -> one.Pool:
        """What all inputs say about λ."""
        return functools.reduce(lambda *pools: one.merged(list(pools)), self._each(one.survey, jobs), {})

    def process(self, jobs: list[Job]) -> Generator[Record, None, None]:
        """The jobs' records, in order."""
        yield from self._each(one.process, jobs)


class Cluster:
    """A task is a file, or a tile of a large one. The workers see the same files, but have other working folders."""

    def __init__(self, client: Any, options: Namespace) -> None:
        self._client, self._options = client, options

    def _remote(self) -> dict[str, Any]:
        absolute = {name: Source(s.path.absolute(), s.part) for name, s in files_named(self._options).items()}
        options = Namespace(**vars(self._options) | absolute | {"inputs": None})
        return {"options": options, "threads": options.workers or 1, "pure": False}

    @staticmethod
    def _absolute(job: Job) -> Job:
        return Job(
            Source(job.source.path.absolute(), job.source.part), job.target.absolute(), job.plot and job.plot.absolute()
        )

    def _spread(self, task: Callable[[Any], Any], tiles: list[Any]) -> Iterator[Any]:
        futures = self._client.map(_restore_tile, list(map(_Opaque, tiles)), task=_Opaque(task), pure=False)
        try:
            yield from (future.result() for future in futures)
        finally:
            self._client.cancel(futures)

    def survey(self, jobs: list[Job]) -> one.Pool:
        """What all inputs say about λ."""
        return one.merged(
            self._client.gather(self._client.map(one.survey, list(map(self._absolute, jobs)), **self._remote()))
        )

    def process(self, jobs: list[Job]) -> Generator[Record, None, None]:
        """The jobs' records, in order."""
        remote, cores = self._remote(), checks.worker_count(self._options.workers)
        whole = [job for job in jobs if not one.is_tiled(job, self._options)]
        futures = dict(
            zip(whole, self._client.map(one.process, list(map(self._absolute, whole)), **remote), strict=True)
        )
        for job in jobs:
            try:
                record = (
                    futures[job].result() if job in futures else one.process(job, self._options, cores, self._spread)
                )
            except Exception as error:  # the task itself reports its failures, so this is the cluster's
                record = one.failure(job, error)
            yield record | {"input": str(job.source), "output": record["output"] and str(job.target)}


class _Opaque:
    """Keeps Dask from looking into a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _restore_tile(tile: _Opaque, task: _Opaque) -> Any:
    return task.value(tile.value)


@contextlib.contextmanager
def workplace(options: Namespace) -> Iterator[Threads | Cluster]:
    """The one that the options ask for."""
    if not options.scheduler:
        yield Threads(options)
        return
    import distributed

    try:
        client = distributed.Client(options.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {options.scheduler} cannot be reached: {error}") from error
    with client:
        if not client.nthreads():
            print(
                f"fastdeblur: --scheduler {options.scheduler} has no workers; waiting for one",
                file=sys.stderr,
                flush=True,
            )
        yield Cluster(client, options)
