"""What a file states of its kind and its encoding."""

import io

import numpy as np

from ...common import light
from ...observation.observed import Kind, Observed
from ...observation.planes import Planes
from ..formats import registry
from ..formats.fits import geometry
from ..formats.image_file import ImageFile
from ..settings import Settings

_LINEAR_TOLERANCE = 0.05  # of the light of a middle grey


def _kind(image: ImageFile, settings: Settings) -> Kind:
    if settings.kind:
        return Kind(settings.kind)
    if image.header is not None:
        return Kind.TELESCOPE if geometry.scale_of(image).matrix is None else Kind.SKY
    return Kind.SPECIMEN if image.optics or "Z" in image.voxel or settings.names_optics else Kind.UNKNOWN


def _states_linear_values(image: ImageFile) -> bool:
    """By its colour profile, or else by a PNG's gamma."""
    if not (profile := image.display.get("icc_profile")):
        info = image.native_to("picture").get("info", {})
        return "srgb" not in info and round(info.get("gamma", 0), 1) == 1
    from PIL import Image, ImageCms

    try:
        grey = Image.new("RGB" if "S" in image.axes else "L", (1, 1), "gray")
        shown = ImageCms.profileToProfile(grey, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB")
    except ImageCms.PyCMSError:  # viewers ignore a profile that they cannot apply
        return False
    return bool(abs(light.to_linear(np.mean(np.asarray(shown)), 255) / 128 - 1) < _LINEAR_TOLERANCE)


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
        light="encoded" if settings.light == "auto" and _states_linear_values(image) else settings.light,
    )
