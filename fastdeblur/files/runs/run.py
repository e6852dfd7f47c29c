"""A run: decide what is left to do, have it done, and keep the report. ``deblur_file`` and the command both use it."""

import contextlib
import dataclasses
import importlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ...common.warnings import Notice
from ..flat import capacity, problem
from ..formats import atomic, registry
from ..formats.image_file import Source
from ..inputs import companions
from ..job import Outcome, TileListener
from ..settings import Settings
from . import dispatch, outputs, pooling, report, resuming


def _check_before_work(settings: Settings) -> None:
    """Raise now what would otherwise fail for every input."""
    if settings.plot:
        importlib.import_module("matplotlib.figure")
    problem.library_options(
        dataclasses.replace(settings, nonnegative=True, pooled=False) if settings.automatic else settings
    )
    for name, source in settings.files.items():
        with companions.blaming(name, source):
            source.path.stat()
            if name == "psf":
                capacity.check_psf(companions.described(source, settings, settings.psf_hdu))
            elif registry.known_format(source.path) not in (None, registry.FITS):
                companions.described(source, settings)


class Run:
    """Making one checks the settings and the outputs, and writes nothing.

    ``many`` says whether the inputs are a folder or several. ``pending`` are the ``jobs`` that resuming does not skip.
    """

    def __init__(
        self,
        inputs: Sequence[str | os.PathLike[str]],
        out: str | os.PathLike[str],
        settings: Settings,
        as_folder: bool = False,
    ) -> None:
        if settings.resume and not settings.automatic:
            settings = resuming.without_idle_options(settings)
        _check_before_work(settings)
        sources = [Source.of(Path(name)) for name in inputs]
        self.settings = settings
        self.many = as_folder or len(sources) > 1 or outputs.is_folder(sources[0].path)
        self.jobs, self._report = outputs.jobs_of(sources, os.fspath(out), self.many, settings)
        self._notes = outputs.about_skipped(sources, Path(out))
        self._files = outputs.files_of(self.jobs, self._report)
        outputs.refuse_clashes(self.jobs, self._files, settings)
        self._earlier = report.read(self._report) if self._report and settings.resume else []
        lines = self._earlier if self._report else None
        self.pending = resuming.unfinished(self.jobs, settings, lines) if settings.resume else self.jobs

    def outcomes(
        self, warn: Callable[[Notice], object], on_tile: TileListener | None = None, keep_image: bool = False
    ) -> Iterator[Outcome]:
        """Do the pending jobs, and yield the outcome of each in order. ``warn`` gets warnings about the run itself."""
        for notice in self._notes:
            warn(notice)
        again = {str(job.source) for job in self.pending}
        if self.settings.resume or self.settings.overwrite:
            atomic.remove_drafts(path for path, _ in self._files)
        with dispatch.workplace(self.settings, warn) as place:
            # Finished inputs are surveyed too, so that a resumed run makes the same choice.
            shared = pooling.shared_by(self.jobs if self.pending else [], self.settings, place)
            has_old_pool = self.settings.resume and (shared.pool is not None or shared.choice is not None)
            kept = next((job for job in self.jobs if job.target.exists()), None) if has_old_pool else None
            with contextlib.closing(place.process(self.pending, shared, on_tile, keep_image)) as outcomes:
                for index, outcome in enumerate(outcomes):
                    if self._report:
                        if index == 0:
                            report.rewrite(self._report, (line for line in self._earlier if line["input"] not in again))
                        report.append(self._report, outcome.record)
                    if kept and outcome.result:
                        for notice in resuming.about_pool(kept, outcome.record, self.settings, self._earlier):
                            warn(notice)
                        kept = None
                    yield outcome
        if self._report and self._earlier:
            order = {str(job.source): index for index, job in enumerate(self.jobs)}
            lines = sorted(report.read(self._report), key=lambda line: order.get(line["input"], -1))
            report.rewrite(self._report, lines)
