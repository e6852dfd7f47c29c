"""A frame of a layer as an ``Observed``, with the PSF from another layer or from a microscope's optics."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.warnings import Notice
from ..observation.arrays import observed_array
from ..observation.kernel import Kernel
from ..observation.observed import Kind, Observed
from ..observation.optics import kernel_of_optics
from ..psf.models import microscope
from .frames import Frames

_MOST_VALUES = 1 << 26  # in a layer that is taken for a PSF
_SAME_STEP = 0.02  # relative


@dataclass(frozen=True, eq=False)
class FromLayer:
    """An image of the PSF. ``voxel`` and ``image_voxel`` are the two layers' steps, with 0 where they are unknown."""

    name: str
    data: Any
    rgb: bool = False
    voxel: tuple[float, ...] = ()
    image_voxel: tuple[float, ...] = ()

    def kernel(self, frames: Frames) -> Kernel:
        """Read it, and check that it suits the frames."""
        if math.prod(self.data.shape) > _MOST_VALUES:
            raise ValueError(f"the layer “{self.name}” is too large for a PSF; crop it around its centre")
        values = np.asarray(self.data, float)
        values = values[..., :3].mean(-1) if self.rgb else values
        while values.ndim > len(frames.axes) and len(values) == 1:
            values = values[0]
        if values.ndim != len(frames.axes):
            advice = {2: "set the depth axis to none, or choose a 3-D PSF", 3: "choose a depth axis, or a 2-D PSF"}
            raise ValueError(
                f"the PSF “{self.name}” is {values.ndim}-D, but the frames are {len(frames.axes)}-D; "
                + advice.get(values.ndim, "choose another layer")
            )
        steps = zip(self.voxel[::-1], frames.on_axes(self.image_voxel)[::-1] if self.image_voxel else (), strict=False)
        differs = any(own and other and not math.isclose(own, other, rel_tol=_SAME_STEP) for own, other in steps)
        mismatch = "the PSF's layer has another scale than the image, and was used pixel for pixel without resampling"
        return Kernel(values, None, f"the layer “{self.name}”", warnings=(Notice("pixel-scale", mismatch),) * differs)


@dataclass(frozen=True)
class FromOptics:
    """The arguments of ``microscope_psf``. Lengths are in micrometres, and ``voxel`` is (z, y, x)."""

    na: float
    wavelength: float
    voxel: tuple[float, ...]
    immersion: str | None = None
    medium: str | None = None
    depth: float = 0.0
    pinhole: float | None = None

    def kernel(self, frames: Frames) -> Kernel:
        """Compute it: in 3-D for a stack, and otherwise in the plane of focus."""
        voxel = self.voxel[-len(frames.axes) :]
        if not all(voxel):
            raise ValueError("the layer has no scale, so enter the voxel size")
        scope = microscope.checked_microscope(
            self.na, self.wavelength, self.immersion, self.medium, self.depth, self.pinhole
        )
        return kernel_of_optics(scope, voxel, frames.on_axes(frames.shape))


PSFSource = FromLayer | FromOptics | None


def observed_frame(frames: Frames, values: np.ndarray, source: PSFSource) -> Observed:
    """Of what ``frames.read`` gave. Without a ``source``, the PSF is left to be found."""
    kernel = source.kernel(frames) if source else None
    kind, light = ("picture", "auto") if frames.is_picture else (None, "encoded")
    observed = observed_array(
        values, kernel and kernel.values, channel_axis=frames.channel_axis, kind=kind, light=light
    )
    if kernel is None:
        return observed
    is_specimen = isinstance(source, FromOptics)
    return dataclasses.replace(
        observed, kernel_of=lambda _: kernel, kind=Kind.SPECIMEN if is_specimen else observed.kind
    )
