"""What a file states of its kind and its encoding."""

import numpy as np

from ...observation.observed import Kind, Observed
from ...observation.planes import Planes
from ..formats import registry
from ..formats.fits import geometry
from ..formats.image_file import ImageFile
from ..settings import Settings


def _kind(image: ImageFile, settings: Settings) -> Kind:
    if settings.kind:
        return Kind(settings.kind)
    if image.header is not None:
        return Kind.TELESCOPE if geometry.scale_of(image).matrix is None else Kind.SKY
    return Kind.SPECIMEN if image.optics or "Z" in image.voxel or settings.names_optics else Kind.UNKNOWN


def as_stated(image: ImageFile, planes: Planes, settings: Settings) -> Observed:
    """The pixels, with no maps and no PSF yet."""
    is_other = image.header is not None or bool(image.colour_model)
    if is_other and settings.light == "linear":
        holds = f"its colours are {image.colour_model}" if image.colour_model else "a FITS image is linear already"
        raise ValueError(f"`light='linear'` decodes an sRGB picture, but {holds}; leave it out")
    is_picture_file = bool(image.native_to("picture")) and image.data.dtype == np.uint8
    is_srgb = settings.kind == "picture" if settings.kind else is_picture_file or None
    kind = _kind(image, settings)
    return Observed(
        registry.guarded(image.data),
        planes,
        kind=kind,
        is_srgb=False if is_other or kind is Kind.SPECIMEN else is_srgb,
        light=settings.light,
    )
