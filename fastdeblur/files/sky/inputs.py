"""The inputs of a whole-sky solve: the order of its pixels, its beam, a target, a mask and weights."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...common import checks
from ...common.warnings import Advice, Notice, Notices
from ...sphere.pixelisation import Rings, nside_of, reordered
from ..formats import beam_windows, registry
from ..formats.fits import beams, geometry, sky_maps, stokes
from ..formats.fits.sky_maps import SkyFile
from ..formats.image_file import ImageFile, Source
from ..inputs.companions import blaming
from ..inputs.pixel_maps import NOISE_SETTINGS, to_weights
from ..parsers import Widths
from ..settings import OPTICS, Settings

_FLAT_ONLY = (
    *("psf", "measure_psf", "moffat", "angle", "target_angle", "pixel_scale", "boundary", "penalty", "method", "sigma"),
    *("gcv_factor", "max_iterations", "nonnegative", "background", "poisson", "tile", "normalize"),
    *(
        "bad_bits",
        "estimate_psf",
        "motion",
        "disk",
        "psf_shape",
        "voxel",
        "auto_mask",
        "fill",
        "check",
        "channels",
        "strength",
        *OPTICS,
    ),
)


def check_for_a_sky(sky: SkyFile, settings: Settings) -> None:
    """Raise if a setting is for flat images, or if the unit depends on the beam."""
    refused = [f"`{name}`" for name in _FLAT_ONLY if settings.is_set(name)]
    refused += ["`pooled` without a `target`"] * (
        settings.pooled and not settings.automatic and settings.target is None
    )
    if refused := refused + ["`light`"] * (settings.light == "linear"):
        raise ValueError(f"it is a map of the whole sky, which cannot take {', '.join(refused)}")
    for unit in [*(column.unit for column in sky.columns), *sky.words("BUNIT")[:1]]:
        if beams.is_per_beam(unit):
            raise ValueError(
                f"its unit {unit} is per beam, which a new beam would falsify; convert it to a surface brightness"
            )


def _stokes_numbers(image: ImageFile) -> list[Any]:
    """FITS's codes for the planes of an image: 1, 2 and 3 are I, Q and U. Without a STOKES axis they count from 1."""
    planes = np.arange(1, math.prod(image.shape[:-2]) + 1)
    if "P" not in image.axes or image.shape[axis := image.axes.index("P")] != len(planes):
        return planes.tolist()
    cards = {"CRVAL": 1, "CRPIX": 1, "CDELT": 1}
    value, pixel, step = (image.header.get(f"{card}{len(image.shape) - axis}", usual) for card, usual in cards.items())
    if not all(isinstance(number, int | float) and abs(number) < 100 for number in (value, pixel, step)):
        raise ValueError(
            f"its STOKES axis has CRVAL, CRPIX and CDELT of {value!r}, {pixel!r} and {step!r}; correct them"
        )
    return (value + (planes - pixel) * step).tolist()


def maps_in(sky: SkyFile) -> tuple[np.ndarray, dict[int, Any]]:
    """The maps in the file's order, and the tables that hold them, if any."""
    if (image := sky.image) is None:
        maps = sky_maps.maps_of(sky, tables := sky_maps.table_of(sky), sky.columns)
    else:
        numbers = _stokes_numbers(image)
        is_series = any(name in "FT" and length > 1 for name, length in zip(image.axes, image.shape, strict=True))
        if numbers not in ([1], [2, 3], [1, 2, 3]) or is_series:
            raise ValueError(
                f"it is a whole sky with {len(numbers)} planes, but must have I, or I, Q and U, "
                "or Q and U on a STOKES axis; split it"
            )
        data, tables = registry.loaded(image).data, {}
        maps = data.astype(checks.float_type(data.dtype), copy=False).reshape(len(numbers), -1)
    name = sky.columns[0].name if sky.columns else sky.stored[sky.hdu].name
    if len(maps) == 1 and stokes.parsed(name)[0] in ("Q", "U"):
        raise ValueError(
            f"its map {name} is one of Q and U, which can only be restored together; if it is a scalar, rename it"
        )
    return maps, tables


def other_parts(sky: SkyFile, used: Iterable[stokes.Column]) -> str:
    """The names of a file's columns and HDUs, apart from its maps and those that are ``used``."""
    beside, known = (c for hdu in sky.headers if sky.columns for c in sky_maps.columns_of(sky.stored, hdu)), {*used}
    columns = ", ".join(each.name for each in beside if each not in {*sky.columns, *known})
    others = [f"HDU {hdu.label(i)}" for i, hdu in enumerate(sky.stored) if hdu.size and i not in sky.headers]
    return "; ".join([f"columns {columns}"] * bool(columns) + others)


def signs_of(sky: SkyFile, maps: np.ndarray) -> np.ndarray:
    """A column that takes its maps to HEALPix's convention for U, or back."""
    return np.array([[1], [1], [-1 if sky.is_iau and len(maps) > 1 else 1]], maps.dtype)[-len(maps) :]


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


