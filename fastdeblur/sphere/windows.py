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
_MIN_BEAM_LEVEL = 1e-5  # over its peak; the beam ends there
_MAX_LAST_LEVEL = 0.05  # over its peak, where a complete table of the beam ends
_MAX_WINDOW_DEVIATION = 0.25  # from 1 at its start, or as a rise; a disc's sidelobe rises by 0.13
_MAX_DEGREE = 1 << 20  # far beyond any real window, which ends near ℓ = 10⁴; it bounds the memory


def gaussian(fwhm: float, lmax: int) -> np.ndarray:
    """Rows for the intensity and the polarisation, for a FWHM in arcminutes."""
    ell, spins = np.arange(lmax + 1), np.array([[0], [2]])
    return np.exp(-0.5 * np.maximum(ell * (ell + 1) - spins**2, 0) * (fwhm * ARCMIN / FWHM_PER_SIGMA) ** 2)


def checked_width(value: Any, name: str) -> float:
    """A FWHM in arcminutes."""
    return checks.number(checks.in_unit(value, "arcmin", name), name)


def _fault(window: np.ndarray, first: int = 0) -> str:
    """Why this is no b_ℓ from ℓ = ``first`` on, or an empty string. Any window may be 0 below ℓ = 2."""
    start = next((ell for ell in range(first, min(2, len(window))) if window[ell]), min(2, len(window) - 1))
    if abs(window[start] - 1) > _MAX_WINDOW_DEVIATION:
        return f"is {window[start]:.3g} at ℓ = {start}"
    sizes = np.abs(window[start:])
    rises = np.flatnonzero(sizes - np.minimum.accumulate(sizes) > _MAX_WINDOW_DEVIATION)
    return f"rises to {window[start + rises[0]]:.3g} at ℓ = {start + rises[0]}" if rises.size else ""


def _by_degree(degrees: np.ndarray, columns: np.ndarray, name: str) -> np.ndarray:
    """The windows that follow a column of ℓ, for each ℓ from 0. A gap is filled by a straight line."""
    is_sorted = np.all(degrees[1:] > degrees[:-1]) and 0 <= degrees[0] <= 2 and degrees[-1] <= _MAX_DEGREE
    if not is_sorted or np.any(degrees != np.rint(degrees)):
        raise ValueError(f"{name} is no window, so its first column must be ℓ: whole numbers that rise, from 0, 1 or 2")
    if not len(columns):
        raise ValueError(f"{name} has a column of ℓ, but none of b_ℓ")
    rows = np.array([np.interp(np.arange(degrees[-1] + 1), degrees, column) for column in columns[:2]])
    # The column after b_ℓ is often its error or its square, and not the window of E.
    is_polarised = not _fault(rows[-1], 2) and not np.allclose(rows[-1], rows[0].clip(-2, 2) ** 2, rtol=0, atol=1e-5)
    return rows[: 1 + is_polarised]


def window_rows(table: Any, name: str) -> np.ndarray:
    """b_ℓ from ℓ = 0, in a row for T and perhaps one for E.

    ``table`` is one b_ℓ, or healpy's columns T, E, B and TE, either way round. It may have a column of ℓ too.
    """
    values = checks.finite_array(table, name)
    if values.ndim not in (1, 2) or (values.ndim == 2 and min(values.shape) > 6):
        raise ValueError(f"{name} must be b_ℓ from ℓ = 0, or columns of it for T and E, not of shape {values.shape}")
    rows = np.atleast_2d(values if values.ndim == 1 or len(values) < values.shape[1] else values.T)
    if len(rows) == 2 and rows[1].max() >= 2 > rows[0].max() and np.all(rows[1] == np.rint(rows[1])):
        rows = rows[::-1]
    has_degrees = rows[0].max() >= 2 and (len(rows) > 1 or np.all(rows[0, 1:] > rows[0, :-1]))
    rows = _by_degree(rows[0], rows[1:], name) if has_degrees else rows[:2]
    for row, first, subject in zip(rows, (0, 2), (name, f"the second column of {name}, for E,"), strict=False):
        if fault := _fault(row, first):
            raise ValueError(
                f"{subject} {fault}, but a window b_ℓ starts near 1 and falls; "
                "divide it by b_0 if it is not normalised, and if it has ℓ, the first column must be ℓ"
            )
    return rows


def checked_window(window: Any, name: str) -> np.ndarray:
    """Rows for the intensity and the polarisation, from what ``window_rows`` takes."""
    return window_rows(window, name)[[0, -1]]


def given(beam: Any, name: str, lmax: int) -> np.ndarray:
    """Rows for the intensity and the polarisation, from a FWHM in arcminutes or from what ``window_rows`` takes."""
    return checked_window(beam, name) if np.ndim(beam) else gaussian(checked_width(beam, name), lmax)


def pixel_side(nside: int) -> float:
    """In arcminutes."""
    return math.sqrt(math.pi / 3) / nside / ARCMIN


def checked_lmax(lmax: Any, beam: np.ndarray, rings: Rings) -> int:
    """The one that was given; or else the highest ℓ that the beam passes and the pixels can hold."""
    last, sizes = beam.shape[1] - 1, np.abs(beam[0]) / np.abs(beam[0]).max()
    if lmax is None:
        if last < rings.clean_lmax and sizes[-1] > _MAX_LAST_LEVEL:
            raise ValueError(
                f"beam is shorter than the map's lmax of {rings.clean_lmax}: it ends at ℓ = {last}, where it is still "
                f"{sizes[-1]:.2g}; pass a longer one, or `lmax={last}`"
            )
        return max(min(int(np.flatnonzero(sizes > _MIN_BEAM_LEVEL)[-1]), rings.most_lmax), 2)
    if (lmax := checks.count(lmax, "lmax")) > rings.most_lmax:
        limit = "3·nside − 1" if rings.areas is None else "what the pixels can hold"
        raise ValueError(f"`lmax={lmax}` is beyond {limit}, which is {rings.most_lmax}")
    if lmax > last:
        raise ValueError(f"beam is shorter than `lmax={lmax}`: it ends at ℓ = {last}")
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
    """Choose λ for a target by ``known_beam``, as for a flat image. ``beam`` ends at the highest ℓ that is used."""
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
            raise ValueError(f"`target` must be a FWHM in arcminutes, a b_ℓ or 'auto', not {target!r}")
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
    pixels: float

    @cached_property
    def fwhm(self) -> Any:
        widths = [width_of(beam * factors) for beam, factors in zip(self.beams, self.filters, strict=True)]
        return np.squeeze(widths)[()]

    @cached_property
    def noise_gain(self) -> Any:
        sums = [np.sum((2 * np.arange(len(factors)) + 1) * factors**2) for factors in self.filters]
        return np.sqrt(np.squeeze(sums) / self.pixels)[()]
