"""``fastdeblur run``: decide what is left to do, have it done, and say how it went."""

import contextlib
import math
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ..files.formats import atomic, registry
from ..pipeline.pooling import pooled_choice
from ..runtime import progress
from ..files.runs import dispatch, outputs, report
from ..files import settings
from ..files.runs.worker import Pool
from ..files.runs.outputs import Job
from ..files.provenance import median, width_unit

_QUIET_SECONDS = 2  # a solve that is over by then shows no progress
_CHECKED_OUTPUTS = 3


def _announce(record: report.Record, alone: bool) -> None:
    for text in [record["error"]] if "error" in record else [f"warning: {text}" for text in record["warnings"]]:
        tqdm.write(f"fastdeblur: {record['input']}: {text}", sys.stderr)
    if alone and "error" not in record:
        findings = f"lam {median(record['lam']):.4g}, sigma {median(record['sigma']):.4g}"
        is_flat = width_unit(record) == "pixel"
        if not math.isnan(width := median(record["fwhm"])):
            findings += f", FWHM {median(record['psf_fwhm']):.3g} -> {width:.3g} {'px' if is_flat else 'arcmin'}"
            findings += f", noise gain {median(record['noise_gain']):.3g}"
        where = f"with {record['boundary']} boundary" if is_flat else "on the sphere"
        tqdm.write(f"{record['output']}: {findings}, {record['method']} {where}")


def _refuse_other_options(jobs: list[Job], earlier: list[report.Record], options: Namespace) -> None:
    """What version 0.1 wrote has no signature, and is taken on trust."""
    existing = [job.target for job in jobs if job.target.exists()]
    targets = {path.resolve() for path in existing}
    made = [
        (r["output"], r.get("signature")) for r in earlier if r["output"] and Path(r["output"]).resolve() in targets
    ]
    some = existing[:: max(len(existing) // _CHECKED_OUTPUTS, 1)]
    for path, signature in made + [(path, registry.stored_signature(path, options.max_pixels)) for path in some]:
        if signature not in (None, options.signature):
            raise ValueError(
                f"{path} was made with other options, so --resume would mix results; repeat them, or use --overwrite"
            )


def _pending(jobs: list[Job], earlier: list[report.Record] | None, options: Namespace) -> list[Job]:
    if not options.resume:
        return jobs
    _refuse_other_options(jobs, earlier or [], options)
    reported = {Path(record["output"]).resolve() for record in earlier or () if record["output"]}

    def is_done(job: Job) -> bool:
        written = job.target.exists() and (job.plot is None or job.plot.exists())
        return written and (earlier is None or job.target.resolve() in reported)

    return [job for job in jobs if not is_done(job)]


def _pooled_lam(pool: Pool, options: Namespace) -> float | None:
    """Planes of one shape and PSF choose together. Several such groups share the geometric mean of their choices."""
    choices = [
        pooled_choice(plan, [finding], settings.library_options(options, 1)) for plan, finding, _ in pool.values()
    ]
    for text in dict.fromkeys(text for choice in choices for text in choice.warnings):
        print(f"fastdeblur: warning: {text}", file=sys.stderr)
    if len(choices) < 2:
        return choices[0].lam if choices else None
    return math.exp(np.average(np.log([choice.lam for choice in choices]), weights=[each[2] for each in pool.values()]))


@contextlib.contextmanager
def _counting_steps(is_shown: bool) -> Iterator[None]:
    with (
        tqdm(unit=" steps", leave=False, delay=_QUIET_SECONDS, disable=None if is_shown else True) as bar,
        progress.listening(bar.update),
    ):
        yield


def main(arguments: Namespace) -> int:
    """Deblur every input that can be."""
    options = settings.prepared(arguments)
    jobs, report_path = outputs.jobs_of(options)
    options.many, files = len(jobs) > 1, outputs.files_of(jobs, report_path)
    outputs.refuse_clashes(jobs, files, options)
    earlier = report.read(report_path) if report_path and options.resume else []
    pending = _pending(jobs, earlier if report_path else None, options)
    again = {str(job.source) for job in pending}
    if options.resume or options.overwrite:
        atomic.remove_drafts(path for path, _ in files)

    failed, started = 0, False
    with dispatch.workplace(options) as place, _counting_steps(not options.many):
        if (
            pending
            and options.pooled
            and isinstance(options.lam, str)
            and (options.lam != "auto" or not options.target)
        ):
            options.pooled_lam = _pooled_lam(place.survey(jobs), options)
        with contextlib.closing(place.process(pending)) as records:
            for record in tqdm(records, total=len(pending), unit="file", leave=False, disable=not options.many or None):
                if report_path:
                    if not started:
                        report.rewrite(report_path, (line for line in earlier if line["input"] not in again))
                    report.append(report_path, record)
                started = True
                failed += "error" in record
                _announce(record, not options.many)
    if report_path and earlier:
        order = {str(job.source): index for index, job in enumerate(jobs)}
        report.rewrite(report_path, sorted(report.read(report_path), key=lambda line: order.get(line["input"], -1)))
    if options.many or not pending:
        print(f"{len(pending) - failed} written, {len(jobs) - len(pending)} already done, {failed} failed")
    return 1 if failed else 0