def _stated_width(header: Any) -> float:
    """The header's FWHM, in arcminutes."""
    major, minor = (geometry.angle_card(header, keyword) for keyword in ("BMAJ", "BMIN"))
    if major and minor and abs(minor / major - 1) > beams.ROUND:
        raise ValueError(
            f"its BMAJ and BMIN are {60 * major:.4g} and {60 * minor:.4g} arcmin, but on the sphere the beam must be "
            "round; pass `fwhm` or `beam`"
        )
    if (degrees := geometry.angle_card(header, "FWHM") or major) is None:
        raise ValueError("it has no beam (FWHM) in its header; pass `fwhm` or `beam`")
    if degrees > 180:
        raise ValueError(f"its header's beam (FWHM) is {degrees:.4g} degrees, which is wider than the sky; pass `fwhm`")
    return 60 * degrees


def beam_of(sky: SkyFile, settings: Settings) -> tuple[float | None, np.ndarray | None, str]:
    """A FWHM in arcminutes or a window, and where it came from."""
    if settings.beam:
        with blaming("beam", settings.beam):
            return None, beam_windows.read(settings.beam), settings.beam.path.name
    fwhm = _arcminutes(settings.fwhm, "`fwhm`") if settings.fwhm else _stated_width(sky.header)
    return fwhm, None, f"Gaussian {fwhm:.5g} arcmin"


def target_of(settings: Settings) -> Any:
    """``target`` as the library takes it."""
    if isinstance(settings.target, Source):
        with blaming("target", settings.target):
            return beam_windows.read(settings.target)
    return _arcminutes(settings.target, "`target`") if isinstance(settings.target, Widths) else settings.target


def _check_same_sky(other: SkyFile, sky: SkyFile) -> None:
    if other.frame and sky.frame and other.frame != sky.frame:
        card = "CTYPE1" if other.image else "COORDSYS"
        raise ValueError(f"its {card} is {other.frame}, but the map's is {sky.frame}; rotate it to the map's frame")
    if other.image and sky.image:
        grids = [
            geometry.scale_of(image).world.all_pix2world([[0, 0], [1, 1]], 0) for image in (other.image, sky.image)
        ]
        if np.any(np.abs((grids[0] - grids[1] + 180) % 360 - 180) > 1e-4):
            raise ValueError("its WCS puts its pixels elsewhere than the map's; reproject it to the map's grid")


def _rows_of(source: Source, sky: SkyFile, pixels: PixelOrder, max_pixels: int) -> np.ndarray:
    """The maps of a companion file in the solver's order. Brackets may name an HDU or a column."""
    path, size = sky.path if source.is_own else source.path, pixels.rings.size
    is_fits = not source.held and registry.known_format(path) is registry.FITS
    if not is_fits or (other := sky_maps.read_healpix(path, max_pixels, source.part, by_column=True)) is None:
        image = source.held or registry.describe(path, max_pixels, source.part)
        if math.prod(image.shape) not in (size, 2 * size, 3 * size):
            raise ValueError(f"it has shape {image.shape}, but the map has {size} pixels")
        if other := sky_maps.read_plate_carree(image):
            _check_same_sky(other, sky)
        return pixels.turned(registry.loaded(image).data.reshape(-1, size), True)
    if path.samefile(sky.path) and set(other.columns) & set(sky.columns):
        raise ValueError("that is the map itself; name a column, as in name.fits[N_OBS], or another file")
    _check_same_sky(other, sky)
    values = sky_maps.maps_of(other, sky_maps.table_of(other), other.columns)
    if values.shape[1] != size or sky.image is not None:
        raise ValueError(f"it has {values.shape[1]} HEALPix pixels, but the map has {size}")
    return PixelOrder(other, size, 1).turned(values, True)


def _pixel_values(name: str, sky: SkyFile, pixels: PixelOrder, count: int, settings: Settings) -> np.ndarray | None:
    """A setting's map in the solver's order: one row, or one for each of ``count``."""
    if (source := getattr(settings, name)) is None:
        return None
    with blaming(name, source):
        rows = _rows_of(source, sky, pixels, settings.max_pixels)
        if len(rows) == 2 != count:
            raise ValueError("it has maps for Q and U, but none for I; name one column in brackets")
    return rows[1:] if (len(rows), count) == (3, 2) else rows[:count]


def bad_and_weights(sky: SkyFile, pixels: PixelOrder, maps: np.ndarray, settings: Settings) -> tuple[Any, Any, Notices]:
    """In the solver's order, or None; and any warning about them."""
    mask = _pixel_values("mask", sky, pixels, len(maps), settings)
    weights, notes = None, Notices()
    bad = None if mask is None else mask != 0
    if bad is not None and bad.mean() > 0.5:
        text = f"`mask` leaves out {bad.mean():.0%} of the sky"
        notes = (Notice("mask-inverted", text, Advice("if 1 marks its good pixels, pass it as {weights}")),)
    for name, role in NOISE_SETTINGS.items():
        if (values := _pixel_values(name, sky, pixels, len(maps), settings)) is not None:
            weights = to_weights(np.where(values > 0, values, 0), role)
            bad = (weights == 0) | (False if bad is None else bad)
            weights = weights[0] if len(weights) == 1 else weights
    return bad, weights, notes
