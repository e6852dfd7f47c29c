"""The PSF of a microscope, in the shape that a frame needs."""

import math
from collections.abc import Sequence

from ..psf.models import microscope
from ..psf.models.microscope import Microscope
from ..runtime import memory_cache
from .kernel import Kernel

#: How far a computed PSF reaches from its centre, in λ / NA across the axis and in Nyquist's steps along it.
_CONFOCAL_REACH = 8, 12
_WIDEFIELD_REACH = 48, 48  # it holds as much light in every plane, so up to this it spans the stack


def _shape(scope: Microscope, voxel: Sequence[float], frame: tuple[int, ...]) -> tuple[int, ...]:
    """A shape that holds the PSF's light, and is no larger than the frame can use."""
    across, along = _WIDEFIELD_REACH if scope.pinhole is None else _CONFOCAL_REACH
    depth = min(along * scope.nyquist[0] + scope.aberration, (frame[0] - 1) * voxel[0]) if len(frame) == 3 else 0
    width = min(across * scope.unit, _CONFOCAL_REACH[0] * scope.unit + (depth + scope.aberration) * scope.spread)
    reaches = (depth, width, width)[-len(frame) :]
    sides = zip(reaches, voxel, frame, strict=True)
    return tuple(2 * min(math.ceil(reach / size - 1e-9), n - 1) + 1 for reach, size, n in sides)


def kernel_of_optics(
    scope: Microscope, voxel: Sequence[float], frame: tuple[int, ...], shape: tuple[int, ...] | None = None
) -> Kernel:
    """3-D for a stack of the shape ``frame``, and in focus for a plane. ``voxel`` is in micrometres."""
    lengths = shape or _shape(scope, voxel, frame)
    values = memory_cache.shared(
        (microscope.sampled, scope, lengths, *voxel),
        lambda: microscope.sampled(scope, lengths, voxel),
        lambda made: made.nbytes,
    )
    origin = f"{scope}, on {' x '.join(f'{1000 * size:.4g}' for size in voxel)} nm"
    return Kernel(values, None, origin, warnings=microscope.undersampling(scope, voxel))
