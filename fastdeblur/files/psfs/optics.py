"""The PSF of each channel from the microscope's optics, as the settings and the file state them."""

import dataclasses
import functools
import math

from ...common.warnings import Advice, Notice, Notices
from ...observation.kernel import Kernel, shape_in
from ...observation.optics import kernel_of_optics
from ...observation.planes import Index, Planes
from ...psf.models import microscope
from ...psf.models.microscope import Microscope
from ..formats.image_file import UNNAMED, ImageFile, Optics
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import Blurs


def _planes(image: ImageFile) -> tuple[Planes, int | None]:
    """The frames, and the axis of channels. An axis without a name is depth, unless a later one is."""
    stacked = image.stacking_axes
    deep = [axis for axis in stacked if image.axes[axis] == "Z"] or [a for a in stacked if image.axes[a] == UNNAMED]
    planes = image.planes((*deep[-1:], *image.plane_axes))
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
            text = "the file gives no pinhole in the sample's scale, so 1 Airy unit was assumed"
            notes.append(Notice("optics-assumed", text, Advice("see {pinhole}")))
    if settings.depth and scope.medium == scope.immersion:
        notes.append(Notice("option-ignored", "`depth` has no effect unless `medium` differs from the immersion"))
    return scope, tuple(notes)


def _transmitted(channel: int, ndim: int) -> Kernel:
    """A point, for the transmitted light that is often recorded beside fluorescence. No model here describes it."""
    text = f"channel {channel} is transmitted light, so it was not deblurred and may be smoothed"
    return Kernel.point(ndim, Notice("transmitted-light", text, Advice("use the input's")))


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
        kernel = kernel_of_optics(scope, voxel, planes.shape, shape_in(settings.psf_shape, len(voxel)))
        return dataclasses.replace(kernel, warnings=notes + kernel.warnings)

    def kernel_of(index: Index) -> Kernel:
        return of_channel(0 if axis is None else index[planes.outer.index(axis)])

    text = f"all {channels} channels got the PSF of one wavelength"
    shared = Notice("optics-assumed", text, Advice("{wavelength} takes one for each, as in 461,520nm"))
    is_shared = channels > 1 and settings.wavelength and len(given) == 1
    return Blurs(planes, kernel_of, (shared,) if is_shared else ())
