"""An image of a file, with all that its metadata and the settings state, as an ``Observed``."""

import dataclasses

from ...common.warnings import Advice, Notice, Notices
from ...observation.observed import Observed, Search
from ...observation.planes import Index, Planes
from ..formats.image_file import TRANSMITTED, UNNAMED, ImageFile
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


def _copied(image: ImageFile, planes: Planes, settings: Settings) -> tuple[frozenset[Index], Notices]:
    """The planes of the channels that are not picked, or that the file gives no PSF for while it does for others."""
    optics, every = image.optics_of(planes), range(planes.channels)
    transmitted = [n for n in every if optics[n].technique == TRANSMITTED]
    notes = {
        n: Notice("transmitted-light", f"channel {n} is transmitted light, so it is copied as it is")
        for n in transmitted
    }
    if (
        any(each.emission for each in optics)
        and (settings.names_optics or not settings.names_psf)
        and not settings.wavelength
    ):
        for n in (n for n in every if not optics[n].emission and n not in notes):
            text = f"channel {n} states no emission wavelength, so it is copied as it is"
            notes[n] = Notice("kept-unchanged", text, Advice("pass its {wavelength} to restore it"))
    if settings.channels or len(notes) == len(every):
        notes = {}
    picked = settings.channels or [n for n in every if n not in notes]
    if max(picked) not in every:
        raise ValueError(f"`channels` names {max(picked)}, but the image's channels are numbered from 0 to {every[-1]}")
    return frozenset(index for index in planes.indices if planes.channel_of(index) not in picked), tuple(notes.values())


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
    copied, about_copied = _copied(image, planes, settings)
    return dataclasses.replace(
        as_stated(image, planes, settings),
        mask=maps.mask,
        weights=maps.weights,
        background=maps.background,
        is_deconvolved=is_done,
        copied=copied,
        kernel_of=kernel_of,
        search=Search(
            settings.measure_psf is True, settings.estimate_psf, settings.psf_grid, settings.psf_shape, blending
        ),
        notes=notes + maps.notes + about_copied,
    )
