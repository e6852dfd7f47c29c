"""The rings of pixels that cover a sphere."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..runtime import threads

#: HEALPix's value for a pixel without data.
UNSEEN = -1.6375e30


def ducc() -> Any:
    """The library of transforms."""
    try:
        import ducc0
    except ImportError as error:
        raise ImportError('ducc0 is not installed; run: pip install "fastdeblur[sphere]"', name="ducc0") from error
    return ducc0


@dataclass(frozen=True, eq=False)
class Rings:
    """``geometry`` is as ducc0 takes it. Modes up to ``clean_lmax`` do not alias, and none exceed ``most_lmax``."""

    geometry: dict[str, np.ndarray]
    size: int
    clean_lmax: int
    most_lmax: int
    areas: np.ndarray | None = None  #: of each pixel over their mean, unless all are equal

    @property
    def pixel_area(self) -> float:
        """The mean one, in steradians."""
        return 4 * math.pi / self.size

    @classmethod
    def healpix(cls, nside: int) -> "Rings":
        return cls(ducc().healpix.Healpix_Base(nside, "RING").sht_info(), 12 * nside**2, 2 * nside, 3 * nside - 1)

    @staticmethod
    def parents(nside: int, other: int) -> np.ndarray | slice:
        """For each HEALPix pixel of this nside, the one of the ``other`` that holds its middle, in RING order."""
        ours, theirs = (ducc().healpix.Healpix_Base(each, "RING") for each in (nside, other))
        return slice(None) if nside == other else theirs.ang2pix(ours.pix2ang(np.arange(12 * nside**2)))

    @classmethod
    def plate_carree(cls, colatitudes: np.ndarray, columns: int) -> "Rings":
        """Equal rows, in radians from the north pole, in which the longitude grows by equal steps."""
        rows, half = len(colatitudes), abs(colatitudes[1] - colatitudes[0]) / 2
        areas = np.cos(np.maximum(colatitudes - half, 0)) - np.cos(np.minimum(colatitudes + half, math.pi))
        ends = np.sort(colatitudes)[[0, -1]] / half
        for name, gap in (("CC", 0), ("F1", 1)):  # on the two usual grids, slightly other areas are an exact quadrature
            if np.allclose(ends, (gap, math.pi / half - gap), rtol=0, atol=1e-3):
                areas = ducc().sht.get_gridweights(name, rows)
        geometry = {
            "theta": colatitudes.clip(0, math.pi),
            "nphi": np.full(rows, columns, np.uint64),
            "phi0": np.zeros(rows),
            "ringstart": np.arange(rows, dtype=np.uint64) * np.uint64(columns),
        }
        lmax = min(rows - 2, (columns - 1) // 2)
        return cls(geometry, rows * columns, lmax, lmax, np.repeat(areas / areas.mean(), columns))


def nside_of(size: int, nest: bool) -> int:
    """That of a HEALPix map with so many pixels."""
    if 12 * (nside := math.isqrt(size // 12)) ** 2 != size:
        raise ValueError(f"sky has {size} pixels, which is no HEALPix map: one has 12 × nside² of them")
    if nest and nside & (nside - 1):
        raise ValueError(f"a NESTED map's nside is a power of 2, but this one's is {nside}; is it in RING order?")
    return nside


@functools.cache
def _distances_in_a_pixel() -> tuple[np.ndarray, np.ndarray]:
    """Between two points of one HEALPix pixel, in radians times nside; and the share of the pairs at each."""
    nside, split = 32, 8
    parts = np.arange(0, 12 * nside**2, 29)[:, None] * split**2 + np.arange(split**2)
    points = ducc().healpix.Healpix_Base(nside * split, "NEST").pix2vec(parts)
    # The middles of the parts lie a little closer together than any points do.
    distances = np.linalg.norm(points[:, None] - points[:, :, None], axis=-1) * nside / math.sqrt(1 - split**-2)
    counts, edges = np.histogram(distances, 1024)
    return (edges[1:] + edges[:-1]) / 2, counts / counts.sum()


@functools.lru_cache(16)
def pixel_window(nside: int, lmax: int) -> np.ndarray:
    """What the mean over a HEALPix pixel passes of each ℓ. It is a pixel's autocorrelation, on a flat sky."""
    distances, shares = _distances_in_a_pixel()
    waves = np.sqrt((ell := np.arange(lmax + 1)) * (ell + 1.0)) / nside
    knots = np.linspace(0, waves[-1], 400)
    return np.sqrt(np.interp(waves, knots, scipy.special.j0(np.outer(knots, distances)) @ shares).clip(0))


def reordered(maps: np.ndarray, to_rings: bool, workers: int) -> np.ndarray:
    """HEALPix maps along the last axis, from NESTED order to RING or back."""
    size, out = maps.shape[-1], np.empty(maps.shape, maps.dtype)
    base = ducc().healpix.Healpix_Base(nside_of(size, True), "NEST")

    def move(run: slice) -> None:
        places = base.nest2ring(np.arange(run.start, run.stop))
        for source, target in zip(maps.reshape(-1, size), out.reshape(-1, size), strict=True):
            if to_rings:
                target[places] = source[run]
            else:
                target[run] = source[places]

    threads.over_runs(move, size, workers)
    return out
