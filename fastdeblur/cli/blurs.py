"""Which axes of an input are blurred, and by which PSF in each plane."""

import dataclasses
import math
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..io import beams, geometry
from ..io.image_file import AXIS_NAMES, UNNAMED, ImageFile
from ..psf.measurement import Measured, measure
from ..runtime import memory_cache
from . import input_files
from .kernel import Kernel, Pixels, from_profile, from_values
from .pixel_files import pixel_files
from .planes import Index, Planes

_GRID_DEFAULTS = {"positions": None, "interpolation": "linear", "model": "source"}
_OUT_OF_FOCUS = 0.6  # of the highest peak
_DISTORTED = 0.05
_MEASURED_SIDE = {2: 4096, 3: 400}  # of the middle of an image that is not in memory


class Blurs(NamedTuple):
    """The frames, and for each its kernel. Making one may fail for a blank plane, which never needs it."""

    planes: Planes
    kernel_of: Callable[[Index], Kernel]
    notes: tuple[str, ...] = ()


def _others(image: ImageFile) -> list[int]:
    """The axes along which there are several planes, apart from colour."""
    return [axis for axis, name in enumerate(image.axes) if name not in "YXS" and image.shape[axis] > 1]


def _depth_axis(image: ImageFile, options: Namespace) -> tuple[int, tuple[str, ...]]:
    """The axis that a 3-D PSF blurs too, and a warning if the file gives it another meaning."""
    others = [
        axis
        for axis in _others(image)
        if options.channel_axis is None or axis != options.channel_axis % len(image.shape)
    ]
    for name in ("Z", UNNAMED):
        if named := [axis for axis in others if image.axes[axis] == name]:
            return named[-1], ()
    if len(others) != 1:
        raise ValueError(f"the PSF is 3-D, but the image has shape {image.shape} and axes {image.axes}, with no depth")
    return others[0], (
        f"the PSF is 3-D, so it mixes the planes of an axis that the file calls {AXIS_NAMES[image.axes[others[0]]]}",
    )


def _comes_to_a_focus(stack: np.ndarray) -> bool:
    """Whether the peaks of the planes rise to the middle and fall again, far more than seeing makes them differ."""
    peaks = stack.reshape(len(stack), -1).max(1) - np.median(stack[[0, -1]])
    best, slack = int(peaks.argmax()), 0.2 * peaks.max()
    rises = np.all(np.diff(peaks[: best + 1]) > -slack) and np.all(np.diff(peaks[best:]) < slack)
    return bool(rises and max(peaks[0], peaks[-1]) < _OUT_OF_FOCUS * peaks[best])


def _along(planes: Planes, axis: int, kernels: list[Kernel], origin: str, *notes: str) -> Blurs:
    note = f"each of the {len(kernels)} planes along axis {axis} has its own PSF from {origin}"
    return Blurs(planes, lambda index: kernels[index[planes.outer.index(axis)]], (note, *notes))


def _in_depth(image: ImageFile, options: Namespace, kernel: Kernel) -> tuple[Planes, Kernel, tuple[str, ...]]:
    """The frames for a kernel whose first axis is depth, and the kernel with its axes in their order."""
    depth, notes = _depth_axis(image, options)
    order = np.argsort([depth, *image.plane_axes])
    center = kernel.center and tuple(kernel.center[axis] for axis in order)
    turned = dataclasses.replace(kernel, values=kernel.values.transpose(order), center=center)
    return Planes(image, tuple(sorted((depth, *image.plane_axes)))), turned, notes


