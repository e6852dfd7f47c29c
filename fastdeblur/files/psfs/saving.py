"""``fastdeblur psf``: the PSF that a run would use, as a file that `psf` reads back."""

import dataclasses
import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ... import __version__
from ...common import checks
from ...common.warnings import Advice, Notice, Notices
from ...observation.kernel import Kernel, about_middle
from ...observation.model import ImageModel, model
from ...observation.observed import Observed
from ...observation.planes import Index, Planes
from ...psf.width import full_width
from ...tiles.large_image import middle
from ..flat import capacity
from ..formats import atomic, registry
from ..formats.fits.writer import Amendment
from ..formats.image_file import UNNAMED, ImageFile, Output, Source
from ..inputs import companions
from ..inputs.observing import is_searched, observed_file
from ..inputs.scale import PixelSize
from ..job import Job
from ..runs import opening, outputs
from ..settings import Settings
from . import lattice
from .selection import FIELD_CARD, NODES_CARD

_STAND_IN = 1024, 4096, 4096  # the shape of the image that a model is made for when there is no input
_READ_SIDE = 400  # pixels a side that are read of a frame that is on disk


class Saved(NamedTuple):
    """The file's shape; each PSF's origin and its FWHM in pixels; and the warnings."""

    shape: tuple[int, ...]
    psfs: list[tuple[str, float]]
    warnings: Notices


def _stand_in(settings: Settings) -> ImageFile:
    """An empty image with the axes that the settings imply."""
    if not settings.names_psf or settings.psf_is_own:
        raise ValueError("name an image to take the PSF from, or a model: `fwhm`, `motion`, `disk` or `na`")
    is_deep = "Z" in (settings.voxel or ()) or len(settings.psf_shape or ()) == 3
    is_deep |= bool(settings.fwhm and settings.fwhm.depth)
    shape, axes = (len(settings.wavelength or [0]), *_STAND_IN[not is_deep :]), "CZYX" if is_deep else "CYX"
    return ImageFile(Path(), np.broadcast_to(np.float32(0), shape), axes, voxel=settings.voxel or {})


def _opened(job: Job, settings: Settings) -> ImageFile:
    """The input, with its pixels if they are needed and fit in memory."""
    if not isinstance(image := opening.opened(job, settings), ImageFile):
        raise ValueError("it is a map of the whole sky, whose beam is a window and not an image")
    if not is_searched(image, settings):
        return dataclasses.replace(image, period=1)
    return image if image.sliceable and capacity.wants_tiles(job, image, settings) else registry.loaded(image)


