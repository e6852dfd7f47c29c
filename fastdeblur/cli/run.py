"""``fastdeblur run``: decide what to write, refuse what would clash, and spread the jobs out."""

import contextlib
import importlib
import math
import os
import sys
from argparse import Namespace
from collections.abc import Generator
from pathlib import Path

from tqdm import tqdm

from ..common import checks
from ..io import atomic, formats
from ..runtime import threads
from ..solvers.methods import METHODS, NUMBER
from . import input_files, report
from .job import Job, failure, process
from .provenance import median

_COMPANIONS = ("psf", "mask", "weights", "noise_map")
_PLOT_ENDING = ".plot.png"
_CONNECT_SECONDS = 10


def _check_options(options: Namespace) -> None:
    if options.plot is not None:
        importlib.import_module("matplotlib.figure")  # so that a missing extra stops the run before any work
    if options.lam == "discrepancy" and options.sigma is None:
        raise ValueError("--lam discrepancy needs --sigma, the standard deviation of the noise")
    if (options.lam if isinstance(options.lam, str) else NUMBER) not in (takes := METHODS[options.method].lam):
        raise ValueError(f"--method {options.method} cannot take --lam {options.lam}; use {', '.join(takes)}")
    if options.angle is not None and options.fwhm is None:
        raise ValueError("--angle needs --fwhm MAJOR,MINOR")
    for name in ("center", "psf_hdu", "psf_pixel_scale", "positions"):
        if getattr(options, name) is not None and options.psf is None:
            raise ValueError(f"--{name.replace('_', '-')} needs --psf")
    for name in _COMPANIONS:
        if (path := getattr(options, name)) is not None:
            with input_files.blaming(f"--{name.replace('_', '-')}", path):
                input_files.read_companion(path, options, options.psf_hdu if name == "psf" else None)


def _files_in(folder: Path) -> list[Path]:
    known = sorted(path for path in folder.iterdir() if formats.known_format(path))
    files = [path for path in known if not path.name.startswith(".") and not path.name.endswith(_PLOT_ENDING)]
    if not files:
        raise ValueError(f"{folder} holds no FITS, TIFF, .npy, PNG or JPEG file")
    return files


def _jobs(options: Namespace) -> tuple[list[Job], Path | None]:
    """The jobs, and the path of the report."""
    sources = [file for path in options.inputs for file in (_files_in(path) if path.is_dir() else [path])]
    output = Path(options.output)
    many = len(options.inputs) > 1 or options.inputs[0].is_dir()
    to_folder = many or output.is_dir() or not output.suffix or options.output.endswith(("/", os.sep))
    if not to_folder:
        with input_files.blaming("-o", output):
            formats.format_of(output)
    elif not output.is_dir() and (output.exists() or formats.known_format(output)):
        raise ValueError(f"-o {output} names a file, but these inputs need a folder")

    def plot_for(target: Path) -> Path | None:
        if options.plot is None:
            return None
        chosen = Path(options.plot) if options.plot else target.parent
        if chosen.is_dir() or not options.plot or not chosen.suffix:
            return chosen / (target.name + _PLOT_ENDING)
        if chosen.suffix.lower() != ".png" or many:
            raise ValueError(f"--plot {chosen} must be a folder, or a .png file for a single input")
        return chosen

    targets = [output / source.name if to_folder else output for source in sources]
    default_report = output / "report.jsonl" if to_folder else output.with_name(f"{output.name}.report.jsonl")
    report_path = None if options.report is None else Path(options.report or default_report)
    return [Job(source, target, plot_for(target)) for source, target in zip(sources, targets, strict=True)], report_path


def _outputs(jobs: list[Job], report_path: Path | None) -> list[tuple[Path, str]]:
    """Every file that the run may write, and what for."""
    made = [(job.target, str(job.source)) for job in jobs] + [(job.plot, f"the plot of {job.source}") for job in jobs]
    return [(path, purpose) for path, purpose in [*made, (report_path, "the report")] if path is not None]


