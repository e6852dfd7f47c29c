"""The inputs of a whole-sky solve: the order of its pixels, its beam, a target, a mask and weights."""

from typing import Any

import numpy as np

from ...common.warnings import Notice, Notices
from ...sphere.pixelisation import Rings, nside_of, reordered
from ..formats import beam_windows, registry
from ..formats.fits import sky_maps
from ..formats.fits.sky_maps import SkyFile
from ..formats.image_file import Source
from ..inputs.companions import blaming
from ..inputs.pixel_maps import to_weights
from ..parsers import Widths
from ..settings import Settings

#: What the file of each setting holds.
_NOISE = {"weights": "weights", "noise_map": "sigma", "variance": "variance"}


class PixelOrder:
    """Converts between a file's order of pixels and the solver's."""

    def __init__(self, sky: SkyFile, size: int, workers: int) -> None:
        self._sky, self._workers = sky, workers
        if sky.image is None or sky.colatitudes is None:
            self.rings = Rings.healpix(nside_of(size, sky.nest))
        else:
            self.rings = Rings.plate_carree(sky.colatitudes, sky.image.shape[-1])

    def turned(self, maps: np.ndarray, to_solver: bool) -> np.ndarray:
        """A copy in the other order. The pixels run along the last axis."""
        if self._sky.image is None:
            return reordered(maps, to_solver, self._workers) if self._sky.nest else maps.copy()
        rows = maps.reshape(-1, self._sky.image.shape[-1])
        return np.array(rows[:, ::-1] if self._sky.runs_west else rows, order="C").reshape(maps.shape)


def _arcminutes(widths: Widths, name: str) -> float:
    if not widths.angular or widths.major != widths.minor:
        raise ValueError(f"on the sphere {name} must be one angle with its unit, such as 13arcmin")
    return 60 * widths.major


def beam_of(sky: SkyFile, settings: Settings) -> tuple[float | None, np.ndarray | None, str]:
    """A FWHM in arcminutes or a window, and where it came from."""
    if settings.beam:
        with blaming("beam", settings.beam):
            return None, beam_windows.read(settings.beam), settings.beam.path.name
    if settings.fwhm:
        fwhm = _arcminutes(settings.fwhm, "`fwhm`")
    else:
        stated = {name: sky.header.get(name) for name in ("FWHM", "BMAJ")}
        card = next((name for name, value in stated.items() if isinstance(value, int | float) and value > 0), None)
        if card is None:
            raise ValueError("it has no beam (FWHM) in its header; pass `fwhm` or `beam`")
        comment = sky.header.comments[card].lower()  # degrees, unless the comment names a unit as Planck's does
        fwhm = sky.header[card] * (1 if "arcmin" in comment else 1 / 60 if "arcsec" in comment else 60)
    return fwhm, None, f"Gaussian {fwhm:.5g} arcmin"


def target_of(settings: Settings) -> Any:
    """``target`` as the library takes it."""
    if isinstance(settings.target, Source):
        with blaming("target", settings.target):
            return beam_windows.read(settings.target)
    return _arcminutes(settings.target, "`target`") if isinstance(settings.target, Widths) else settings.target


def _pixel_values(name: str, sky: SkyFile, pixels: PixelOrder, count: int, settings: Settings) -> np.ndarray | None:
    """A setting's map in the solver's order: one row, or one for each of ``count``. Brackets may name a column."""
    if (source := getattr(settings, name)) is None:
        return None
    with blaming(name, source):
        path = sky.path if source.is_own else source.path
        other = (
            sky_maps.read_healpix(path, settings.max_pixels, None)
            if registry.known_format(path) is registry.FITS
            else None
        )
        if other is None:
            values = registry.loaded(source.held or registry.describe(path, settings.max_pixels, source.part)).data
            if values.size not in (pixels.rings.size, count * pixels.rings.size):
                raise ValueError(f"it has shape {values.shape}, but the map has {pixels.rings.size} pixels")
            return pixels.turned(values.reshape(-1, pixels.rings.size), True)
        table, columns = sky_maps.table_of(other), other.columns[:count]
        if source.part and not source.part.isdigit():
            columns = tuple(each for each in table.columns.names if each.upper() == source.part.upper())
        if not columns:
            raise ValueError(f"it has no column {source.part}; it has {', '.join(table.columns.names)}")
        if path.samefile(sky.path) and set(columns) & set(sky.columns):
            raise ValueError("that is the map itself; name a column, as in name.fits[N_OBS], or another file")
        values = sky_maps.maps_of(other, table, columns)
        if values.shape[1] != pixels.rings.size or sky.image is not None:
            raise ValueError(f"it has {values.shape[1]} HEALPix pixels, but the map has {pixels.rings.size}")
        return PixelOrder(other, values.shape[1], 1).turned(values, True)


def bad_and_weights(sky: SkyFile, pixels: PixelOrder, maps: np.ndarray, settings: Settings) -> tuple[Any, Any, Notices]:
    """In the solver's order, or None; and any warning about them."""
    mask = _pixel_values("mask", sky, pixels, len(maps), settings)
    weights, notes = None, Notices()
    bad = None if mask is None else mask != 0
    if bad is not None and bad.mean() > 0.5:
        text = f"`mask` leaves out {bad.mean():.0%} of the sky; if 1 marks its good pixels, pass it as `weights`"
        notes = (Notice("mask-inverted", text),)
    for name, role in _NOISE.items():
        if (values := _pixel_values(name, sky, pixels, len(maps), settings)) is not None:
            weights = to_weights(np.where(values > 0, values, 0), role)
            bad = (weights == 0) | (False if bad is None else bad)
            weights = weights[0] if len(weights) == 1 else weights
    return bad, weights, notes
