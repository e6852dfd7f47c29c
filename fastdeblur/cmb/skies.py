"""Random skies. Each is cut from a larger periodic one, so its opposite edges do not join."""

import functools
import importlib.resources
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.special
from numpy.typing import ArrayLike

from ..common import checks
from . import mode_power
from .mode_power import CORRELATION_LENGTH, PIXEL_SIZE

Seed = int | np.random.Generator | None

_MARGIN_LENGTHS = 5  # across this many correlation lengths, less than 1% of the correlation is left
_HERMITE_ORDER = 12


def theory_cl() -> np.ndarray:
    """Load the CMB temperature spectrum of the paper's cosmology.

    Returns
    -------
    ndarray
        C_ℓ for ℓ = 0 to 4500, in mK² sr of thermodynamic temperature.

    Notes
    -----
    The cosmology is flat, with h = 0.7, Ωb = 0.05, Ωc = 0.25 and n_s = 1. The spectrum was computed with CAMB.
    """
    with importlib.resources.files(__package__).joinpath("theory_cl.txt").open(encoding="utf-8") as table:
        ell, band_power = np.loadtxt(table, unpack=True)
    every = np.arange(2, ell[-1] + 1)
    return np.append([0, 0], np.interp(every, ell, band_power) * 1e-6 * 2 * np.pi / (every * (every + 1)))


def _torus(shape: Sequence[int], margin: float) -> tuple[int, ...]:
    return tuple(scipy.fft.next_fast_len(n + math.ceil(margin), real=True) for n in mode_power.patch_shape(shape))


def _draw(shape: Sequence[int], torus: tuple[int, ...], power: np.ndarray, rng: Seed) -> np.ndarray:
    white = scipy.fft.rfft2(np.random.default_rng(rng).standard_normal(torus))
    return scipy.fft.irfft2(white * np.sqrt(power), torus)[: shape[0], : shape[1]].copy()


def gaussian_sky(
    shape: Sequence[int], cl: ArrayLike | None = None, pixel_size: float = PIXEL_SIZE, rng: Seed = None
) -> np.ndarray:
    """Draw a Gaussian field with an angular spectrum.

    Parameters
    ----------
    shape : sequence of int
        The map's rows and columns.
    cl : array_like, optional
        C_ℓ, indexed by ℓ from 0. By default ``theory_cl()``, which gives a map in mK.
    pixel_size : float, default 3.5
        A pixel's side in arcminutes.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    ndarray
        The map.
    """
    torus = _torus(shape, max(mode_power.patch_shape(shape)) / 4)
    return _draw(shape, torus, mode_power.cl_power(torus, theory_cl() if cl is None else cl, pixel_size), rng)


@functools.lru_cache(maxsize=2)
def _correlated_power(
    torus: tuple[int, ...], correlation_length: float, warp: tuple[float, float] | None
) -> np.ndarray:
    """The power of the Gaussian field that has exponential correlation after the Johnson transform ``warp``."""
    if warp is None:
        return mode_power.exponential_power(torus, correlation_length)
    # Mehler's formula: the transform turns a correlation ρ into Σ aₖ² ρᵏ, with aₖ its Hermite coefficients.
    nodes, weights = _normal_quadrature()
    basis = np.polynomial.hermite_e.hermevander(nodes, _HERMITE_ORDER)
    squares = ((weights * _johnson(nodes, warp)) @ basis) ** 2 / scipy.special.factorial(np.arange(_HERMITE_ORDER + 1))
    before = np.linspace(0, 1, 1001)
    after = np.polynomial.polynomial.polyval(before, squares / squares.sum())
    return mode_power.power_of(np.interp(np.exp(-mode_power.distances(torus) / correlation_length), after, before))


def _correlated(
    shape: Sequence[int], correlation_length: float, warp: tuple[float, float] | None, rng: Seed
) -> np.ndarray:
    length = checks.number(correlation_length, "correlation_length")
    torus = _torus(shape, _MARGIN_LENGTHS * length)
    return _draw(shape, torus, _correlated_power(torus, length, warp), rng)


def exponential_sky(
    shape: Sequence[int], correlation_length: float = CORRELATION_LENGTH, rng: Seed = None
) -> np.ndarray:
    """Draw the Gaussian field of §5: unit variance, and the correlation ``exp(-distance / correlation_length)``.

    Parameters
    ----------
    shape : sequence of int
        The map's rows and columns.
    correlation_length : float, default 12.5
        In pixels.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    ndarray
        The map.
    """
    return _correlated(shape, correlation_length, None, rng)


@functools.cache
def _normal_quadrature() -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    return nodes, weights / weights.sum()


def _johnson(normal: np.ndarray, warp: tuple[float, float]) -> np.ndarray:
    """Johnson's bounded transform of a standard normal, scaled to mean 0 and variance 1."""
    (shift, slope), (nodes, weights) = warp, _normal_quadrature()
    values = scipy.special.expit(slope * (nodes - shift))
    mean = weights @ values
    return (scipy.special.expit(slope * (normal - shift)) - mean) / np.sqrt(weights @ (values - mean) ** 2)


@functools.lru_cache(maxsize=8)
def _fit_johnson(skewness: float, kurtosis: float) -> tuple[float, float]:
    nodes, weights = _normal_quadrature()

    def mismatch(warp: tuple[float, float]) -> list[float]:
        values = _johnson(nodes, warp)
        return [weights @ values**3 - skewness, weights @ values**4 - 3 - kurtosis]

    found = scipy.optimize.least_squares(mismatch, (0, 0.5), bounds=((-30, 0.01), (30, 5)), gtol=1e-14)
    if np.abs(found.fun).max() > 1e-5:
        raise ValueError(f"no Johnson SB distribution has skewness={skewness} and kurtosis={kurtosis}; lower kurtosis")
    return float(found.x[0]), float(found.x[1])


def johnson_sky(
    shape: Sequence[int],
    correlation_length: float = CORRELATION_LENGTH,
    skewness: float = 0.22,
    kurtosis: float = -0.11,
    rng: Seed = None,
) -> np.ndarray:
    """Draw the non-Gaussian field of §7, with the variance and correlation of ``exponential_sky``.

    Parameters
    ----------
    shape : sequence of int
        The map's rows and columns.
    correlation_length : float, default 12.5
        In pixels.
    skewness : float, default 0.22
        Of the pixels, which have a Johnson SB distribution.
    kurtosis : float, default -0.11
        Their excess over a Gaussian's.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    ndarray
        The map.
    """
    warp = _fit_johnson(skewness, kurtosis)
    return _johnson(_correlated(shape, correlation_length, warp, rng), warp)
