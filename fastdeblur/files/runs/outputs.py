"""What a run is to write, and what it must not."""

import os
from pathlib import Path

from ...common.warnings import Advice, Notice, Notices
from ..formats import atomic, registry
from ..formats.image_file import Source
from ..job import Job
from ..settings import Settings

_PLOT_ENDING = ".plot.png"
_MOST_NAMED = 20


def is_folder(path: Path) -> bool:
    """Whether it is a folder of files, and not a Zarr store."""
    return path.is_dir() and not atomic.is_store(path)


def files_in(folder: Source) -> list[Source]:
    """The images of a folder. A file stands for itself."""
    if not is_folder(folder.path):
        return [folder]
    known = sorted(path for path in folder.path.iterdir() if registry.known_format(path))
    files = [path for path in known if not path.name.startswith(".") and not path.name.endswith(_PLOT_ENDING)]
    if not files:
        raise ValueError(f"{folder} holds no file of a known format: {registry.NAMES}")
    return [Source(path, folder.part) for path in files]


def about_skipped(inputs: list[Source], out: Path) -> Notices:
    """A warning that names what the folders among the inputs hold besides images, hidden files, reports and ``out``."""
    entries = (path for given in inputs if is_folder(given.path) for path in sorted(given.path.iterdir()))
    names = [
        path.name + "/" * path.is_dir()
        for path in entries
        if not (registry.known_format(path) or path.name.startswith(".") or path.name.endswith("report.jsonl"))
        if path.resolve() != out.resolve()
    ]
    listed = ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    advice = Advice("convert a file of an unknown format to TIFF"), Advice("name an inner folder as an input")
    return (Notice("files-skipped", f"skipped {listed}", *advice),) if names else ()


def _name_in_folder(source: Path) -> str:
    """An output has its input's name, but a microscope's own file becomes OME-TIFF."""
    row = registry.known_format(source)
    return f"{source.stem}.ome.tif" if row and row.read_only else source.name


def _check_formats(sources: list[Source], output: Path) -> None:
    """Raise if the output's format is only read, or if the reader of an input is not installed."""
    if (row := registry.known_format(output)) and row.read_only and not output.is_dir():
        raise ValueError(f"`out` {output}: {row.name} files are read but not written; name it {output.stem}.ome.tif")
    for row in dict.fromkeys(registry.known_format(source.path) for source in sources):
        if row and row.reader:
            _ = row.code


def jobs_of(inputs: list[Source], out: str, many: bool, settings: Settings) -> tuple[list[Job], Path | None]:
    """The jobs, and the path of the report. ``out`` is text, since a ``Path`` would lose a final slash."""
    sources = [file for given in inputs for file in files_in(given)]
    output = Path(out)
    is_store = atomic.is_store(output) or output.suffix.lower() == ".zarr"
    to_folder = many or (not is_store and (output.is_dir() or not output.suffix or out.endswith(("/", os.sep))))
    if not to_folder and not registry.known_format(output):
        raise ValueError(f"`out` {output}: {registry.UNKNOWN}")
    if to_folder and not is_folder(output) and (output.exists() or registry.known_format(output)):
        raise ValueError(f"`out` {output} names a file, but these inputs need a folder")
    _check_formats(sources, output)

    def plot_for(target: Path) -> Path | None:
        if not settings.plot:
            return None
        chosen = target.parent if settings.plot is True else settings.plot
        if chosen.is_dir() or settings.plot is True or not chosen.suffix:
            return chosen / (target.name + _PLOT_ENDING)
        if chosen.suffix.lower() != ".png" or many:
            raise ValueError(f"`plot` {chosen} must be a folder, or a .png file for a single input")
        return chosen

    targets = [output / _name_in_folder(source.path) if to_folder else output for source in sources]
    targets = [
        path.with_name(f"{path.name}.zarr") if atomic.is_store(s.path) and not registry.known_format(path) else path
        for s, path in zip(sources, targets, strict=True)
    ]
    default_report = output / "report.jsonl" if to_folder else output.with_name(f"{output.name}.report.jsonl")
    report_path = default_report if settings.report is True else settings.report or None
    return [Job(source, target, plot_for(target)) for source, target in zip(sources, targets, strict=True)], report_path


def files_of(jobs: list[Job], report_path: Path | None) -> list[tuple[Path, str]]:
    """Every file that the run may write, and what for."""
    made = [(job.target, str(job.source)) for job in jobs] + [(job.plot, f"the plot of {job.source}") for job in jobs]
    return [(path, purpose) for path, purpose in [*made, (report_path, "the report")] if path is not None]


def _identity(path: Path) -> object:
    """The device and inode, which links and letter case do not change; for a missing file, its full name."""
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def refuse_clashes(jobs: list[Job], outputs: list[tuple[Path, str]], settings: Settings, resumes: bool = True) -> None:
    """Raise if an output is an input, is another output, or is in the way."""
    inputs = [source.path for source in [*(job.source for job in jobs), *settings.files.values()]]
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
        if is_folder(path):
            raise ValueError(f"{path} is a folder, but a file must be written there")
        if os.path.lexists(path) and not (settings.overwrite or settings.resume):
            keeping = ", or `resume=True` to keep it" * resumes
            raise ValueError(f"{path} already exists; pass `overwrite=True` to replace it{keeping}")
        if not (settings.resume and path.exists()):
            atomic.check_writable(path)
