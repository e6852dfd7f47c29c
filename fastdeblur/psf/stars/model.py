"""The model of the PSF: an elliptical Moffat profile with a halo, and a table of what the stars add to it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from . import stamps
from .variation import Variation

_MOST_FITTED_PIXELS = 15_000  # of the core, and again of the wings; this bounds the time
_PROFILE_ERROR = 0.003  # of the peak; a real PSF departs from the profile by this much, however bright the stars
_HALO_START = 4.5  # FWHM; the halo takes over from the details here
_FAINT_HALO_START = 3.0  # FWHM, if it is too faint there; Airy's rings no longer disturb the fit
_MOST_HALO = 0.05  # of the peak; such a halo holds as much as a quarter of the flux, so more is not the star's own
_SOFTNESS_RANGE = (1e-3, 0.9)  # 1 / β: from a Gaussian to the heaviest wings that have a finite flux


def halo_shape(squares: np.ndarray) -> np.ndarray:
    """Wings that fall as r⁻³, as those of diffraction do, and nearly those of turbulence and scattering."""
    return (1 + squares) ** -1.5


class Profile(NamedTuple):
    """A Moffat profile of height 1, on a faint ``halo`` of that height.

    ``root`` turns an offset in pixels into one in FWHM, and ``softness`` is 1 / β.
    """

    root: np.ndarray
    softness: float
    halo: float = 0.0

    @property
    def widths(self) -> np.ndarray:
        """The FWHM of the ellipse's extent along each axis."""
        return np.linalg.norm(np.linalg.inv(self.root), axis=1)

    def radii(self, at: np.ndarray) -> np.ndarray:
        """The distances of these offsets from the centre, in FWHM."""
        return np.linalg.norm(at @ self.root.T, axis=-1)

    def of_squares(self, squares: np.ndarray) -> np.ndarray:
        """The profile at these squared distances in FWHM."""
        moffat = np.exp(np.log1p(4 * (2**self.softness - 1) * squares) / -self.softness)
        return moffat + self.halo * halo_shape(squares) if self.halo else moffat

    def __call__(self, at: np.ndarray) -> np.ndarray:
        return self.of_squares(self.radii(at) ** 2)

    def reach(self, level: float, farthest: float) -> float:
        """The distance in FWHM at which the profile falls to this level, if that is nearer than ``farthest``."""
        distances = np.linspace(0, farthest, 200)
        return float(distances[self.of_squares(distances**2) > level][-1])

    def fitted(self, values: np.ndarray, variance: np.ndarray) -> tuple["Profile", float]:
        """The profile whose core is nearest to a centred stack, and its height."""
        at, upper = stamps.offsets(n // 2 for n in values.shape), np.triu_indices(values.ndim)
        core = self.radii(at) < 1.5
        share = np.where(core, _MOST_FITTED_PIXELS / core.sum(), _MOST_FITTED_PIXELS / core.size).clip(max=1)
        is_flat = values.ndim == 2  # a bead's cones fit no such profile, and would be taken for sky
        used = np.isfinite(variance) & (np.random.default_rng(0).random(values.shape) < share) & (core | is_flat)
        at, values, errors = at[used], values[used], np.sqrt(share[used] * (variance[used] + _PROFILE_ERROR**2))

        def profile(parameters: np.ndarray) -> Profile:
            stretch = np.zeros_like(self.root)
            stretch[upper] = parameters[3:]
            return Profile(scipy.linalg.expm(stretch) @ self.root, float(parameters[0]), self.halo)

        def misfit(parameters: np.ndarray) -> np.ndarray:
            return (parameters[1] * profile(parameters)(at) + parameters[2] * is_flat - values) / errors

        start = np.concatenate([[self.softness, 1, 0], np.zeros(upper[0].size)])  # then the height, sky and stretch
        low, high = np.full(start.size, -1.0), np.ones(start.size)
        (low[0], high[0]), low[1], high[1] = _SOFTNESS_RANGE, 0.1, 10
        found = scipy.optimize.least_squares(misfit, start, bounds=(low, high), max_nfev=15, ftol=1e-4).x
        return profile(found), found[1]

    def joined(self, values: np.ndarray, variance: np.ndarray) -> tuple["Profile", float]:
        """The profile with the halo that the outer part of a 2-D stack of height 1 shows, and the sky under it."""
        at = stamps.offsets(n // 2 for n in values.shape)
        radii, plain = self.radii(at), self._replace(halo=0.0)
        known, excess, sky = np.isfinite(variance), values - plain(at), 0.0
        farthest = radii[known].max(initial=0)
        for start in _HALO_START, _FAINT_HALO_START:
            if (outer := known & (radii > min(start, 0.75 * farthest))).sum() < 3:
                break
            weights, shape = 1 / variance[outer], halo_shape(radii[outer] ** 2)
            mean, mean_shape = (np.average(each, weights=weights) for each in (excess[outer], shape))
            power = weights @ (shape - mean_shape) ** 2 + 1e-30
            halo, sky = min(weights @ ((shape - mean_shape) * excess[outer]) / power, _MOST_HALO), sky or mean
            if start < 0.75 * farthest and halo > 5 / math.sqrt(power):  # the wings are in view, and over 5 σ
                return self._replace(halo=float(halo)), mean - halo * mean_shape
        return plain, sky


class StarModel(NamedTuple):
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

    def ring(self, position: np.ndarray, radius: float) -> float:
        """The mean of the PSF at this position, on a ring whose radius is given in FWHM."""
        radii = np.ceil((radius + 1) * self.profile.widths).astype(int)
        gaps = np.abs(self.profile.radii(stamps.offsets(radii)) - radius)
        return float(self.draw(position[None], 0 * position[None], radii)[0, gaps <= gaps.min() + 0.1].mean())


def fade(distances: np.ndarray, start: float) -> np.ndarray:
    """A window that is 1 up to the distance ``start``, and falls smoothly to 0 at the distance 1."""
    return np.cos(np.pi / 2 * np.clip((distances - start) / (1 - start), 0, 1)) ** 2
