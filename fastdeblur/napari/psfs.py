"""The PSF of a layer, from another layer or from a microscope's optics. ``None`` leaves it to ``restore``."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..psf.models import microscope
from .frames import Frames

#: How far a computed PSF reaches from its centre, in wavelength / NA across the axis and in wavelength / NA² along
#: it. A widefield PSF holds as much light in every plane, so it has to be large.
_CONFOCAL_REACH, _WIDEFIELD_REACH = (8, 8), (48, 48)
_MOST_VALUES = 1 << 26  # in a layer that is taken for a PSF
_SAME_STEP = 0.02  # relative


class Blur(NamedTuple):
    """A PSF, where it came from, and the warnings about it."""

    psf: Any
    origin: str
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FromLayer:
    """An image of the PSF. ``voxel`` and ``image_voxel`` are the two layers' steps, with 0 where they are unknown."""

    name: str
    data: Any
    rgb: bool = False
    voxel: tuple[float, ...] = ()
    image_voxel: tuple[float, ...] = ()

    def blur(self, frames: Frames) -> Blur:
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
        return Blur(values, f"the layer “{self.name}”", (mismatch,) if differs else ())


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

    def _shape(self, frame: tuple[int, ...], voxel: tuple[float, ...]) -> tuple[int, ...]:
        """A shape that holds the PSF's light, and is no larger than the frame can use."""
        unit, is_hazy = self.wavelength / self.na, self.pinhole is None and len(frame) == 3
        across, along = _WIDEFIELD_REACH if is_hazy else _CONFOCAL_REACH
        reaches = (along * unit / self.na, across * unit, across * unit)[-len(frame) :]
        sides = zip(reaches, voxel, frame, strict=True)
        return tuple(2 * min(math.ceil(reach / step), length - 1) + 1 for reach, step, length in sides)

    def blur(self, frames: Frames) -> Blur:
        """Compute it: in 3-D for a stack, and otherwise in the plane of focus."""
        voxel = self.voxel[-len(frames.axes) :]
        if not all(voxel):
            raise ValueError("the layer has no scale, so enter the voxel size")
        # Not ``microscope_psf``, whose warnings could be had only by ``catch_warnings``, which is not thread-safe.
        scope = microscope.checked_microscope(
            self.na, self.wavelength, self.immersion, self.medium, self.depth, self.pinhole
        )
        psf = microscope.sampled(scope, self._shape(frames.on_axes(frames.shape), voxel), voxel)
        kind = "widefield" if self.pinhole is None else "confocal"
        steps = " × ".join(f"{1000 * step:.4g}" for step in voxel)
        origin = f"a {kind} microscope of NA {self.na:g} at {1000 * self.wavelength:.4g} nm, with steps of {steps} nm"
        return Blur(psf, origin, microscope.undersampling(scope, voxel))


PSFSource = FromLayer | FromOptics | None
