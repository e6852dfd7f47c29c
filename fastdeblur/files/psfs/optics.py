"""The PSF of each channel from the microscope's optics, as the settings and the file state them."""

import dataclasses
import functools
import math

from ...common.warnings import Advice, Notice, Notices
from ...observation.kernel import Kernel, shape_in
from ...observation.optics import kernel_of_optics
from ...observation.planes import Planes
from ...psf.models import microscope
from ...psf.models.microscope import Microscope
from ..formats.image_file import TRANSMITTED, UNNAMED, ImageFile, Optics, immersion_index
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import Blurs


def _planes(image: ImageFile) -> Planes:
    """An axis without a name is depth, unless a later one is."""
    stacked = image.stacking_axes
    deep = [axis for axis in stacked if image.axes[axis] == "Z"] or [a for a in stacked if image.axes[a] == UNNAMED]
    return image.planes((*deep[-1:], *image.plane_axes))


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


def _wavelengths(stated: tuple[Optics, ...], settings: Settings) -> dict[int, tuple[float, ...]]:
    """Those that are given, by channel: for all, for the ``channels`` that are picked, or for those that state none."""
    given, every = settings.wavelength or (), range(len(stated))
    unstated = [n for n in every if not stated[n].emission and stated[n].technique != TRANSMITTED]
    for channels in every, settings.channels or (), unstated:
        if len(given) == len(channels):
            return dict(zip(channels, given, strict=True))
    if len(given) > 1:
        advice = "; see `channel_axis`" * (len(stated) == 1)
        raise ValueError(f"`wavelength` has {len(given)} values, but the image has {len(stated)} channels{advice}")
    return dict.fromkeys(settings.channels or unstated or every, given[0]) if given else {}


def as_given(image: ImageFile, settings: Settings) -> ImageFile:
    """The image with the settings' NA, immersion and wavelengths in place of those that it states."""
    if not (image.optics and settings.names_optics):
        return image
    stated = image.optics_of(_planes(image))
    given = _wavelengths(stated, settings)
    immersion = immersion_index(settings.immersion) if isinstance(settings.immersion, str) else settings.immersion

    def of_channel(channel: int, own: Optics) -> Optics:
        excitation, emission = (own.excitation, *(given.get(channel) or [own.emission]))[-2:]
        return own._replace(
            na=settings.na or own.na, immersion=immersion or own.immersion, emission=emission, excitation=excitation
        )

    return dataclasses.replace(image, optics=tuple(map(of_channel, range(len(stated)), stated)))


def from_optics(pixels: PixelSize, settings: Settings) -> Blurs:
    """A stack gets a 3-D PSF, and a single plane the PSF in focus."""
    image = pixels.image
    if len(image.plane_axes) < 2:
        raise ValueError(f"a microscope's PSF is 2-D or 3-D, but the image has shape {image.shape}")
    planes = _planes(image)
    stated, voxel = image.optics_of(planes), pixels.voxel("ZYX"[-len(planes.axes) :], "the microscope's PSF")
    given = _wavelengths(stated, settings)

    @functools.cache
    def of_channel(channel: int) -> Kernel:
        scope, notes = _microscope(stated[channel], given.get(channel), settings)
        kernel = kernel_of_optics(scope, voxel, planes.shape, shape_in(settings.psf_shape, len(voxel)))
        return dataclasses.replace(kernel, warnings=notes + kernel.warnings)

    text = f"{len(given)} channels got the PSF of one wavelength"
    shared = Notice("optics-assumed", text, Advice("{wavelength} takes one for each, as in 461,520nm"))
    is_shared = len(given) > len(settings.wavelength or ())
    return Blurs(planes, lambda index: of_channel(planes.channel_of(index)), (shared,) if is_shared else ())
