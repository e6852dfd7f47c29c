"""The PSF of a photograph: a streak or a disk that the settings describe, or an estimate from the picture."""

import functools
import threading

import numpy as np

from ...psf.estimate.estimation import estimate
from ...psf.models.camera import disk_psf, motion_psf
from ...tiles.large_image import middle
from ..inputs.pixel_maps import pixel_maps
from ..inputs.planes import Index, Planes
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import Blurs, Kernel, resized, shape_in

_ESTIMATED_SIDE = 4096  # of the part of a tiled image that is read


def _planes(pixels: PixelSize) -> Planes:
    if len(pixels.image.plane_axes) < 2:
        raise ValueError(f"a camera's blur is 2-D, but the image has shape {pixels.image.shape}")
    return Planes(pixels.image, pixels.image.plane_axes)


def from_camera_model(pixels: PixelSize, settings: Settings) -> Blurs:
    """``motion`` or ``disk``."""
    planes = _planes(pixels)
    if settings.disk:
        radius = float(np.mean(pixels.ellipse(settings.disk, 0.0, "the disk")[0]))
        kernel = Kernel(disk_psf(radius), None, f"disk of radius {radius:.5g} px")
    else:
        assert settings.motion is not None
        length, angle = float(np.mean(pixels.ellipse(settings.motion[0], 0.0, "the motion")[0])), settings.motion[1]
        kernel = Kernel(motion_psf(length, angle), None, f"motion of {length:.5g} px at {angle:.4g} deg")
    kernel = resized(kernel, settings)
    return Blurs(planes, lambda _: kernel)


def from_the_picture(pixels: PixelSize, settings: Settings) -> Blurs:
    """The colours of a picture share one estimate. Any other plane has its own.

    The estimate is made from the values that are restored, which are decoded only with ``light="linear"``. Decoding
    gives a better PSF if a camera made the blur, but a far worse one if software blurred the encoded values.
    """
    image, planes = pixels.image, _planes(pixels)
    mask, model = pixel_maps(image, planes, settings).mask, settings.estimate_psf

    def picture_of(index: Index) -> Index:
        return tuple(at for at, axis in zip(index, planes.outer, strict=False) if image.axes[axis] != "S")

    @functools.cache
    def of_picture(picture: Index) -> Kernel:
        indices = [index for index in planes.indices if picture_of(index) == picture]
        shape = tuple(map(min, *map(planes.shape_of, indices * 2)))
        box = middle(shape, max(shape) if isinstance(image.data, np.ndarray) else _ESTIMATED_SIDE)
        colours = np.stack([planes.frame(image.data, index)[box] for index in indices])
        if mask is not None:
            colours = np.ma.array(colours, mask=[planes.frame(mask, index)[box] != 0 for index in indices])
        found = estimate(colours, shape_in(settings, 2), model if isinstance(model, str) else "auto", 0)
        return Kernel(found.psf, None, f"estimated: {found.description}", warnings=found.warnings)

    lock = threading.Lock()  # the colours are asked for at once, and must wait for their one estimate

    def kernel_of(index: Index) -> Kernel:
        with lock:
            return of_picture(picture_of(index))

    return Blurs(planes, kernel_of)
