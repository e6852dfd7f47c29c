"""What an input holds, before its pixels are read: a whole sky, or the flat images to restore."""

import dataclasses
from pathlib import Path

from ...common import checks
from ...common.warnings import Notice
from ..flat import capacity, leftovers
from ..formats import registry
from ..formats.fits import sky_maps
from ..formats.image_file import ImageFile
from ..job import Job
from ..settings import Settings


def described(path: Path, max_pixels: int, part: str | None) -> ImageFile | sky_maps.SkyFile:
    """An image, or else a HEALPix table."""
    try:
        return registry.describe(path, max_pixels, part)
    except ValueError:
        if registry.known_format(path) is registry.FITS and (table := sky_maps.read_healpix(path, max_pixels, part)):
            return table
        raise


def named_part(job: Job, settings: Settings) -> str | None:
    """The part that the input's name or ``hdu`` chooses."""
    return job.source.part or (settings.hdu if registry.known_format(job.source.path) is registry.FITS else None)


def keeps_format(job: Job) -> bool:
    """Whether the output has the input's format, or the one that stands in for a microscope's own."""
    return registry.format_of(job.source.path).written_as is registry.format_of(job.target)


def opened(job: Job, settings: Settings) -> ImageFile | sky_maps.SkyFile:
    """The input, without its pixels. A whole sky in the CAR projection counts as flat if its PSF is in pixels."""
    image = described(job.source.path.absolute(), settings.max_pixels, named_part(job, settings))
    if isinstance(image, sky_maps.SkyFile):
        return image
    if settings.channel_axis is not None:
        image = image.with_channels(checks.axis(settings.channel_axis, len(image.shape)))
    if settings.voxel:
        image = dataclasses.replace(image, voxel={**image.voxel, **settings.voxel})
    in_pixels = settings.names_psf and not settings.beam and not (settings.fwhm and settings.fwhm.angular)
    if not in_pixels and (sky := sky_maps.read_plate_carree(image)):
        return sky
    capacity.check_planes(image)
    return image


def has_parts(job: Job, settings: Settings, whole: ImageFile) -> bool:
    """Whether the file's own list of images decides what is restored."""
    return bool(whole.parts) and named_part(job, settings) is None


def _split(job: Job, settings: Settings, whole: ImageFile | sky_maps.SkyFile) -> list[Job]:
    if isinstance(whole, sky_maps.SkyFile) or not has_parts(job, settings, whole):
        return [job]
    parts = whole.parts if keeps_format(job) else whole.parts[:1]
    return [job._replace(source=job.source._replace(part=part)) for part in parts]


def image_jobs(job: Job, settings: Settings) -> list[Job]:
    """A job for each image that is restored: all of the file's, unless one is named or the output has another format.

    An unreadable input stays one job, and its worker reports the cause.
    """
    try:
        return _split(job, settings, opened(job, settings))
    except (ValueError, OSError):
        return [job]


def is_tiled(job: Job, settings: Settings) -> bool:
    """Whether a job is restored in tiles. For an unreadable input it is False, and its worker reports the cause."""
    try:
        images = (opened(each, settings) for each in image_jobs(job, settings))
        return any(isinstance(image, ImageFile) and capacity.wants_tiles(job, image, settings) for image in images)
    except (ValueError, OSError):
        return False


def checked_images(job: Job, settings: Settings, whole: ImageFile) -> list[ImageFile]:
    """The images to restore, checked against this machine, and with warnings about the rest of the file."""
    found = [whole if each is job else opened(each, settings) for each in _split(job, settings, whole)]
    if len(images := [image for image in found if isinstance(image, ImageFile)]) < len(found):
        raise ValueError("it holds both flat images and whole skies; name one, as in name.fits[HDU]")
    capacity.check_disk(job.target, images)
    for image in images:
        capacity.check_companions(image, settings)
    rest = leftovers.of_file(whole, images, job.target)
    for name, source in (("hdu", job.source), ("psf_hdu", settings.psf)):
        if (
            source
            and settings.is_set(name)
            and (source.held or registry.known_format(source.path) is not registry.FITS)
        ):
            text = f"`{name}` has no effect, because {source.path.name} is not FITS; name a series as in name.tif[1]"
            rest += (Notice("option-ignored", text),)
    return [dataclasses.replace(i, notes=(*i.notes, *rest, *leftovers.of_image(i, job.target))) for i in images]
