"""The columns of a HEALPix table that hold its maps' variances and covariances, as Planck names them."""

import itertools
from typing import Any

import numpy as np

from ...sphere.pixelisation import UNSEEN
from ...sphere.variance import filtered_variance
from ..formats.fits import sky_maps
from ..formats.fits.sky_maps import SkyFile
from ..formats.fits.stokes import Column
from .inputs import PixelOrder


def _letters(count: int) -> str:
    return "QU" if count == 2 else "IQU"[:count]


def names(count: int) -> list[str]:
    """Those of the variances of so many maps."""
    return [f"{each}{each}_COV" for each in _letters(count)]


def columns_of(sky: SkyFile) -> dict[str, Column]:
    """Those that the maps have, by their pair of letters."""
    beside = {c.name.upper(): c for hdu in sky.headers if sky.columns for c in sky_maps.columns_of(sky.stored, hdu)}
    pairs = map("".join, itertools.combinations_with_replacement(_letters(len(sky.columns)), 2))
    return {pair: beside[name] for pair in pairs if (name := f"{pair}_COV") in beside}


def _read(sky: SkyFile, tables: dict[int, Any], pixels: PixelOrder, columns: list[Column]) -> np.ndarray:
    values = pixels.turned(sky_maps.maps_of(sky, tables, tuple(columns)), True)
    return np.where(values > 0.99 * UNSEEN, values, np.nan)


def own(sky: SkyFile, tables: dict[int, Any], pixels: PixelOrder) -> np.ndarray | None:
    """The variance of each map in RING order, if the file has them all."""
    found, wanted = columns_of(sky), [2 * each for each in _letters(len(sky.columns))]
    return _read(sky, tables, pixels, [found[each] for each in wanted]) if found.keys() >= {*wanted} else None


def propagated(
    sky: SkyFile, tables: dict[int, Any], pixels: PixelOrder, filters: list[np.ndarray], bad: Any, workers: int
) -> dict[Column, np.ndarray]:
    """In the file's order, and NaN where the maps are ``bad``. ``filters`` are those of the fields."""
    found, is_bad = {}, False if bad is None else np.any(np.atleast_2d(bad), 0)
    for pair, column in columns_of(sky).items():
        own = [filters[-(letter != "I")] for letter in pair]
        factors = np.sqrt(np.abs(own[0][: len(own[1])] * own[1][: len(own[0])]))
        given = np.where(is_bad, np.nan, _read(sky, tables, pixels, [column]))
        values = np.where(np.isnan(given), np.nan, filtered_variance(given, factors, pixels.rings, workers))
        found[column] = pixels.turned(values.astype(given.dtype), False)[0]
    return found
