"""How much of a 2-D stack of stars is the light of nebulae and galaxies around them."""

import numpy as np
import scipy

from . import stamps
from .model import Profile, fade

_OWN_RADIUS = 1.0  # FWHM; within this the star outshines its surroundings
_BROAD_WIDTH = 0.5  # FWHM: the σ of the smoothing that leaves out spikes, rings and most of the noise


def confusion(values: np.ndarray, variance: np.ndarray, disagreement: np.ndarray, profile: Profile) -> np.ndarray:
    """The rms of the broad light in each pixel of the stack that is not the stars' own.

    The surroundings are as strong in the stack's odd part as in the even part, where they would pass for wings. A
    tail of coma is odd too, but all stars share it, and it is nowhere under the sky. So the odd part counts only as
    far as there is a ``disagreement`` between the stars, or one side is negative.
    """
    radii = profile.radii(stamps.offsets(n // 2 for n in values.shape))
    known, sigmas = np.isfinite(variance + np.flip(variance)) & (radii > _OWN_RADIUS), _BROAD_WIDTH * profile.widths
    light, unshared, noise = (
        scipy.ndimage.gaussian_filter(np.where(known, each, 0), sigmas) for each in (values, disagreement, variance)
    )
    doubt = np.abs(unshared) + 2 * np.maximum(-light, 0)
    odd = np.minimum(np.abs(light - np.flip(light)) / 2, np.maximum(doubt, np.flip(doubt)))
    excess = scipy.ndimage.gaussian_filter(odd**2 - noise / (2 * np.pi * sigmas.prod()), profile.widths)
    return np.sqrt(excess.clip(0) * (1 - fade(radii / (2 * _OWN_RADIUS), 0.5)))
