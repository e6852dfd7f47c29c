"""Whether a picture's stored values were blurred, or the light that they encode."""

import math

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ..api.deblurrer import solved
from ..blurs.base import Blur
from ..common import light
from ..common.frame import busiest_windows
from ..psf.estimate.spectrum import GradientSpectrum
from ..psf.estimate.view import views_of
from ..tiles.large_image import Cutout

_RESTORED_SIDE = 256
_SPECTRUM_SIDE = 512
_MIN_PSF_SIZE = 50  # pixels that the spectrum resolves, whatever the PSF
#: A blur without zeros hardly shows its light. To decode wrongly then leaves more error than the input had; not to
#: decode only gains less.
_MIN_LEAD_OF_LIGHT = 0.03
_SHARE_WITHOUT_ZEROS = 0.95  # of the spectrum's misfit, which such a blur leaves
_SPECTRUM_WEIGHT = 0.5  # against the result, both as logarithms


def _share(image: np.ndarray, bad: np.ndarray, psf: np.ndarray) -> float:
    try:
        view = views_of(image[None], bad[None])[0]
    except ValueError:  # it is too small, flat or noise
        return 1.0
    return (
        GradientSpectrum(view, max(*psf.shape, _MIN_PSF_SIZE)).share(psf)
        if max(psf.shape) < min(image.shape) - 1
        else 1.0
    )


def _density(picture: np.ndarray) -> float:
    """How evenly the gradients are spread over the picture. Rings raise it."""
    sizes = scipy.ndimage.gaussian_gradient_magnitude(picture, 1) + 1e-12
    return float(np.sqrt(sizes).mean() ** 2 / sizes.mean())


def misfit_of_light(cutout: Cutout, blur: Blur, white: float, is_decoded: bool, workers: int) -> float:
    """In the wrong light it is higher: the zeros of the blur's spectrum are filled in, and the result rings."""
    usable = cutout.usable()
    first = cutout.image if not is_decoded else light.to_encoded(cutout.image, white)  # so both take the same windows
    box, wide = (busiest_windows(first, usable, side)[0] for side in (_RESTORED_SIDE, _SPECTRUM_SIDE))
    psf = blur.psf_in(box)
    options = {"center": psf.center, "penalty": "adaptive", "mask": ("auto", ~usable[box]), "fill": True}
    restored = solved(cutout.image[box], psf.values, workers=workers, **options).image.clip(0, white)
    share = _share(cutout.image[wide], ~usable[wide], psf.values) if usable.ndim == 2 else 1.0
    density = _density(light.to_encoded(restored, white) if is_decoded else restored)
    return (
        math.log(density)
        + _SPECTRUM_WEIGHT * math.log(share)
        + _MIN_LEAD_OF_LIGHT * (is_decoded and share > _SHARE_WITHOUT_ZEROS)
    )
