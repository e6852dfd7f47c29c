"""What a model of the scene and the noise says about λ, whichever geometry it was fitted in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.decision import Noise
from ..common.result import Curve
from ..common.warnings import Notices

#: A fit with this many degrees of freedom for each PSF area in the image raises the noise about twofold at worst. Half
#: as many leave a fifth more error; twice as many amplify a wrong boundary or PSF up to threefold.
SAFE_DOF_PER_PSF = 4
_MAX_GROWTH = 3.5  # of the variance beyond the safe λ that is believed to be detail; at half, photographs fail
_MAX_GROWTH_IF_NOISE_FREE = 2.0
_MAX_BACKGROUND_VARIANCE = 3.0  # over the model's noise; stars, galaxies and stacks reach 2.2, and radio maps 6


@dataclass(eq=False)
class Estimate:
    """For one frame; or for a stack, with an array in each field. Subclasses fill in the methods."""

    best: Any  #: the λ of least expected error
    safe: Any  #: a λ that sharpens moderately whatever the data are
    sigma: Any
    noise_free: Any = np.False_
    smoothed_noise: Any = np.False_  #: whether the model took noise that the PSF has smoothed for detail
    psf_too_wide: Any = np.False_  #: whether it took detail that the PSF cannot pass for noise
    has_bright_sources: Any = np.False_  #: whether most of the detail is in sources that the model left out
    #: The width that the PSF's passband implies, over the FWHM of its core; above 1 for camera shake.
    spread: float = 1.0
    criterion: str = "expected error"
    warnings: Notices = ()

    @property
    def undecided(self) -> Any:
        """Whether ``best`` is unreliable."""
        return self.smoothed_noise | self.psf_too_wide

    def noise(self, lam: Any, gain: float | None = None) -> Noise:
        """The noise levels at this λ. A target's noise ``gain`` replaces that of the Tikhonov filter."""
        return Noise(self.sigma)

    def noise_colour(self) -> tuple[float, float]:
        """For one frame: the correlated part's share of the noise's power at the lowest frequencies, and its k."""
        return 0.0, 0.0

    def widening(self, lam: Any) -> Any:
        """The FWHM of a restored point source over the PSF's; or 1 where that is surely too small to matter."""
        return 1.0

    def curve(self, lam: Any) -> Curve | None:
        """The criterion around this λ, for one frame."""
        return None


def amplifies_smoothed_noise(growth: Any, is_flat: Any, noise_free: Any, background: Any, explained: Any) -> Any:
    """Whether the detail that the best λ would restore is really noise that the PSF has smoothed.

    Such detail has a flat spectrum, so it makes the result's variance ``growth`` times that at the safe λ. Point
    sources have a flat spectrum too, but the ``background`` variance between them is ``explained`` by the noise.
    """
    is_flat = is_flat | (growth > np.where(noise_free, _MAX_GROWTH_IF_NOISE_FREE, _MAX_GROWTH))
    return is_flat & (background > _MAX_BACKGROUND_VARIANCE * explained)
