"""Whether a file is restored in tiles, and whether it can be."""

import math
from argparse import Namespace

from ...common import checks
from ..formats import registry
from ..formats.image_file import ImageFile
from ...runtime import memory
from ..inputs import companions
from ..runs.outputs import Job

_LARGEST_WHOLE = 16384**2
_FRAMES, _COPIES = 10, 4  # that a solve with an unknown boundary holds; and of the whole array
_NEGLIGIBLE_BYTES = 1 << 27


def _can_be_written(job: Job) -> bool:
    is_packed = job.target.name.lower().endswith((".gz", ".bz2", ".fz"))
    return registry.format_of(job.target) not in ("png", "jpeg") and not is_packed


def _needed_bytes(image: ImageFile, options: Namespace) -> int:
    """About what restoring it whole would take."""
    depths = [length for length, name in zip(image.shape, image.axes, strict=True) if name in "ZQ"]
    is_deep = options.measure_psf is not None
    if options.psf and depths:
        is_deep = sum(length > 1 for length in companions.described(options.psf, options, options.psf_hdu).shape) > 2
    frame = math.prod(image.shape[axis] for axis in image.plane_axes) * (max(depths, default=1) if is_deep else 1)
    return (_FRAMES * frame + _COPIES * math.prod(image.shape)) * checks.float_type(image.data.dtype).itemsize


def wants_tiles(job: Job, image: ImageFile, options: Namespace) -> bool:
    """Whether the user asks for tiles, or the image is huge or would take over half of the memory."""
    if options.tile or (needed := _needed_bytes(image, options)) < _NEGLIGIBLE_BYTES:
        return bool(options.tile)
    if not _can_be_written(job) or not image.sliceable:
        return needed > memory.usable_bytes()
    return math.prod(image.shape) > _LARGEST_WHOLE or needed > memory.usable_bytes() / 2


def check_tiles(job: Job, image: ImageFile) -> None:
    """Refuse an output that cannot be written in parts, and an input that neither slices nor fits."""
    if not _can_be_written(job):
        raise ValueError(
            f"it is restored in tiles, and {job.target.name} cannot be written so; write .fits, .tif, .npy or .zarr"
        )
    registry.check_writable(job.target, image)
    if not image.sliceable and _COPIES * 8 * math.prod(image.shape) > memory.usable_bytes():
        raise ValueError("it is too large for the memory, and cannot be read in parts; decompress it first")