def _from_array(
    values: np.ndarray, axes: str, stored: ImageFile, pixels: Pixels, options: Namespace, origin: str
) -> Blurs:
    image, own = pixels.image, Pixels(stored, options.psf_pixel_scale)
    spare = tuple(axis for axis, name in enumerate(axes) if values.shape[axis] == 1 and name not in "YX")
    is_grid = values.ndim == 4 and math.prod(values.shape[:2]) > 1 and set(axes[:2]) == {UNNAMED}
    if not is_grid:
        values, axes = values.squeeze(spare), "".join(name for axis, name in enumerate(axes) if axis not in spare)
        order = sorted(range(len(axes)), key=lambda axis: (axes[axis] in "YX", axes[axis] == "Z"))
        values, axes = values.transpose(order), "".join(axes[axis] for axis in order)

    def kernel(part: np.ndarray) -> Kernel:
        return from_values(part, options.center, origin, pixels, own, is_grid)

    if values.ndim <= 2 or is_grid:
        if len(image.plane_axes) < min(values.ndim, 2):
            raise ValueError(f"the PSF is 2-D, but the image has shape {image.shape}")
        single = kernel(values)
        return Blurs(Planes(image, image.plane_axes[-min(values.ndim, 2) :]), lambda _: single)
    forced = None if options.channel_axis is None else options.channel_axis % len(image.shape)
    if forced is not None and stored.data.ndim == len(image.shape) == 3 and stored.shape[forced] == image.shape[forced]:
        values = np.moveaxis(stored.data, forced, 0)
    matching = [
        axis for axis in ([forced] if forced is not None else _others(image)) if image.shape[axis] == len(values)
    ]
    matching.sort(key=lambda axis: image.axes[axis] != axes[0])
    if values.ndim == 4 and matching:
        volumes = [_in_depth(image, options, kernel(part)) for part in values]
        return _along(volumes[0][0], matching[0], [each[1] for each in volumes], origin, *volumes[0][2])
    if values.ndim > 3:
        raise ValueError(f"it has shape {values.shape} and axes {axes}, which fit none of the image's {image.shape}")
    is_focused, is_all = _comes_to_a_focus(values), forced is not None and len(_others(image)) < 2
    if matching and (is_all or not is_focused):
        return _along(Planes(image, image.plane_axes), matching[0], [kernel(part) for part in values], origin)
    if is_all:
        raise ValueError(f"it has {len(values)} planes, but the image has {image.shape[forced or 0]} channels")
    planes, single, notes = _in_depth(image, options, kernel(values))
    if not is_focused and axes[0] != "Z":
        notes += (
            "the PSF is taken as 3-D, though it comes to no focus; for one PSF a plane it needs as many as the image",
        )
    return Blurs(planes, lambda _: single, notes)


def _measuring_planes(image: ImageFile) -> Planes:
    """Beads are measured in depth. The planes of a FITS cube are separate images."""
    deep = [
        axis
        for axis in _others(image)
        if image.axes[axis] == "Z" or (image.axes[axis] == UNNAMED and image.header is None)
    ]
    return Planes(image, tuple(sorted((*deep[-1:], *image.plane_axes))))


def _measured(frame: Any, mask: Any = None, shape: tuple[int, ...] | None = None) -> Measured:
    sides = (
        frame.shape if isinstance(frame, np.ndarray) else [_MEASURED_SIDE.get(len(frame.shape), 1)] * len(frame.shape)
    )
    box = tuple(
        slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n, side in zip(frame.shape, sides, strict=True)
    )
    try:
        found = measure(np.ma.array(frame[box], mask=False if mask is None else mask[box] != 0), shape)
    except ValueError as error:
        advice = ". If these planes are separate images, pass --channel-axis" if len(box) == 3 else ""
        raise ValueError(f"{error}{advice}") from error
    return found._replace(positions=found.positions + [run.start for run in box])


