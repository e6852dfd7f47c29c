"""The streak or the disk that the settings describe."""

import numpy as np

from ...observation.kernel import Kernel
from ...psf.models.camera import disk_psf, motion_psf
from ..inputs.scale import PixelSize
from ..settings import Settings
from .kernel import Blurs, resized


def from_camera_model(pixels: PixelSize, settings: Settings) -> Blurs:
    """``motion`` or ``disk``."""
    if len(pixels.image.plane_axes) < 2:
        raise ValueError(f"a camera's blur is 2-D, but the image has shape {pixels.image.shape}")
    if settings.disk:
        radius = float(np.mean(pixels.ellipse(settings.disk, 0.0, "the disk")[0]))
        kernel = Kernel(disk_psf(radius), None, f"disk of radius {radius:.5g} px")
    else:
        assert settings.motion is not None
        length, angle = float(np.mean(pixels.ellipse(settings.motion[0], 0.0, "the motion")[0])), settings.motion[1]
        kernel = Kernel(motion_psf(length, angle), None, f"motion of {length:.5g} px at {angle:.4g} deg")
    kernel = resized(kernel, settings)
    return Blurs(pixels.image.planes(), lambda _: kernel)
