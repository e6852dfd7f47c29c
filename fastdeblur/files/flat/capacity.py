"""Whether a file is restored in tiles, and whether this machine can restore it at all."""

import math
import shutil
from collections.abc import Sequence
from pathlib import Path

from ...common import checks
from ...runtime import memory
from ..formats import registry
from ..formats.image_file import ImageFile, Source
from ..inputs import companions, pixel_maps
from ..job import Job
from ..settings import Settings

_LARGEST_WHOLE = 16384**2  # pixels; a larger image is tiled on every machine, so that its result is the same on all
_FRAMES_IN_A_SOLVE = 10  # with an unknown boundary
_COPIES_OF_THE_WHOLE = 4
_NEGLIGIBLE_BYTES = 1 << 27  # less than the process needs anyway, so tiles would save nothing
_PLANE_BYTES = 1 << 12  # of the findings that are kept for each plane, in tiles too
_PSF_BYTES = 64  # for each pixel of a PSF, which is held whole: its copies in float64, and its transform
_BEST_COMPRESSION = 10  # restored floats hardly compress, but blank parts do


def _size(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def check_psf(stored: ImageFile) -> None:
    """Refuse a PSF, a target or a field of stars that cannot be held in memory, before it is read."""
    if _PSF_BYTES * math.prod(stored.shape) > memory.usable_bytes():
        raise ValueError(f"its {_size(stored.shape)} pixels are too many for the memory; cut out a smaller part")


def check_companions(image: ImageFile, settings: Settings) -> None:
    """Refuse a file that a setting names if its header shows it to be too large. The error names that setting."""
    pixel_maps.check_sizes(image, settings)
    for name in ("psf", "measure_psf", "target"):
        if isinstance(source := getattr(settings, name), Source) and not source.is_own:
            with companions.blaming(name, source):
                hdu, like = (None, None) if name == "target" else (settings.psf_hdu, image)
                check_psf(companions.described(source, settings, hdu, like))


def check_planes(image: ImageFile) -> None:
    """Refuse an image with so many planes that their findings alone would fill the memory."""
    count = math.prod(length for length, name in zip(image.shape, image.axes, strict=True) if name not in "YX")
    if _PLANE_BYTES * count > memory.usable_bytes():
        raise ValueError(
            f"it declares {_size(image.shape)} pixels, and {count} planes are too many for the memory; split it"
        )


def check_disk(target: Path, images: Sequence[ImageFile]) -> None:
    """Refuse an output that cannot fit on its disk, however well it compresses."""
    needed = sum(math.prod(image.shape) * checks.float_type(image.data.dtype).itemsize for image in images)
    free = shutil.disk_usage(next(filter(Path.exists, target.resolve().parents))).free
    if needed > max(_BEST_COMPRESSION * free, _NEGLIGIBLE_BYTES):
        raise ValueError(
            f"it declares {_size(images[0].shape)} pixels, so {target.name} would take {needed / 1e9:.3g} GB, "
            f"and its disk has {free / 1e9:.3g} GB free"
        )


def _needed_bytes(image: ImageFile, settings: Settings) -> int:
    """About what restoring it whole would take."""
    depths = [length for length, name in zip(image.shape, image.axes, strict=True) if name in "ZQ"]
    is_deep = bool(settings.measure_psf or (settings.fwhm and settings.fwhm.depth))
    if settings.psf and depths:
        is_deep = sum(length > 1 for length in companions.described(settings.psf, settings, settings.psf_hdu).shape) > 2
    frame = math.prod(image.shape[axis] for axis in image.plane_axes) * (max(depths, default=1) if is_deep else 1)
    return (_FRAMES_IN_A_SOLVE * frame + _COPIES_OF_THE_WHOLE * math.prod(image.shape)) * checks.float_type(
        image.data.dtype
    ).itemsize


def wants_tiles(job: Job, image: ImageFile, settings: Settings) -> bool:
    """Whether the user asks for tiles, or the image is huge or would take over half of the memory."""
    if settings.tile or (needed := _needed_bytes(image, settings)) < _NEGLIGIBLE_BYTES:
        return bool(settings.tile)
    if not registry.takes_tiles(job.target) or not image.sliceable:
        return needed > memory.usable_bytes()
    return math.prod(image.shape) > _LARGEST_WHOLE or needed > memory.usable_bytes() / 2


def check_tiles(job: Job, image: ImageFile) -> None:
    """Refuse an output that cannot be written in parts, and an input that can neither be sliced nor loaded."""
    if not registry.takes_tiles(job.target):
        raise ValueError(
            f"it is restored in tiles, and {job.target.name} cannot be written so; write .fits, .tif, .npy or .zarr"
        )
    if not image.sliceable and _COPIES_OF_THE_WHOLE * 8 * math.prod(image.shape) > memory.usable_bytes():
        raise ValueError("it is too large for the memory, and cannot be read in parts; decompress it first")
