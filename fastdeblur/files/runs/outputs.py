"""What a run is to write, and what it must not."""

import os
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from ..formats import atomic, registry
from ..formats.image_file import Source
from ..settings import files_named

_PLOT_ENDING = ".plot.png"


class Job(NamedTuple):
    """An input and the files to make of it."""

    source: Source
    target: Path
    plot: Path | None


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not atomic.is_store(path)


def _files_in(folder: Source) -> list[Source]:
    known = sorted(path for path in folder.path.iterdir() if registry.known_format(path))
    files = [path for path in known if not path.name.startswith(".") and not path.name.endswith(_PLOT_ENDING)]
    if not files:
        raise ValueError(f"{folder} holds no {registry.NAMES} file")
    return [Source(path, folder.part) for path in files]


def jobs_of(options: Namespace) -> tuple[list[Job], Path | None]:
    """The jobs, and the path of the report."""
    sources = [file for given in options.inputs for file in (_files_in(given) if _is_folder(given.path) else [given])]
    output = Path(options.output)
    many = len(options.inputs) > 1 or _is_folder(options.inputs[0].path)
    is_store = atomic.is_store(output) or output.suffix.lower() == ".zarr"
    to_folder = many or (
        not is_store and (output.is_dir() or not output.suffix or options.output.endswith(("/", os.sep)))
    )
    if not to_folder and not registry.known_format(output):
        raise ValueError(f"-o {output}: {registry.UNKNOWN}")
    if to_folder and not _is_folder(output) and (output.exists() or registry.known_format(output)):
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

    targets = [output / source.path.name if to_folder else output for source in sources]
    targets = [
        path.with_name(f"{path.name}.zarr") if atomic.is_store(s.path) and not registry.known_format(path) else path
        for s, path in zip(sources, targets, strict=True)
    ]
    default_report = output / "report.jsonl" if to_folder else output.with_name(f"{output.name}.report.jsonl")
    report_path = None if options.report is None else Path(options.report or default_report)
    return [Job(source, target, plot_for(target)) for source, target in zip(sources, targets, strict=True)], report_path


def files_of(jobs: list[Job], report_path: Path | None) -> list[tuple[Path, str]]:
    """Every file that the run may write, and what for."""
    made = [(job.target, str(job.source)) for job in jobs] + [(job.plot, f"the plot of {job.source}") for job in jobs]
    return [(path, purpose) for path, purpose in [*made, (report_path, "the report")] if path is not None]


def _identity(path: Path) -> object:
    """The file itself, whatever link or letter case names it; or its full name if it is not there."""
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def refuse_clashes(jobs: list[Job], outputs: list[tuple[Path, str]], options: Namespace) -> None:
    """Raise if an output is an input, is another output, or is in the way."""
    inputs = [source.path for source in [*(job.source for job in jobs), *files_named(options).values()]]
    protected, claimed = set(map(_identity, inputs)), dict[object, str]()
    stores = {path.resolve() for path in inputs if path.is_dir()}
    for path, purpose in outputs:
        real = path.resolve()
        holds_input = atomic.is_store(path) and any(real in given.resolve().parents for given in inputs)
        if (file := _identity(path)) in protected or stores.intersection(real.parents) or holds_input:
            raise ValueError(f"{path} is an input, and inputs are never overwritten; choose another output")
        if file in claimed:
            raise ValueError(f"{claimed[file]} and {purpose} would both be written to {path}; run them separately")
        claimed[file] = purpose
    for path, _ in outputs:
        if _is_folder(path):
            raise ValueError(f"{path} is a folder, but a file must be written there")
        if os.path.lexists(path) and not (options.overwrite or options.resume):
            raise ValueError(f"{path} already exists; pass --overwrite to replace it, or --resume to keep it")