def _refuse_clashes(jobs: list[Job], outputs: list[tuple[Path, str]], options: Namespace) -> None:
    inputs = [job.source for job in jobs] + [path for name in _COMPANIONS if (path := getattr(options, name))]
    protected, claimed = {path.resolve() for path in inputs}, dict[Path, str]()
    for path, purpose in outputs:
        real = path.resolve()
        if real in protected:
            raise ValueError(f"{path} is an input, and inputs are never overwritten; choose another output")
        if real in claimed:
            raise ValueError(f"{claimed[real]} and {purpose} would both be written to {path}; run them separately")
        claimed[real] = purpose
    for path, _ in outputs:
        if path.is_dir():
            raise ValueError(f"{path} is a folder, but a file must be written there")
        if os.path.lexists(path) and not (options.overwrite or options.resume):
            raise ValueError(f"{path} already exists; pass --overwrite to replace it, or --resume to keep it")


def _on_threads(jobs: list[Job], options: Namespace) -> Generator[report.Record, None, None]:
    """One thread more than there are cores, so that reading and writing overlap the solves."""
    cores = checks.worker_count(options.workers)
    each = max(cores // max(len(jobs), 1), 1)
    yield from threads.ordered_map(lambda job: process(job, options, each), jobs, max(min(cores + 1, len(jobs)), 1))


def _on_cluster(jobs: list[Job], options: Namespace) -> Generator[report.Record, None, None]:
    import distributed

    absolute = {name: path.absolute() for name in _COMPANIONS if (path := getattr(options, name))}
    remote = Namespace(**vars(options) | absolute | {"inputs": None})
    try:
        client = distributed.Client(options.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {options.scheduler} cannot be reached: {error}") from error
    with client:
        sent = [Job(job.source.absolute(), job.target.absolute(), job.plot and job.plot.absolute()) for job in jobs]
        futures = client.map(process, sent, options=remote, threads=options.workers or 1, pure=False)
        for job, future in zip(jobs, futures, strict=True):
            try:
                record = future.result()
            except Exception as error:  # the task itself reports its failures, so this is the cluster's
                record = failure(job, error)
            yield record | {"input": str(job.source), "output": record["output"] and str(job.target)}


def _announce(record: report.Record, alone: bool) -> None:
    for text in [record["error"]] if "error" in record else [f"warning: {text}" for text in record["warnings"]]:
        tqdm.write(f"fastdeblur: {record['input']}: {text}", sys.stderr)
    if alone and "error" not in record:
        findings = f"lam {median(record['lam']):.4g}, sigma {median(record['sigma']):.4g}"
        if not math.isnan(width := median(record["fwhm"])):
            findings += f", FWHM {median(record['psf_fwhm']):.3g} -> {width:.3g} px"
            findings += f", noise gain {median(record['noise_gain']):.3g}"
        tqdm.write(f"{record['output']}: {findings}, {record['method']} with {record['boundary']} boundary")


def main(options: Namespace) -> int:
    """Deblur every input that can be."""
    _check_options(options)
    jobs, report_path = _jobs(options)
    outputs = _outputs(jobs, report_path)
    _refuse_clashes(jobs, outputs, options)
    earlier = report.read(report_path) if report_path and options.resume else []
    reported = {Path(record["output"]).resolve() for record in earlier if record["output"]}

    def is_done(job: Job) -> bool:
        written = job.target.exists() and (job.plot is None or job.plot.exists())
        return options.resume and written and (report_path is None or job.target.resolve() in reported)

    pending = [job for job in jobs if not is_done(job)]
    again = {str(job.source) for job in pending}
    if options.resume or options.overwrite:
        atomic.remove_drafts(path for path, _ in outputs)

    failed, started = 0, False
    with contextlib.closing((_on_cluster if options.scheduler else _on_threads)(pending, options)) as records:
        for record in tqdm(records, total=len(pending), unit="file", leave=False, disable=len(jobs) == 1 or None):
            if report_path:
                if not started:
                    report.rewrite(report_path, (line for line in earlier if line["input"] not in again))
                report.append(report_path, record)
            started = True
            failed += "error" in record
            _announce(record, len(jobs) == 1)
    if report_path and earlier:
        order = {str(job.source): index for index, job in enumerate(jobs)}
        report.rewrite(report_path, sorted(report.read(report_path), key=lambda line: order.get(line["input"], -1)))
    if len(jobs) > 1 or not pending:
        print(f"{len(pending) - failed} written, {len(jobs) - len(pending)} already done, {failed} failed")
    return 1 if failed else 0
