"""``light="linear"``: an sRGB picture as the light that it records."""

import dataclasses
import functools

import numpy as np

from ...common import checks, light
from ...pipeline.prepare import LEAST_FILL_VALUE
from ..formats.image_file import ImageFile
from ..settings import Settings
from .planes import Mapped

_BRIGHTEST = 4  # in units of white; above the overshoots of an earlier restoration


def is_picture(image: ImageFile) -> bool:
    """Whether it holds sRGB values: it is RGB, or an 8-bit PNG or JPEG; and it comes from no microscope."""
    dtype = np.dtype(image.data.dtype)
    is_rgb = "S" in image.axes and dtype in (np.uint8, np.uint16) and not image.optics and len(image.axes) == 3
    return not image.colour_model and (is_rgb or (bool(image.native_to("picture")) and dtype == np.uint8))


def white_level(image: ImageFile, settings: Settings) -> float | None:
    """The value of white if the image is to be decoded, and otherwise None."""
    if settings.light == "encoded" or (settings.light == "auto" and not is_picture(image)):
        return None
    if image.header is not None or image.colour_model:
        holds = f"its colours are {image.colour_model}" if image.colour_model else "a FITS image is linear already"
        raise ValueError(f"`light='linear'` decodes an sRGB picture, but {holds}; leave it out")
    if (dtype := np.dtype(image.data.dtype)).kind in "iu" and (dtype.kind == "i" or dtype.itemsize > 2):
        raise ValueError(f"`light='linear'` needs uint8, uint16, or floats with white at 1, but it holds {dtype}")
    return light.white_of(dtype)


def _linear(values: np.ndarray, white: float) -> np.ndarray:
    if white == 1 and (peak := values.max(where=values < LEAST_FILL_VALUE, initial=0)) > _BRIGHTEST:
        raise ValueError(
            f"`light='linear'` takes 1 for white in floats, but its values reach {peak:.4g}; "
            "divide them by their white level, such as 255, or store them as uint8 or uint16"
        )
    return light.to_linear(values, white)


def decoded(image: ImageFile, settings: Settings) -> ImageFile:
    """The image with the values that are restored."""
    if (white := white_level(image, settings)) is None:
        return image
    decode, data = functools.partial(_linear, white=white), image.data
    values = (
        decode(data)
        if isinstance(data, np.ndarray)
        else Mapped(data, decode, image.shape, checks.float_type(data.dtype))
    )
    return dataclasses.replace(image, data=values)
