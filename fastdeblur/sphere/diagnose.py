"""Warnings about the input: a beam in the wrong unit, a constant in place of missing data, the wrong ordering."""

import math

import numpy as np

from ..common.warnings import Advice, Notice, Notices
from .pixelisation import UNSEEN, Rings, ducc, nside_of
from .windows import ARCMIN

_MIN_BEAM_PIXELS = 0.5  # as on a flat image
_MIN_FILL_PIXELS = 4
_MIN_PILE_UP = 3  # a fill value is this many times as common as the nearest other value, as on a flat image
_MIN_SAMPLED_PIXELS = 4096
_MIN_PAIRS = 50
_RANK_LEVELS = 256
_MIN_SIGNIFICANCE = 6  # standard errors, by which the other order must be the smoother one


def narrow_beam(fwhm: float, rings: Rings) -> Notices:
    """A warning if a FWHM in arcminutes hardly blurs these pixels, as when it was meant as degrees or radians."""
    if fwhm >= _MIN_BEAM_PIXELS * (pixel := math.sqrt(rings.pixel_area) / ARCMIN):
        return ()
    text = f"the beam's FWHM of {fwhm:.3g} arcmin is only {fwhm / pixel:.2g} pixels wide"
    return (Notice("beam-narrow", text, Advice("check its unit")),)


def _is_fill(values: np.ndarray, level: float) -> bool:
    """Whether pixels pile up at ``level``. Unless it is 0 among continuous values, they must also form patches."""
    at_level = values == level
    if not _MIN_FILL_PIXELS <= (count := np.count_nonzero(at_level)) < values.size:
        return False
    distances = np.abs(values[~at_level] - level)
    nearest = np.count_nonzero(distances == distances.min())
    edges, if_scattered = np.count_nonzero(at_level[1:] != at_level[:-1]), 2 * count * (1 - count / values.size)
    return bool(count > _MIN_PILE_UP * nearest and (edges < if_scattered / 2 or (level == 0 and nearest == 1)))


def fill_values(values: np.ndarray) -> Notices:
    """A warning if one value stands for missing data. ``values`` are the pixels that the fit uses, ring by ring."""
    repeated, counts = np.unique(values[1:][values[1:] == values[:-1]], return_counts=True)
    for level in (0, *repeated[counts >= max(counts.max(initial=0), _MIN_FILL_PIXELS)][:1]):
        if _is_fill(values, level):
            text = (
                f"{np.count_nonzero(values == level)} pixels are exactly {level:.6g}, and were fitted as data. If "
                "they were not observed, they spoil λ and ring in the result"
            )
            advice = Advice("set them to UNSEEN or NaN"), Advice("pass {mask}")
            return (Notice("clipped-patch" if level else "zero-patch", text, *advice),)
    return ()


def _neighbours(values: np.ndarray, pixels: np.ndarray, nside: int, nest: bool) -> np.ndarray:
    """Values (2, pairs) of these pixels and of those that they touch in this order.

    Pixels that are near in the array are left out, because they are near on the sky in both orders.
    """
    around = ducc().healpix.Healpix_Base(nside, "NEST" if nest else "RING").neighbors(pixels)
    rows, columns = np.nonzero((around >= 0) & (np.abs(around - pixels[:, None]) >= 4 * nside - 1))
    pairs = values[[pixels[rows], around[rows, columns]]]
    return pairs[:, pairs[1] > 0.99 * UNSEEN]


def wrong_order(values: np.ndarray, nest: bool, remedy: str) -> Notices:
    """A warning if a HEALPix map is clearly smoother in the other order. ``remedy`` is the text of an ``Advice``."""
    if (nside := nside_of(values.size, nest)) & (nside - 1) or nside < 4:
        return ()
    count = int(np.count_nonzero(is_seen := values > 0.99 * UNSEEN))
    pixels = np.random.default_rng(0).integers(
        max(count, 1), size=min(count, max(_MIN_SAMPLED_PIXELS, values.size // 256))
    )
    pixels = pixels if count == values.size else np.flatnonzero(is_seen)[pixels]
    both = [_neighbours(values, pixels, nside, order) for order in (nest, not nest)]
    if (fewest := min(pairs.shape[1] for pairs in both)) < _MIN_PAIRS:
        return ()
    levels = np.sort(both[0][0])[:: both[0].shape[1] // _RANK_LEVELS + 1]  # ranks keep bright sources from deciding
    stated, other = (float(np.mean(np.diff(levels.searchsorted(pairs), axis=0) ** 2.0)) for pairs in both)
    if not stated or other >= stated * min(0.9, 1 - _MIN_SIGNIFICANCE / math.sqrt(min(fewest, count / 4))):
        return ()
    read_as, seems = ("NESTED", "RING") if nest else ("RING", "NESTED")
    text = f"the map was read in {read_as} order, but is smoother in {seems} order"
    return (Notice("wrong-ordering", text, Advice(f"if that is its order, {remedy}", nest=not nest)),)
