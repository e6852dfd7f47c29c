"""The PSF of each plane of an input, as the settings or its metadata state it."""

import dataclasses
import functools

import numpy as np

from ...common.warnings import Advice, Notice, Notices
from ...observation.kernel import Kernel
from ...observation.planes import Index, Planes
from ...runtime import memory_cache
from .. import MAX_PIXELS, parsers
from ..formats import registry
from ..formats.fits import beams, geometry
from ..formats.image_file import UNNAMED, ImageFile, Source
from ..inputs import companions
from ..inputs.scale import PixelSize
from ..settings import Settings
from . import lattice
from .axes import from_array, in_depth
from .camera import from_camera_model
from .kernel import Blurs, from_profile, resized
from .measured import measured_file
from .optics import from_optics

_WAYS = (
    "pass `psf`, `fwhm` or `measure_psf`; for a microscope `na`, `wavelength` and `voxel`; "
    "or for a photograph `estimate_psf`"
)
NODES_CARD = "FDNODES"  #: of a saved grid, as `positions` takes them
FIELD_CARD = "FDFIELD"  #: the shape of the image that it describes
_DISTORTED = 0.05  # a beam that is wrong by this share of its width leaves visibly oval sources


def _at_stored_nodes(found: Blurs, stored: ImageFile, pixels: PixelSize, settings: Settings) -> Blurs:
    """A grid that ``fastdeblur psf`` saved says where its nodes are, in pixels of the size of its own."""
    if not (grid := found.kernel_of(found.planes.indices[0])).is_grid or not stored.native:
        return found
    if stored.header is not None:
        text, field = stored.header.get(NODES_CARD), stored.header.get(FIELD_CARD)
    else:
        text, field = map((registry.stored_record(stored.path, MAX_PIXELS) or {}).get, ("positions", "field"))
    steps = np.broadcast_to(pixels.steps_in(PixelSize(stored, settings.psf_pixel_scale), 2)[0], 2).tolist()
    shape = [pixels.image.shape[axis] for axis in pixels.image.plane_axes]
    if field and not settings.positions and not np.allclose(np.divide(parsers.shape(field), steps), shape, 0.02, 1):
        raise ValueError(
            f"its grid describes an image of {field} pixels, but this one of {shape[0]}x{shape[1]} covers another "
            "field; pass the nodes' `positions` in it, or `psf_pixel_scale` if it is binned"
        )
    if not text:
        return found
    axes = zip(parsers.positions(text), steps, strict=True)
    grid = dataclasses.replace(grid, nodes=tuple(tuple((at + 0.5) / step - 0.5 for at in axis) for axis, step in axes))
    return found._replace(kernel_of=lambda _: grid)


def _from_file(pixels: PixelSize, settings: Settings) -> Blurs:
    name = "psf" if settings.psf else "measure_psf"
    with companions.blaming(name, source := getattr(settings, name)):
        described = companions.described(source, settings, settings.psf_hdu, pixels.image)
        stored = companions.loaded(described)
        origin = f"{source.path.name}[{source.part}]" if source.part else source.path.name
        if settings.psf:
            if settings.channel_axis is not None and stored.axes[0] == "S":  # tifffile's default for 3 or 4 planes
                stored = stored.with_channels(0)
            found = from_array(*companions.grey(stored), stored, pixels, settings, origin)
            return _at_stored_nodes(found, stored, pixels, settings)
        values, axes, count, notes = memory_cache.shared(
            (measured_file, stored, settings.light, settings.psf_shape),
            lambda: measured_file(stored, settings),
            lambda _: stored.data.nbytes,
        )
        measured = dataclasses.replace(stored, data=values, axes=axes)
        found = from_array(values, axes, measured, pixels, settings, f"measured on {origin} ({count})")
        return found._replace(notes=notes + found.notes)