def _centred(kernel: Kernel) -> np.ndarray:
    """The values, with the centre at the middle."""
    values, center = kernel.values, kernel.center
    if center is None or center == tuple(n // 2 for n in values.shape[-len(center) :]):
        return values
    margins = [
        (max(n - 1 - 2 * at, 0), max(2 * at + 1 - n, 0))
        for n, at in zip(values.shape[::-1], center[::-1], strict=False)
    ]
    return np.pad(values, [(0, 0)] * (values.ndim - len(center)) + margins[::-1])


def _in_memory(frame: Any) -> np.ndarray:
    """The frame, or the middle of one that is on disk."""
    return frame if isinstance(frame, np.ndarray) else np.asarray(frame[middle(frame.shape, _READ_SIDE)])


def _kernels(found: ImageModel) -> dict[Index, Kernel]:
    """Each plane's kernel. A blank plane gets that of the nearest one that has data."""
    indices = found.linear.planes.indices
    known = {number: found.kernels[index] for number, index in enumerate(indices) if index in found.kernels}
    return {
        index: known.get(number) or known[min(known, key=lambda other: abs(other - number))]
        for number, index in enumerate(indices)
    }


def _array(image: ImageFile, planes: Planes, kernels: dict[Index, Kernel]) -> tuple[np.ndarray, str]:
    """One array, with those of the input's axes along which the PSF changes; and the letters of its axes."""
    distinct = {kernel: _centred(kernel) for kernel in kernels.values()}
    shape = np.max([values.shape for values in distinct.values()], 0)
    counts = np.max(list(kernels), 0).astype(int) + 1
    numbers = np.reshape([list(distinct).index(kernel) for kernel in kernels.values()], counts)
    varies = [bool(np.ptp(numbers, axis).any()) for axis in range(numbers.ndim)]
    numbers = numbers[tuple(slice(None) if changes else 0 for changes in varies)]
    values = np.array([about_middle(each, shape) for each in distinct.values()])[numbers]
    names = [image.axes[axis] for axis, changes in zip(planes.outer, varies, strict=False) if changes]
    if planes.is_mosaic:  # the mean of its colours
        colours = tuple(range(len(names), numbers.ndim))
        values = lattice.on_file_pixels(values.mean(colours), planes.steps)
    if not next(iter(distinct)).is_grid:
        return values, "".join(names).replace("S", "C") + "ZYX"[-len(shape) :]
    if names:
        raise ValueError("each of its planes has a grid of its own, but a file holds one; give one plane")
    return values, 2 * UNNAMED + "YX"


def _write(job: Job, values: np.ndarray, axes: str, pixels: PixelSize, kernel: Kernel, policy: atomic.Policy) -> None:
    """With the size of its pixels, so that it is resampled for an image that has others; and with a grid's nodes."""
    if kernel.nodes and job.target.suffix.lower() == ".npy":
        raise ValueError("a .npy file cannot hold the places of a grid's nodes; write .fits, .tif or .zarr")
    nodes = " ".join(",".join(f"{place:g}" for place in axis) for axis in kernel.nodes or ())
    if registry.format_of(job.target).module == "pictures":
        if job.target.suffix.lower() != ".png" or values.ndim != 2:
            raise ValueError("of the picture formats, only a PNG can hold a PSF, and only a 2-D one; write .tif")
        values = np.rint(values.clip(0) * (65535 / values.max())).astype(np.uint16)
    voxel = {} if UNNAMED in axes else {axis: size for axis, size in pixels.image.voxel.items() if axis in axes}
    cards: dict[str, Any] = {"FDVERS": (__version__, "fastdeblur version"), "FDPSF": (kernel.origin, "")}
    cards |= {NODES_CARD: (nodes, "")} if nodes else {}
    record = {"psf": kernel.origin} | ({"positions": nodes} if nodes else {})
    if kernel.is_grid:
        record["field"] = "x".join(str(pixels.image.shape[axis]) for axis in pixels.image.plane_axes)
        cards[FIELD_CARD] = record["field"], "rows and columns of the grid's image"
    if pixels.scale.matrix is not None:
        for number, size in enumerate(np.hypot(*pixels.scale.matrix), 1):
            cards |= {f"CDELT{number}": (size, "the size of a pixel"), f"CUNIT{number}": ("deg", "")}
    like = ImageFile(job.target, values, axes, voxel=voxel)
    with atomic.drafting(job.target, policy) as draft:
        registry.write(draft, Output(job.target, like, values, record, {0: Amendment(cards)}))


def _plot(job: Job, image: Observed | None, planes: Planes, index: Index, kernel: Kernel) -> bytes:
    from ...plotting import canvas
    from ...plotting.psf import portrait

    frame = None if image is None else _in_memory(planes.frame(image.data, index))
    stars = kernel.stars if image is not None and isinstance(image.data, np.ndarray) else None
    title = f"{job.target.name}: {kernel.origin}"
    return canvas.png(functools.partial(portrait, title, _centred(kernel), kernel.is_grid, frame, stars))


def save(name: str | None, out: str, settings: Settings) -> Saved:
    """Write the PSF of the input with this name, or without one that of a model; and its plot, if one is asked for."""
    if not registry.known_format(Path(out)):
        raise ValueError(f"`out` {out}: {registry.UNKNOWN}")
    if name is not None and outputs.is_folder(Path(name)):
        raise ValueError(f"{name} is a folder; name one image")
    jobs, _ = outputs.jobs_of([Source.of(Path(name or out))], out, False, settings)
    outputs.refuse_clashes(jobs if name else [], outputs.files_of(jobs, None), settings, resumes=False)
    with companions.naming(name or "the model"):
        image = _opened(jobs[0], settings) if name else _stand_in(settings)
        observed = observed_file(
            image, settings if is_searched(image, settings) else dataclasses.replace(settings, light="encoded"), True
        )
        holds_grids = registry.format_of(jobs[0].target).has_parts and len(observed.planes.indices) == 1
        found = model(observed, checks.worker_count(None), may_vary=holds_grids)
        pixels, planes, kernels = PixelSize(image, settings.pixel_scale), observed.planes, _kernels(found)
        values, axes = _array(image, planes, kernels)
    policy: atomic.Policy = "replace" if settings.overwrite else "refuse"
    index = planes.indices[len(kernels) // 2]
    _write(job := jobs[0], values, axes, pixels, kernels[index], policy)
    if job.plot:
        shown = None if observed.kernel_of else found.linear
        atomic.publish(job.plot, _plot(job, shown, planes, index, kernels[index]), policy)
    distinct = dict.fromkeys(kernels.values())
    widths = [full_width(each.values.mean((0, 1) if each.is_grid else ())) * planes.steps[-1] for each in distinct]
    warnings = {notice.code: notice for notice in found.warnings if notice.code != "extension-unused"}
    kind = registry.format_of(job.target)
    if (pixels.image.voxel and not kind.has_axes) or (pixels.scale.matrix is not None and kind is not registry.FITS):
        advice = "write .tif" if pixels.image.voxel else "write .fits"
        text = f"{job.target.name} cannot hold the pixels' size, so it suits only images with these pixels"
        warnings["part-left-out"] = Notice("part-left-out", text, Advice(advice))
    psfs = [(each.origin, width) for each, width in zip(distinct, widths, strict=True)]
    return Saved(values.shape, psfs, tuple(warnings.values()))