def _from_own_sources(image: ImageFile, options: Namespace) -> Blurs:
    planes = _measuring_planes(image)
    mask = pixel_files(image, planes, options).mask

    def kernel_of(index: Index) -> Kernel:
        psf, stars = _measured(planes.frame(image.data, index), planes.frame(mask, index))
        return Kernel(psf, tuple(n // 2 for n in psf.shape), f"measured on {len(stars)} of its sources", stars=stars)

    return Blurs(planes, kernel_of)


def _measured_file(stored: ImageFile) -> tuple[np.ndarray, str]:
    """The PSF of each of its frames, along the axes that those have."""
    values, axes = input_files.grey(stored)
    planes = _measuring_planes(grey := dataclasses.replace(stored, data=values, axes=axes, has_alpha=False))
    first = _measured(planes.frame(values, planes.indices[0])).psf
    psfs = [first, *(_measured(planes.frame(values, index), None, first.shape).psf for index in planes.indices[1:])]
    names = "".join(axes[axis] for axis in (*planes.outer, *planes.axes))
    return np.reshape(psfs, (*(grey.shape[axis] for axis in planes.outer), *first.shape)), names


def _from_file(pixels: Pixels, options: Namespace) -> Blurs:
    name = "psf" if options.psf else "measure_psf"
    with input_files.blaming(name, source := getattr(options, name)):
        described = input_files.described(source, options, options.psf_hdu, pixels.image)
        stored, origin = input_files.loaded(described), source.path.name + f"[{source.part}]" * bool(source.part)
        if options.psf:
            return _from_array(*input_files.grey(stored), stored, pixels, options, origin)
        values, axes = memory_cache.shared(
            (_measured_file, stored), lambda: _measured_file(stored), lambda _: stored.data.nbytes
        )
        return _from_array(
            values, axes, dataclasses.replace(stored, data=values), pixels, options, f"measured on {origin}"
        )


def _from_beam(pixels: Pixels, options: Namespace) -> Blurs:
    image, notes = pixels.image, tuple[str, ...]()
    planes, stated = Planes(image, image.plane_axes), [] if options.fwhm else beams.of_planes(image)
    if not options.fwhm and not stated:
        raise ValueError("it has no beam (BMAJ) in its header; pass --psf, --fwhm or --measure-psf")

    def kernel_of(index: Index) -> Kernel:
        if options.fwhm:
            return from_profile(pixels, options.fwhm, options.angle or 0.0, options.moffat)
        if not (beam := stated[planes.indices.index(index) % len(stated)]).is_valid:
            raise ValueError("its BEAMS table has no beam for this plane")
        return from_profile(pixels, beam, beam.angle, None)

    if (stated or options.fwhm.angular) and pixels.scale.matrix is not None:
        notes = (pixels.scale.doubt,) * bool(pixels.scale.doubt)
        # An interferometer's beam is applied in the plane of its SIN projection, so there it is the same everywhere.
        is_uniform = stated and pixels.scale.world and "-SIN" in pixels.scale.world.wcs.ctype[0]
        if not is_uniform and (change := geometry.distortion(pixels.scale, planes.shape)) > _DISTORTED:
            notes += (
                f"its pixels' shape on the sky changes by {change:.0%} across this wide field, but the beam is "
                "the centre's, so sources elsewhere come out oval; pass a grid of PSFs, or restore smaller parts",
            )
    single = kernel_of(planes.indices[0]) if len(stated) < 2 else None
    return Blurs(planes, lambda index: single or kernel_of(index), notes)


def blurs_of(pixels: Pixels, options: Namespace) -> Blurs:
    """From whichever source the options name."""
    if options.beam or options.lmax:
        raise ValueError("--beam and --lmax are for maps of the whole sky, and this is none; use --psf or --fwhm")
    if options.psf or options.measure_psf:
        found = _from_file(pixels, options)
    else:
        found = _from_beam(pixels, options) if options.measure_psf is None else _from_own_sources(pixels.image, options)
    planes, image = found.planes, pixels.image
    if set(image.axes) <= set("YX" + UNNAMED) and len(planes.indices) > 4 >= planes.shape[-1]:
        raise ValueError(f"its shape {image.shape} looks like colour; pass --channel-axis -1, or 0 for planes")
    if options.psf and found.kernel_of(planes.indices[0]).is_grid:
        return found
    unused = [name for name, default in _GRID_DEFAULTS.items() if getattr(options, name) != default]
    return found._replace(
        notes=found.notes + tuple(f"--{name} has no effect, because the PSF is not a grid" for name in unused)
    )