def _planes_for_widths(image: ImageFile, settings: Settings) -> tuple[Planes, Notices]:
    """Three widths blur in depth. Two on a z-stack are an ellipse, with a warning: in ``target`` they mean z, xy."""
    if (widths := settings.fwhm) and widths.depth:
        return in_depth(image, settings)
    planes, names = image.planes(), {image.axes[axis] for axis in image.stacking_axes}
    is_stack = "Z" in names or (UNNAMED in names and image.header is None)
    if not widths or widths.angular or widths.major == widths.minor or settings.angle is not None or not is_stack:
        return planes, ()
    first, second = (f"{width:g}{'um' * widths.metric}" for width in widths[:2])
    unit = "" if widths.metric else " pixels"
    text = f"`fwhm` was taken as an ellipse in each slice, {first}{unit} along x and {second} along y"
    advice = Advice("for a 3-D PSF give z, y and x: {fwhm}", fwhm=f"{first},{second},{second}")
    return planes, (Notice("psf-axes", text, advice),)


def _from_beam(pixels: PixelSize, settings: Settings) -> Blurs:
    image = pixels.image
    planes, notes = _planes_for_widths(image, settings)
    stated = [] if settings.fwhm else beams.of_planes(image)
    if not settings.fwhm and not stated:
        cards = [f"{name} = {image.header[name]!r}" for name in ("BMAJ", "BMIN", "BPA") if name in (image.header or ())]
        cause = f"its cards {', '.join(cards)} are no beam" if cards else "it has no beam (BMAJ) in its header"
        raise ValueError(f"{'no PSF was given' if image.header is None else cause}; {_WAYS}")

    def kernel_of(index: Index) -> Kernel:
        if settings.fwhm:
            return resized(from_profile(pixels, settings.fwhm, settings.angle or 0.0, settings.moffat), settings)
        if not (beam := stated[planes.indices.index(index) % len(stated)]).is_valid:
            raise ValueError("its BEAMS table has no beam for this plane")
        return resized(from_profile(pixels, beam, beam.angle, None), settings)

    if (settings.fwhm is None or settings.fwhm.angular) and pixels.scale.matrix is not None:
        notes = (Notice("pixel-scale", pixels.scale.doubt),) if pixels.scale.doubt else ()
        # An interferometer's beam is applied in the plane of its SIN projection, so there it is the same everywhere.
        is_uniform = stated and pixels.scale.world and "-SIN" in pixels.scale.world.wcs.ctype[0]
        shape = tuple(image.shape[axis] for axis in image.plane_axes)
        if not is_uniform and (change := geometry.distortion(pixels.scale, shape)) > _DISTORTED:
            text = (
                f"its pixels' shape on the sky changes by {change:.0%} across this wide field, but the beam is "
                "the centre's, so sources elsewhere come out oval"
            )
            notes += (Notice("wide-field", text, Advice("pass a grid of PSFs"), Advice("restore smaller parts")),)
    single = kernel_of(planes.indices[0]) if len(stated) < 2 else None
    return Blurs(planes, lambda index: single or kernel_of(index), notes)


def _states_optics(image: ImageFile) -> bool:
    return any(each.na for each in image.optics)


def states_a_psf(image: ImageFile) -> bool:
    """Whether its metadata give a beam or a microscope's optics."""
    return _states_optics(image) or bool(beams.of_planes(image))


def blurs_of(pixels: PixelSize, settings: Settings) -> Blurs:
    """From whichever source the settings name, which is not the image itself."""
    if settings.psf or isinstance(settings.measure_psf, Source):
        found = _from_file(pixels, settings)
    elif settings.motion or settings.disk:
        found = from_camera_model(pixels, settings)
    elif settings.names_optics or (not settings.fwhm and _states_optics(pixels.image)):
        found = from_optics(pixels, settings)
    else:
        found = _from_beam(pixels, settings)
    planes, blending = found.planes, (settings.interpolation, settings.model)

    @functools.cache
    def placed(kernel: Kernel) -> Kernel:
        if kernel.is_grid:
            kernel = dataclasses.replace(kernel, nodes=settings.positions or kernel.nodes, blending=blending)
        return lattice.kernel_on(kernel, planes.steps) if planes.is_mosaic else kernel

    return found._replace(kernel_of=lambda index: placed(found.kernel_of(index)))
