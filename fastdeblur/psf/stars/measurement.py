"""Measuring a PSF from the stars or beads of an image: find sources, choose the stars, fit them, and judge the fit."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from ...common import checks
from ...common.warnings import Notices, emit
from ..grid import PSFGrid
from . import stamps
from .detection import NoStars
from .fitting import fit_stars
from .model import Profile, StarModel, fade
from .search import FEWEST_FITTING_STARS, StarField, find_stars
from .selection import brightest, isolated_stars
from .stacking import STAR_SCATTER
from .variation import HIGHEST_ORDER, Variation
from .verdict import judge

_STAMP_REACH = {2: (7.0, 7.0), 3: (3.0, 7.0, 7.0)}  # FWHM; out of focus, a bead spreads in a cone
_WIDEST_STAMP = {2: 200, 3: 64}  # a radius in pixels that bounds the time; only a star's core may exceed it
_MOST_STARS = 100  # more would add time, and little accuracy
_MOST_GRID_STARS = 1000
_MOST_PIXELS = 1 << 21  # in all the stars' stamps, which bounds the memory
_FEWEST_SOURCES = 8  # that are allowed, however large their stamps
_FIRST_SOFTNESS = 0.25  # 1 / β of ordinary seeing
_RIM_LEVEL = 1e-5  # of the peak; the default shape ends where the wings fall to this
_LEAST_RIM_RADIUS = 4.5  # FWHM
_MOST_RIM_RADIUS = 12.0  # FWHM
_MOST_KEPT_SCATTER = 0.1  # of the peak; under it, the stars are the right ones, even if they vary across the field
_RESIDUAL_RADIUS = 2.5  # FWHM


class Measured(NamedTuple):
    """A PSF, or those of a grid with its ``nodes``; and the stars that it came from, the brightest first.

    ``scatter`` is the rms difference between the stars and the PSF in the core, noise included, as a share of the peak.
    ``residuals`` has each star minus the PSF in units of the star's peak: the central plane, with NaN for no data.
    """

    psf: np.ndarray
    positions: np.ndarray
    scatter: float
    residuals: np.ndarray
    warnings: Notices
    nodes: tuple[np.ndarray, np.ndarray] | None

    def variation(self, shape: tuple[int, ...]) -> float:
        """The rms by which a quadratic through the residuals changes one PSF over a 2-D field, over the PSF's rms."""
        residuals, field = np.nan_to_num(self.residuals).reshape(len(self.positions), -1), Variation(shape, (2, 2))
        trust = 1 / np.hypot(residuals.std(1), STAR_SCATTER)[:, None]
        terms = np.linalg.lstsq(trust * field.terms(self.positions), trust * residuals)[0]
        changes = field.terms(np.stack(np.meshgrid(*_nodes((3, 3), shape)), -1).reshape(-1, 2)) @ terms
        return float(np.sqrt(changes.var(0).sum()) / np.linalg.norm(self.psf / self.psf.max()))

    @property
    def sources(self) -> str:
        """Their number and their scatter, in words."""
        count = len(self.positions)
        return "1 source" if count == 1 else f"{count} sources, which agree to {self.scatter:.1%} of the peak"


def _checked_shape(shape: Sequence[int], image: tuple[int, ...]) -> tuple[int, ...]:
    lengths = checks.image_shape(shape)
    lengths = lengths * len(image) if len(lengths) == 1 else lengths
    if len(lengths) != len(image) or min(lengths) < 3 or np.any(np.greater(lengths, np.add(image, 1))):
        raise ValueError(f"`shape` must have a length for each axis, from 3 to the image's {image}, not {shape!r}")
    return lengths


