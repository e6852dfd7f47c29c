"""Beams as functions of ℓ: given, aimed at, and achieved."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks
from ..common.warnings import Notices
from ..psf.models.profiles import FWHM_PER_SIGMA
from ..regularization import known_beam
from ..regularization.known_beam import BeamChoice, BinnedBlur
from ..runtime.forking import cached_property
from .pixelisation import Rings

ARCMIN = math.pi / 10800
_LOST, _CUT_SHORT = 1e-5, 0.05  # of the beam's peak


def gaussian(fwhm: float, lmax: int) -> np.ndarray:
    """Rows for the intensity and the polarisation, for a FWHM in arcminutes."""
    ell, spins = np.arange(lmax + 1), np.array([[0], [2]])
    return np.exp(-0.5 * np.maximum(ell * (ell + 1) - spins**2, 0) * (fwhm * ARCMIN / FWHM_PER_SIGMA) ** 2)


def checked_width(value: Any, name: str) -> float:
    """A FWHM in arcminutes."""
    return checks.number(checks.in_unit(value, "arcmin", name), name)


def checked_window(window: Any, name: str) -> np.ndarray:
    """Those two rows from one b_ℓ, or from healpy's columns T, E, B and TE, either way round."""
    values = checks.finite_array(window, name)
    if values.ndim > 2 or (values.ndim == 2 and min(values.shape) > 6):
        raise ValueError(f"{name} must be b_ℓ from ℓ = 0, or columns of it for T and E, not of shape {values.shape}")
    rows = np.atleast_2d(values if values.ndim == 1 or len(values) < values.shape[1] else values.T)
    if not rows[0, 0] and not rows[0, 2:3].any():
        raise ValueError(f"{name} is 0 at the lowest ℓ, so it is no beam")
    return rows[[0, min(1, len(rows) - 1)]]


def checked_lmax(lmax: Any, beam: np.ndarray, rings: Rings) -> int:
    """The one that was given; or else the highest ℓ that the beam passes and the pixels can hold."""
    last, sizes = beam.shape[1] - 1, np.abs(beam[0]) / np.abs(beam[0]).max()
    if lmax is None:
        if last < rings.clean_lmax and sizes[-1] > _CUT_SHORT:
            raise ValueError(
                f"beam is shorter than the map's lmax of {rings.clean_lmax}: it ends at ℓ = {last}, where it is still "
                f"{sizes[-1]:.2g}; pass a longer one, or lmax={last}"
            )
        return max(min(int(np.flatnonzero(sizes > _LOST)[-1]), rings.most_lmax), 2)
    if (lmax := checks.count(lmax, "lmax")) > rings.most_lmax:
        limit = "3·nside − 1" if rings.areas is None else "what the pixels can hold"
        raise ValueError(f"lmax={lmax} is beyond {limit}, which is {rings.most_lmax}")
    if lmax > last:
        raise ValueError(f"beam is shorter than lmax={lmax}: it ends at ℓ = {last}")
    return lmax


def padded(window: np.ndarray, lmax: int) -> np.ndarray:
    """Cut off, or filled with zeros, along the last axis."""
    return np.pad(window[..., : lmax + 1], [(0, 0)] * (window.ndim - 1) + [(0, max(lmax + 1 - window.shape[-1], 0))])


def width_of(window: np.ndarray) -> float:
    """The FWHM of a beam's profile, in arcminutes."""
    series = (2 * np.arange(len(window)) + 1) * window
    if not series.sum() > 0:
        return math.nan
    angles = np.linspace(0, min(math.pi, 6 * math.sqrt(np.abs(window).max() / series.sum())), 400)
    profile = np.polynomial.legendre.legval(np.cos(angles), series) / series.sum()
    end = int(np.argmax(profile < 0.5)) or len(angles) - 1
    return 2 * float(np.interp(-0.5, -profile[end - 1 : end + 1], angles[end - 1 : end + 1])) / ARCMIN


@dataclass(frozen=True, eq=False)
class Aim:
    """A target's two rows, the λ that holds it, and its FWHM if it is a Gaussian."""

    window: np.ndarray
    choice: BeamChoice
    fwhm: float | None
    warnings: Notices


def aim_at(target: Any, beam: np.ndarray, rings: Rings) -> Aim:
    """The plane's rule, on the sphere's modes. ``beam`` ends at the highest ℓ that is used."""
    ell = np.arange(rings.most_lmax + 1)
    shares, passed = (2 * ell + 1) / rings.size, padded(beam[0], rings.most_lmax)
    blur = BinnedBlur(passed**2, (ell * (ell + 1) * rings.pixel_area) ** 2, shares, float(np.abs(passed).max()))

    def choice_for(window: np.ndarray, automatic: bool = False) -> BeamChoice:
        sizes = np.abs(window[0]) / np.abs(window[0]).max()
        return blur.towards(sizes**2, float(np.sum(shares * sizes)), automatic)

    def narrowest(most: float) -> float | None:
        own = width_of(beam[0])
        return known_beam.least_sensible(
            lambda width: choice_for(gaussian(width, rings.most_lmax)), own / 4, most * own
        )

    if automatic := isinstance(target, str):
        if target != "auto":
            raise ValueError(f"target must be a FWHM in arcminutes, a b_ℓ or 'auto', not {target!r}")
        target = narrowest(1) or width_of(beam[0])
    fwhm = None if np.ndim(target) else checked_width(target, "target")
    window = gaussian(fwhm, rings.most_lmax) if fwhm else padded(checked_window(target, "target"), rings.most_lmax)
    choice = choice_for(window, automatic)
    return Aim(
        window, choice, fwhm, (known_beam.out_of_reach(choice, narrowest(4), "arcmin"),) if choice.is_doubtful else ()
    )


@dataclass(frozen=True, eq=False)
class SkyResponse:
    """The ``Response`` of each field, from its beam and its filter. The width is in arcminutes."""

    beams: list[np.ndarray]
    filters: list[np.ndarray]
    pixels: int

    @cached_property
    def fwhm(self) -> Any:
        return np.squeeze([width_of(beam * factors) for beam, factors in zip(self.beams, self.filters, strict=True)])[
            ()
        ]

    @cached_property
    def noise_gain(self) -> Any:
        sums = [np.sum((2 * np.arange(len(factors)) + 1) * factors**2) for factors in self.filters]
        return np.sqrt(np.squeeze(sums) / self.pixels)[()]
