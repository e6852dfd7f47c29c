"""Maps of the whole sky in FITS files: HEALPix tables, and images in the CAR projection."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .. import registry
from ..image_file import ImageFile
from . import geometry, hdus
from .hdus import Stored
from .reader import chosen

_STOKES = {"I": "I|T|TEMPERATURE|TEMP|SIGNAL", "Q": "Q", "U": "U"}
_SUFFIX = r"([-_ ]?(STOKES|POLARI[SZ]ATION|POL|MAP))?"
_NO_MAP = re.compile(r".*(HITS?|N_?OBS|COV|VAR|MASK|WEIGHT|ERR|SIGMA|RMS|PIXEL).*")


@dataclass(frozen=True, eq=False)
class SkyFile:
    """Where a file keeps its sky: in ``columns`` of a table, I alone or I, Q and U; or in a CAR ``image``."""

    path: Path
    stored: list[Stored]
    hdu: int
    header: Any
    columns: tuple[str, ...] = ()
    image: ImageFile | None = None
    colatitudes: np.ndarray | None = None  #: of the image's rows, in radians
    runs_west: bool = False  #: whether the longitude falls along them

    @property
    def nest(self) -> bool:
        ordering = str(self.header.get("ORDERING", "")).strip().upper()
        if self.image is None and not ordering.startswith(("RING", "NEST")):
            raise ValueError(f"its ORDERING is {ordering or 'missing'}, but must be RING or NESTED")
        return ordering.startswith("NEST")

    @property
    def is_iau(self) -> bool:
        """Whether U has the opposite sign to HEALPix's."""
        return any(str(self.header.get(card, "")).strip().upper() == "IAU" for card in ("POLCCONV", "POLCONV"))


def _map_columns(header: Any) -> tuple[str, ...]:
    names = [str(header.get(f"TTYPE{number + 1}", "")).strip() for number in range(header["TFIELDS"])]
    found = {
        key: name
        for name in reversed(names)
        for key, words in _STOKES.items()
        if re.fullmatch(f"({words}){_SUFFIX}", name.upper())
    }
    if len(found) == 3:
        return found["I"], found["Q"], found["U"]
    maps = [name for name in names if not _NO_MAP.fullmatch(name.upper())] or [n for n in names if n.upper() != "PIXEL"]
    return (found.get("I") or maps[0],)


def read_healpix(path: Path, max_pixels: int, hdu: str | None) -> SkyFile | None:
    """The HEALPix table that ``hdu`` names, or the first one of a file without images; or None."""
    with registry.reading():
        stored = hdus.scan(path, max_pixels) if path.is_file() and path.stat().st_size else []
    is_table = [each.header.get("XTENSION") == "BINTABLE" and not each.is_image for each in stored]
    marked = (
        "HEALPIX" in str(each.header.get("PIXTYPE")).upper() or "NSIDE" in each.header or "ORDERING" in each.header
        for each in stored
    )
    tables = tuple(index for index, is_marked in enumerate(marked) if is_marked and is_table[index])
    images = tuple(index for index, each in enumerate(stored) if each.is_image)
    if not tables or (index := chosen(stored, (*images, *tables), hdu, "map")) not in tables:
        return None
    return SkyFile(path, stored, index, header := hdus.mended(stored[index].header), _map_columns(header))


def read_plate_carree(image: ImageFile) -> SkyFile | None:
    """The image as a sky, if its rows are parallels that cover the whole sphere; or None."""
    if (
        image.header is None
        or image.axes[-2:] != "YX"
        or not re.match(r"(RA|.LON)-+CAR", str(image.header.get("CTYPE1")))
    ):
        return None
    if (world := geometry.scale_of(image).world) is None or np.count_nonzero(steps := world.pixel_scale_matrix) != 2:
        return None
    (rows, columns), across, down = image.shape[-2:], steps[0, 0], steps[1, 1]
    latitudes = world.wcs.crval[1] + (np.arange(rows) + 1 - world.wcs.crpix[1]) * down
    gaps = 90 - latitudes.max(), 90 + latitudes.min()
    # The columns must span 360°, and the rows end within one step of the poles, to a thousandth of a pixel.
    if (
        world.wcs.crval[1]
        or abs(abs(across) * columns - 360) > 1e-3 * abs(across)
        or not all(-1e-3 < gap / abs(down) < 1.001 for gap in gaps)
    ):
        return None
    assert image.hdu is not None
    return SkyFile(
        image.path, image.native["hdus"], image.hdu, image.header, (), image, np.radians(90 - latitudes), across < 0
    )


def table_of(sky: SkyFile) -> Any:
    """The table's HDU, in memory."""
    with registry.reading(), fits.open(sky.path, memmap=False) as opened:
        return opened[sky.hdu].copy()


def _places(sky: SkyFile, table: Any) -> np.ndarray | None:
    """The HEALPix indices of a partial sky's rows, or None for a whole sky."""
    is_explicit = (
        "EXPLICIT" in str(sky.header.get("INDXSCHM")).upper() or "PARTIAL" in str(sky.header.get("OBJECT")).upper()
    )
    column = next((name for name in table.columns.names if name.upper() == "PIXEL"), None)
    if is_explicit and column is None:
        raise ValueError("it is a partial sky, but has no PIXEL column")
    return None if column is None else table.data[column].ravel().astype(np.int64)


def maps_of(sky: SkyFile, table: Any, columns: tuple[str, ...]) -> np.ndarray:
    """Whole maps in the file's ordering, with NaN where it has no data or its own BAD_DATA."""
    values = np.array([table.data[name].ravel() for name in columns])
    places = _places(sky, table)
    values = values.astype(np.float32 if values.dtype.kind == "f" and values.dtype.itemsize == 4 else float)
    if isinstance(bad := sky.header.get("BAD_DATA"), int | float):
        values[values == values.dtype.type(bad)] = np.nan
    size = 12 * int(sky.header["NSIDE"]) ** 2 if "NSIDE" in sky.header else None
    if places is None:
        if size not in (None, values.shape[1]):
            raise ValueError(f"it has {values.shape[1]} pixels, but its NSIDE needs {size}")
        return values
    if size is None or places.min() < 0 or places.max() >= size:
        raise ValueError("its PIXEL column does not fit its NSIDE")
    whole = np.full((len(columns), size), np.nan, values.dtype)
    whole[:, places] = values
    return whole


def with_maps(sky: SkyFile, table: Any, maps: np.ndarray) -> Any:
    """The table with these whole maps in its columns, except where they are NaN. Integers become floats."""
    places, columns = _places(sky, table), list(table.columns)
    for name, values in zip(sky.columns, maps if places is None else maps[:, places], strict=True):
        old = table.data[name]
        new = np.where(np.isnan(values), old.ravel(), values).astype(maps.dtype).reshape(old.shape)
        form = f"{math.prod(old.shape[1:]) if old.ndim > 1 else ''}{'E' if maps.dtype.itemsize == 4 else 'D'}"
        columns[table.columns.names.index(name)] = fits.Column(name, form, table.columns[name].unit, array=new)
    return fits.BinTableHDU.from_columns(columns, sky.header)