def _nodes(grid: Sequence[int], image: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The outer nodes lie on the edges, because a ``PSFGrid`` is constant beyond them."""
    counts = checks.image_shape(grid, "grid")
    if len(image) != 2:
        raise ValueError(f"`grid` needs a 2-D image, not one of shape {image}")
    if len(counts) != 2 or np.any(np.greater(counts, image)):
        raise ValueError(f"`grid` must be the numbers of rows and columns of nodes, such as (3, 3), not {grid!r}")
    rows, columns = (
        np.linspace(0, n - 1, count) if count > 1 else np.array([(n - 1) / 2])
        for count, n in zip(counts, image, strict=True)
    )
    return rows, columns


def _stamp_radii(widths: np.ndarray, lengths: tuple[int, ...] | None, image: tuple[int, ...]) -> np.ndarray:
    ndim = len(image)
    reach = np.minimum(_STAMP_REACH[ndim] * np.maximum(widths, 2), np.maximum(_WIDEST_STAMP[ndim], 2 * widths))
    if lengths and ndim == 3:  # no profile can stand in for the cones
        reach = np.maximum(reach, np.array(lengths) // 2)
    return np.minimum(np.ceil(reach).astype(int), np.array(image) // 2)


def _tabulated(model: StarModel, places: np.ndarray, lengths: tuple[int, ...] | None, radii: np.ndarray) -> np.ndarray:
    """The PSFs at these places, of sum 1. In 2-D the default shape holds the wings, and fades them to 0 on a circle."""
    if lengths:
        psfs = model.draw(places, 0 * places, [n // 2 for n in lengths])[(slice(None), *map(slice, lengths))]
    elif len(radii) == 3:
        psfs = model.draw(places, 0 * places, radii)
    else:
        rim = max(model.profile.reach(_RIM_LEVEL, _MOST_RIM_RADIUS), _LEAST_RIM_RADIUS)
        radii = np.minimum(math.ceil(rim * max(*model.profile.widths, 2)), np.subtract(model.variation.shape, 1) // 2)
        psfs = model.draw(places, 0 * places, radii) * fade(np.linalg.norm(stamps.offsets(radii) / radii, axis=-1), 0.7)
    psfs = np.maximum(psfs, 0, dtype=float)
    return psfs / psfs.sum(tuple(range(1, psfs.ndim)), keepdims=True)


def _of_field(
    found: StarField, lengths: tuple[int, ...] | None, nodes: tuple[np.ndarray, np.ndarray] | None
) -> Measured:
    given = found.image
    orders = tuple(min(len(axis) - 1, HIGHEST_ORDER) for axis in nodes) if nodes else (0,) * given.ndim
    variation = Variation(given.shape, orders)
    widths = (profile := Profile(found.root, _FIRST_SOFTNESS)).widths
    radii = _stamp_radii(widths, lengths, given.shape)
    useful = found.stars if nodes else brightest(found.stars)
    room = max(_MOST_PIXELS // math.prod(2 * radii + 1), _FEWEST_SOURCES)
    stars, others = isolated_stars(
        useful, found.level, widths, radii, min(room, _MOST_GRID_STARS if nodes else _MOST_STARS)
    )
    fit = fit_stars(found.image, StarModel(profile, variation), stars.positions, others[:room], radii)
    notices = judge(fit, found._replace(stars=stars), variation)

    places = np.stack(np.meshgrid(*nodes, indexing="ij"), -1) if nodes else np.zeros(given.ndim)
    psfs = _tabulated(fit.model, places.reshape(-1, given.ndim), lengths, radii)
    order = np.argsort(-fit.heights, kind="stable")
    shown = np.minimum(np.ceil(_RESIDUAL_RADIUS * widths[-2:].max()).astype(int), radii[-2:])
    planes = fit.residuals[order] if given.ndim == 2 else fit.residuals[order, radii[0]]
    return Measured(
        psfs.reshape(*places.shape[:-1], *psfs.shape[1:]),
        fit.positions[order],
        fit.mean(fit.misfits) if order.size > 1 else 0.0,
        stamps.resized(planes, shown),
        notices,
        nodes,
    )


def measure(image: ArrayLike, shape: Sequence[int] | None = None, grid: Sequence[int] | None = None) -> Measured:
    """``measure_psf``, with the stars that were used and how well they agree. The warnings are not raised.

    If the narrowest sources share no shape, others are taken, provided that nothing speaks against them.
    """
    given, mask = checks.array_and_mask(image, "image")
    if given.ndim not in (2, 3) or min(given.shape) < 5:
        raise ValueError(f"image must be 2-D or 3-D, and at least 5 pixels along each axis, not {given.shape}")
    lengths = None if shape is None else _checked_shape(shape, given.shape)
    nodes = None if grid is None else _nodes(grid, given.shape)
    fields = find_stars(given, mask)
    narrowest, first = next(fields), None
    try:
        first = _of_field(narrowest, lengths, nodes)
        if first.scatter < _MOST_KEPT_SCATTER:
            return first
    except NoStars as error:
        failure = error
    for field in fields:
        with contextlib.suppress(NoStars):
            other = _of_field(field, lengths, nodes)
            if len(other.positions) >= FEWEST_FITTING_STARS and all(
                each.code == "stars-crowded" for each in other.warnings
            ):
                return other
    if first is None:
        raise failure
    return first


@overload
def measure_psf(image: ArrayLike, shape: Sequence[int] | None = None, *, grid: None = None) -> np.ndarray: ...
@overload
def measure_psf(image: ArrayLike, shape: Sequence[int] | None = None, *, grid: Sequence[int]) -> PSFGrid: ...
def measure_psf(
    image: ArrayLike, shape: Sequence[int] | None = None, *, grid: Sequence[int] | None = None
) -> np.ndarray | PSFGrid:
    """Measure the PSF from the stars or beads in an image. One is enough.

    Parameters
    ----------
    image : array_like
        2-D or 3-D. NaN, masked pixels, fill values, hot pixels and cosmic rays are left out.
    shape : sequence of int, optional
        That of the result. By default it is odd, and no larger than the image. In 2-D it then holds the wings, which
        fade smoothly to 0 on a circle.
    grid : pair of int, optional
        The numbers of rows and columns of nodes, for a PSF that varies across a 2-D image. One polynomial in the
        position is fitted to all the stars, or to the brightest several hundred. Its order is one less than the number
        of nodes, and at most 4. A PSF that changes with the distance from the middle needs about (5, 5).

    Returns
    -------
    ndarray or PSFGrid
        Centred at ``shape // 2``, free of background, and of sum 1. With ``grid``, a ``PSFGrid`` whose outer nodes lie
        on the edges of the image.

    Raises
    ------
    ValueError
        If the image has no isolated, unsaturated point source, or is not a field of such sources on a smooth sky.

    Warns
    -----
    DeblurWarning
        If the stars are clipped, crowded or unlike each other, may be galaxies, or are too few for the ``grid``.

    Notes
    -----
    The stars are taken to be the narrowest large group of sources of one shape. A lone round galaxy, or beads that the
    microscope resolves, can pass for stars, and the result is then too wide.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> psf = fd.gaussian_psf(4, shape=(41, 41))
    >>> bead = np.random.default_rng(0).normal(100 + 1e5 * psf, 3)
    >>> bool(np.abs(fd.measure_psf(bead, psf.shape) - psf).max() < 0.01 * psf.max())
    True
    """
    found = measure(image, shape, grid)
    emit(found.warnings, 2)
    return PSFGrid(found.psf, found.nodes) if found.nodes else found.psf
