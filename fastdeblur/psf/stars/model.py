"""The model of the PSF: an elliptical Moffat profile, and a table of what the stars add to it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from . import stamps
from .variation import Variation

_MOST_FITTED_PIXELS = 15_000  # of the core, and again of the wings; this bounds the time
_PROFILE_ERROR = 0.03  # the share by which a real PSF departs from the profile, so that the wings count beside the core
_SOFTNESS = (1e-3, 0.9)  # 1 / β: from a Gaussian to the heaviest wings that have a finite flux


class Profile(NamedTuple):
    """A Moffat profile of height 1. ``root`` turns an offset in pixels into one in FWHM, and ``softness`` is 1 / β."""

    root: np.ndarray
    softness: float

    @property
    def widths(self) -> np.ndarray:
        """The FWHM of the ellipse's extent along each axis."""
        return np.linalg.norm(np.linalg.inv(self.root), axis=1)

    def radii(self, at: np.ndarray) -> np.ndarray:
        """The distances of these offsets from the centre, in FWHM."""
        return np.linalg.norm(at @ self.root.T, axis=-1)

    def of_squares(self, squares: np.ndarray) -> np.ndarray:
        """The profile at these squared distances in FWHM."""
        return np.exp(np.log1p(4 * (2**self.softness - 1) * squares) / -self.softness)

    def __call__(self, at: np.ndarray) -> np.ndarray:
        return self.of_squares(self.radii(at) ** 2)

    def reach(self, level: float) -> float:
        """The distance in FWHM at which the profile falls to this level."""
        return math.sqrt((level**-self.softness - 1) / (4 * (2**self.softness - 1)))

    def fitted(self, values: np.ndarray, variance: np.ndarray) -> tuple["Profile", float, float]:
        """The profile nearest to a centred stack, its height, and the level of the sky under it."""
        at, upper = stamps.offsets(n // 2 for n in values.shape), np.triu_indices(values.ndim)
        core = self.radii(at) < 1.5
        share = np.where(core, _MOST_FITTED_PIXELS / core.sum(), _MOST_FITTED_PIXELS / core.size).clip(max=1)
        is_flat = values.ndim == 2  # a bead's cones fit no such profile, and would be taken for sky
        share *= core | is_flat
        used = np.isfinite(variance) & (np.random.default_rng(0).random(values.shape) < share)
        at, values = at[used], values[used]
        errors = np.sqrt(share[used] * (variance[used] + (_PROFILE_ERROR * (self(at) + 0.003 if is_flat else 1)) ** 2))

        def profile(parameters: np.ndarray) -> Profile:
            stretch = np.zeros_like(self.root)
            stretch[upper] = parameters[3:]
            return Profile(scipy.linalg.expm(stretch) @ self.root, float(parameters[0]))

        start = np.concatenate([[self.softness, 1, 0], np.zeros(upper[0].size)])
        low, high = np.full(start.size, -1.0), np.ones(start.size)
        (low[0], high[0]), low[1], high[1] = _SOFTNESS, 0.1, 10
        found = scipy.optimize.least_squares(
            lambda p: (p[1] * profile(p)(at) + p[2] * is_flat - values) / errors,
            start,
            bounds=(low, high),
            max_nfev=15,
            ftol=1e-4,
            x_scale="jac",
        ).x
        return profile(found), found[1], found[2] * is_flat


class Model(NamedTuple):
    """A PSF of height about 1. ``details`` has one centred table for each term of the ``variation``, or none."""

    profile: Profile
    variation: Variation
    details: np.ndarray | None = None

    def draw(self, positions: np.ndarray, shifts: np.ndarray, radii: Iterable[int]) -> np.ndarray:
        """Stamps of the PSF at these positions in the field, each shifted from the middle by a part of a pixel.

        The profile is evaluated and only the details are interpolated, which keeps an undersampled core sharp.
        """
        radii, root = list(radii), self.profile.root
        at, centres = (stamps.offsets(radii) @ root.T).astype(np.float32), (shifts @ root.T).astype(np.float32)
        squares = sum((at[..., axis] - stamps.each(centres[:, axis], len(radii))) ** 2 for axis in range(len(radii)))
        drawn = self.profile.of_squares(np.asarray(squares))
        if self.details is not None:
            wider = stamps.resized(self.details, np.minimum(np.add(radii, 3), np.array(self.details.shape[1:]) // 2))
            tables = np.tensordot(self.variation.terms(positions), wider, 1).astype(np.float32)
            drawn += stamps.resized(stamps.shifted(tables, shifts), radii)
        return drawn


def fade(distances: np.ndarray, start: float) -> np.ndarray:
    """A window that is 1 up to the distance ``start``, and falls smoothly to 0 at the distance 1."""
    return np.cos(np.pi / 2 * np.clip((distances - start) / (1 - start), 0, 1)) ** 2
