"""The PSF of each channel from the microscope's optics, as the settings and the file state them."""

import functools
import math

import numpy as np

from ...common.warnings import Notice, Notices
from ...psf.models import microscope
from ...psf.models.microscope import Microscope
from ...runtime import memory_cache
from ..formats.image_file import UNNAMED, ImageFile, Optics
from ..inputs.planes import Index, Planes, stacking_axes
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import Blurs, Kernel, shape_in

#: How far a computed PSF reaches from its centre, in λ / NA across the axis and in Nyquist's steps along it. A
#: widefield PSF holds as much light in every plane, so it spans the stack, up to the most.
_CONFOCAL_REACH, _MOST_REACH = (8, 12), (48, 48)


def _planes(image: ImageFile) -> tuple[Planes, int | None]:
    """The frames, and the axis of channels. An axis without a name is depth, unless a later one is."""
    stacked = stacking_axes(image)
    deep = [axis for axis in stacked if image.axes[axis] == "Z"] or [a for a in stacked if image.axes[a] == UNNAMED]
    planes = Planes(image, (*deep[-1:], *image.plane_axes))
    named = [a for name in ("C", "S", UNNAMED) for a in planes.outer if image.axes[a] == name and image.shape[a] > 1]
    return planes, named[0] if named else None


def _microscope(stated: Optics, wavelength: tuple[float, ...] | None, settings: Settings) -> tuple[Microscope, Notices]:
    """One channel's optics. The settings replace what the file states."""
    na, notes = settings.na or stated.na, list[Notice]()
    emission = stated.emission and (min(stated.excitation or math.inf, stated.emission), stated.emission)
    needed = {"NA": (na, "`na=1.4`"), "emission wavelength": (wavelength or emission, "`wavelength='520nm'`")}
    if stated.technique not in ("", "confocal") and not settings.names_optics:
        raise ValueError(
            f"it was taken by {stated.technique}, whose PSF is neither a widefield nor a confocal one; "
            "pass `measure_psf` with a file of beads, or `fwhm`"
        )
    if missing := {name: example for name, (value, example) in needed.items() if not value}:
        raise ValueError(f"it states no {' or '.join(missing)}; pass that, as in {' '.join(missing.values())}")
    immersion = settings.immersion or stated.immersion
    scope = microscope.checked_microscope(
        na, wavelength or emission, immersion, settings.medium, settings.depth or 0.0, settings.pinhole
    )
    if settings.pinhole is None and stated.technique == "confocal":
        scope = scope._replace(pinhole=stated.pinhole / scope.airy_unit if stated.pinhole else 1.0)
        if not stated.pinhole:
            text = "the file gives no pinhole in the sample's scale, so 1 Airy unit was assumed; see `pinhole`"
            notes.append(Notice("optics-assumed", text))
    if settings.depth and scope.medium == scope.immersion:
        notes.append(Notice("option-ignored", "`depth` has no effect unless `medium` differs from the immersion"))
    return scope, tuple(notes)


def _shape(scope: Microscope, voxel: list[float], frame: tuple[int, ...]) -> tuple[int, ...]:
    """A shape that holds the PSF's light, and is no larger than the frame can use."""
    across, along = _MOST_REACH if scope.pinhole is None else _CONFOCAL_REACH
    depth = min(along * scope.nyquist[0] + scope.aberration, (frame[0] - 1) * voxel[0]) if len(frame) == 3 else 0
    width = min(across * scope.unit, _CONFOCAL_REACH[0] * scope.unit + (depth + scope.aberration) * scope.spread)
    reaches = (depth, width, width)[-len(frame) :]
    sides = zip(reaches, voxel, frame, strict=True)
    return tuple(2 * min(math.ceil(reach / size - 1e-9), n - 1) + 1 for reach, size, n in sides)


def _transmitted(channel: int, ndim: int) -> Kernel:
    """A point, for the transmitted light that is often recorded beside fluorescence. No model here describes it."""
    text = f"channel {channel} is transmitted light, so it was not deblurred and may be smoothed; use the input's"
    return Kernel(np.ones((1,) * ndim), None, "none", warnings=(Notice("transmitted-light", text),))


def from_optics(pixels: PixelSize, settings: Settings) -> Blurs:
    """A stack gets a 3-D PSF, and a single plane the PSF in focus."""
    image = pixels.image
    if len(image.plane_axes) < 2:
        raise ValueError(f"a microscope's PSF is 2-D or 3-D, but the image has shape {image.shape}")
    planes, axis = _planes(image)
    channels = 1 if axis is None else image.shape[axis] - (image.has_alpha and image.axes[axis] == "S")
    if len(given := settings.wavelength or (None,)) not in (1, channels):
        advice = "; see `channel_axis`" if axis is None else ""
        raise ValueError(f"`wavelength` has {len(given)} values, but the image has {channels} channels{advice}")
    stated = image.optics if len(image.optics) in (1, channels) else (Optics(),)
    voxel = pixels.voxel("ZYX"[-len(planes.axes) :], "the microscope's PSF")
    is_transmitted = [each.technique == "BrightField" for each in stated]

    @functools.cache
    def of_channel(channel: int) -> Kernel:
        if is_transmitted[channel % len(stated)] and not all(is_transmitted):
            return _transmitted(channel, len(voxel))
        scope, notes = _microscope(stated[channel % len(stated)], given[channel % len(given)], settings)
        shape = shape_in(settings, len(voxel)) or _shape(scope, voxel, planes.shape)
        values = memory_cache.shared(
            (microscope.sampled, scope, shape, *voxel),
            lambda: microscope.sampled(scope, shape, voxel),
            lambda v: v.nbytes,
        )
        origin = f"{scope}, on {' x '.join(f'{1000 * size:.4g}' for size in voxel)} nm"
        return Kernel(values, None, origin, warnings=notes + microscope.undersampling(scope, voxel))

    def kernel_of(index: Index) -> Kernel:
        return of_channel(0 if axis is None else index[planes.outer.index(axis)])

    text = f"all {channels} channels got the PSF of one wavelength; `wavelength` takes one for each, as in 461,520nm"
    is_shared = channels > 1 and settings.wavelength and len(given) == 1
    return Blurs(planes, kernel_of, (Notice("optics-assumed", text),) if is_shared else ())
