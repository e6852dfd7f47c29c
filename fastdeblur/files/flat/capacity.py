"""Whether a file is restored in tiles, and whether it can be."""

import math

from ...common import checks
from ...runtime import memory
from ..formats import registry
from ..formats.image_file import ImageFile
from ..inputs import companions
from ..job import Job
from ..settings import Settings

_LARGEST_WHOLE = 16384**2  # pixels; a larger image is tiled on every machine, so that its result is the same on all
_FRAMES, _COPIES = 10, 4  # the frames that a solve with an unknown boundary holds, and the copies of the whole array
_NEGLIGIBLE_BYTES = 1 << 27  # less than the process needs anyway, so tiles would save nothing


def _needed_bytes(image: ImageFile, settings: Settings) -> int:
    """About what restoring it whole would take."""
    depths = [length for length, name in zip(image.shape, image.axes, strict=True) if name in "ZQ"]
    is_deep = bool(settings.measure_psf)
    if settings.psf and depths:
        is_deep = sum(length > 1 for length in companions.described(settings.psf, settings, settings.psf_hdu).shape) > 2
    frame = math.prod(image.shape[axis] for axis in image.plane_axes) * (max(depths, default=1) if is_deep else 1)
    return (_FRAMES * frame + _COPIES * math.prod(image.shape)) * checks.float_type(image.data.dtype).itemsize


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
    if not image.sliceable and _COPIES * 8 * math.prod(image.shape) > memory.usable_bytes():
        raise ValueError("it is too large for the memory, and cannot be read in parts; decompress it first")
