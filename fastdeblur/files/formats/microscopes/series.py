"""The images of a microscope's file: what each format's module lists, and the choice of one."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ....common.warnings import Advice, Notice, Notices
from ..image_file import Acquisition, ImageFile, Optics, check_size, technique_of
from .box_array import Box

_AXES = ("T", "C", "Z", "Y", "X", "S")
_MOST_CACHED_FILES = 8  # a file is described again for each of its images


class StatedChannel(NamedTuple):
    """Lengths are in micrometres."""

    name: str = ""
    mode: str = ""  #: OME's name for the acquisition mode
    emission: float | None = None
    excitation: float | None = None
    pinhole: float | None = None  #: its diameter, projected into the sample


class Objective(NamedTuple):
    """What the file states of it."""

    name: str = ""
    magnification: float | None = None
    na: float | None = None
    immersion: float | None = None


class Series(NamedTuple):
    """One position, scene or image."""

    name: str
    data: Any = None  #: reads slices on demand; None for a series that is left out, while the others are restored
    axes: str = ""
    voxel: Mapping[str, float | None] = {}
    objective: Objective = Objective()
    channels: tuple[StatedChannel, ...] = ()
    interval: float | None = None  #: seconds between time points
    notes: Notices = ()
    fault: str = ""  #: why it cannot be read


def extents(sizes: Mapping[str, int]) -> Iterator[tuple[str, Box]]:
    """A label and an extent for each index along the dimensions that OME has no axis for, such as stage positions."""
    others = [name for name, length in sizes.items() if name not in _AXES and length > 1]
    for index in itertools.product(*(range(sizes[name]) for name in others)):
        fixed = {name: range(at, at + 1) for name, at in zip(others, index, strict=True)}
        label = " ".join(f"{name}{span.start}" for name, span in fixed.items())
        yield label, {name: range(length) for name, length in sizes.items()} | fixed


def stopped_early(complete: int, planned: int) -> Notices:
    """A warning if the last time points of an acquisition lack planes."""
    text = (
        f"only the first {complete} of its {planned} time points have all their planes, and the output lacks the rest"
    )
    return (Notice("part-left-out", text),) if 0 < complete < planned else ()


def deconvolved(evidence: str) -> Notices:
    """The warning for a file whose metadata show an earlier deconvolution."""
    text = f"it is deconvolved already ({evidence}), so the microscope's PSF will oversharpen it"
    return (Notice("already-deconvolved", text, Advice("restore the raw file")),)


@functools.lru_cache(_MOST_CACHED_FILES)
def _listed(list_series: Callable[[Path], list[Series]], path: Path, *stamp: int) -> list[Series]:
    path.open("rb").close()  # a file that may not be read is not a damaged one
    try:
        return list_series(path)
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"it is truncated or damaged, or is not a {path.suffix} file: {error}") from error


def _stated(series: Series) -> tuple[tuple[Optics, ...], Acquisition]:
    """Channels whose number is not that of the pixels' channels cannot be matched to them, and are left out."""
    count = series.data.shape[series.axes.index("C")] if "C" in series.axes else 1
    channels = series.channels if len(series.channels) == count else (StatedChannel(),) * count
    lens = series.objective
    optics = tuple(
        Optics(
            lens.na, each.emission, each.excitation, lens.immersion, technique_of(each.mode, each.name), each.pinhole
        )
        for each in channels
    )
    names, modes = tuple(each.name for each in channels), tuple(each.mode for each in channels)
    interval = series.interval if "T" in series.axes else None
    acquisition = Acquisition(series.name, names, modes, lens.name, lens.magnification, interval)
    return optics if any(map(any, optics)) else (), acquisition


def described(
    list_series: Callable[[Path], list[Series]], path: Path, max_pixels: int, part: str | int | None
) -> ImageFile:
    """The first image that ``list_series`` finds in the file, or the series with this number."""
    status = path.stat()
    if not (every := _listed(list_series, path, status.st_mtime_ns, status.st_ctime_ns, status.st_size)):
        raise ValueError("it is truncated or holds no image")
    if part is not None and (not str(part).isdigit() or int(part) >= len(every)):
        raise ValueError(f"it has no series {part}; they are numbered from 0 to {len(every) - 1}")
    images = [number for number, each in enumerate(every) if each.data is not None]
    number = next(iter(images), 0) if part is None else int(part)
    contents = {str(n): f"series {n}" + f" ({each.name})" * bool(each.name) for n, each in enumerate(every)}
    if (series := every[number]).fault:
        raise ValueError(f"{contents[str(number)]}: " * (len(every) > 1) + series.fault)
    check_size(series.data.shape, max_pixels)
    optics, acquisition = _stated(series)
    return ImageFile(
        path,
        series.data,
        series.axes,
        voxel={axis: size for axis, size in series.voxel.items() if size and axis in series.axes},
        optics=optics,
        acquisition=acquisition,
        part=str(number),
        parts=tuple(map(str, images)) if len(images) > 1 else (),
        contents=contents,
        metadata=("its optics",) * bool(optics) + ("its channels' names",) * any(acquisition.channels),
        notes=series.notes,
    )
