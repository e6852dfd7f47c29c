"""An image of a file, with all that its metadata and the settings state, as an ``Observed``."""

import dataclasses

from ...common.warnings import Notice, Notices
from ...observation.observed import Observed, Search
from ..formats.image_file import UNNAMED, ImageFile
from ..psfs.measured import measuring_planes
from ..psfs.selection import blurs_of, states_a_psf
from ..settings import Settings
from .encoding import as_stated
from .pixel_maps import pixel_maps
from .scale import PixelSize

_MAX_COLOURS = 4


def is_searched(image: ImageFile, settings: Settings) -> bool:
    """Whether only the image's own pixels can give its PSF."""
    return settings.psf_is_own or not (settings.names_psf or states_a_psf(image))


def observed_file(image: ImageFile, settings: Settings, may_search: bool = False) -> Observed:
    """Without ``may_search``, it raises if neither the settings nor the metadata give a way to the PSF."""
    if settings.beam or settings.lmax:
        raise ValueError("`beam` and `lmax` are for maps of the whole sky, and this is none; use `psf` or `fwhm`")
    is_done = settings.automatic and not settings.names_psf and "already-deconvolved" in (n.code for n in image.notes)
    notes: Notices
    if is_done or settings.psf_is_own or (may_search and is_searched(image, settings)):
        planes, kernel_of, notes = image.planes() if settings.estimate_psf else measuring_planes(image), None, ()
    else:
        planes, kernel_of, notes = blurs_of(PixelSize(image, settings.pixel_scale), settings)
    if set(image.axes) <= set("YX" + UNNAMED) and len(planes.indices) > _MAX_COLOURS >= planes.shape[-1]:
        raise ValueError(f"its shape {image.shape} looks like colour; pass `channel_axis=-1`, or 0 for planes")
    if not (settings.psf_grid or (settings.psf and kernel_of and kernel_of(planes.indices[0]).is_grid)):
        for name in filter(settings.is_set, ("positions", "interpolation", "model")):
            notes += (Notice("option-ignored", f"`{name}` has no effect, because the PSF is not a grid"),)
    maps, blending = pixel_maps(image, planes, settings), (settings.interpolation, settings.model)
    return dataclasses.replace(
        as_stated(image, planes, settings),
        mask=maps.mask,
        weights=maps.weights,
        background=maps.background,
        is_deconvolved=is_done,
        kernel_of=kernel_of,
        search=Search(
            settings.measure_psf is True, settings.estimate_psf, settings.psf_grid, settings.psf_shape, blending
        ),
        notes=notes + maps.notes,
    )
