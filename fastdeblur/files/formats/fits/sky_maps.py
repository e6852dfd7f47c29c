"""Maps of the whole sky in FITS files: HEALPix tables, and images in the CAR projection."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ....common.warnings import Notices
from ....sphere.pixelisation import UNSEEN
from .. import registry
from ..image_file import ImageFile, check_size
from . import geometry, hdus, stokes
from .hdus import Stored
from .reader import chosen
from .stokes import Column

#: COORDSYS as HEALPix spells it, and the start of an image's CTYPE1.
_FRAMES = {"Galactic": "G|GAL.*|GLON.*", "ecliptic": "E|ECL.*|ELON.*", "equatorial": "C|Q|CEL.*|EQ.*|ICRS|FK5|RA-.*"}
_MOST_NSIDE = 1 << 14  # of a partial sky, which a small file can declare, but which is solved as a whole one


@dataclass(frozen=True, eq=False)
class SkyFile:
    """Where a file keeps its sky: in ``columns`` of tables, which are I, or Q and U, or all three; or in a CAR image.

    ``hdu`` and ``header`` are those of the first map.
    """

    path: Path
    stored: list[Stored]
    hdu: int
    header: Any
    columns: tuple[Column, ...] = ()
    image: ImageFile | None = None
    colatitudes: np.ndarray | None = None  #: of the image's rows, in radians
    runs_west: bool = False  #: whether the longitude falls along them
    notes: Notices = ()  #: about the choice of columns

    @property
    def headers(self) -> dict[int, Any]:
        """Those of the HDUs that hold the maps."""
        others = {column.hdu for column in self.columns} - {self.hdu}
        return {self.hdu: self.header} | {hdu: hdus.mended(self.stored[hdu].header) for hdu in sorted(others)}

    def words(self, *keywords: str) -> list[str]:
        """The values that these cards have in the maps' headers, and then in the primary one."""
        headers = *self.headers.values(), hdus.mended(self.stored[0].header)
        return [str(header[keyword]).strip() for header in headers for keyword in keywords if keyword in header]

    @property
    def nest(self) -> bool:
        ordering = str(self.header.get("ORDERING", "")).strip().upper()
        if self.image is None and not ordering.startswith(("RING", "NEST")):
            raise ValueError(f"its ORDERING is {ordering or 'missing'}, but must be RING or NESTED")
        return ordering.startswith("NEST")

    @property
    def is_iau(self) -> bool:
        """Whether U has the opposite sign to HEALPix's."""
        return "IAU" in map(str.upper, self.words("POLCCONV", "POLCONV")[:1])

    @property
    def frame(self) -> str | None:
        """The coordinate system, if the file states one."""
        stated = self.words("CTYPE1") if self.image else self.words("COORDSYS", "COORDTYP", "SKYCOORD")
        return next(
            (name for text in stated for name, known in _FRAMES.items() if re.fullmatch(known, text.upper())), None
        )


def is_ordered(hdu: Stored) -> bool:
    """Whether an HDU says that it holds HEALPix pixels. NSIDE alone does not, since pixel windows have it too."""
    return "HEALPIX" in str(hdu.header.get("PIXTYPE")).upper() or "ORDERING" in hdu.header


def is_map_table(hdu: Stored) -> bool:
    """Whether an HDU is a table that may hold HEALPix maps."""
    is_table = hdu.header.get("XTENSION") == "BINTABLE" and not hdu.is_image
    return is_table and (is_ordered(hdu) or "NSIDE" in hdu.header)


def columns_of(stored: list[Stored], index: int) -> list[Column]:
    """Those of a table, without the pixels' indices."""
    header = stored[index].header
    names = enumerate(hdus.column_names(header), 1)
    return [Column(index, name, str(header.get(f"TUNIT{n}", ""))) for n, name in names if name.upper() != "PIXEL"]


def read_healpix(path: Path, max_pixels: int, part: str | None, by_column: bool = False) -> SkyFile | None:
    """The HEALPix maps of the HDU that ``part`` names, or else the first ones. None if an image is chosen instead.

    Without ``part``, any image of the file comes first. With ``by_column``, ``part`` may also name one column.
    """
    with registry.reading():
        stored = hdus.scan(path, max_pixels) if path.is_file() and path.stat().st_size else []
        if not (tables := tuple(index for index, each in enumerate(stored) if is_map_table(each))):
            return None
        every = [column for index in tables for column in columns_of(stored, index)]
        columns, notes = tuple(c for c in every if by_column and c.name.upper() == str(part).upper())[:1], Notices()
        if not columns:
            images = tuple(index for index, each in enumerate(stored) if each.is_image)
            try:
                index = chosen(stored, (*images, *tables), part, "map")
            except ValueError as error:
                names = ", ".join(column.name for column in every)
                raise ValueError(f"{error}; its columns are {names}" if by_column else error) from None
            if index not in tables:
                return None
            columns, notes = stokes.select(stored, every, index, part is not None)
        sky = SkyFile(path, stored, columns[0].hdu, hdus.mended(stored[columns[0].hdu].header), columns, notes=notes)
        for keyword in ("NSIDE", "ORDERING", "COORDSYS", "FWHM"):
            values = {str(header[keyword]).upper() for header in sky.headers.values() if keyword in header}
            if len({value.replace("NESTED", "NEST") for value in values}) > 1:
                raise ValueError(f"its I, Q and U differ in {keyword}, so they cannot be restored together")
        check_size([12 * hdus.whole_number(sky.header, "NSIDE", 0) ** 2], max_pixels)
    return sky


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


def table_of(sky: SkyFile) -> dict[int, Any]:
    """The tables that hold the maps, in memory, by their HDUs."""
    with registry.reading():
        return {index: hdus.table(sky.path, index) for index in sky.headers}


def _places(table: Any) -> np.ndarray | None:
    """The HEALPix indices of a partial sky's rows, or None for a whole sky."""
    header = table.header
    is_explicit = "EXPLICIT" in str(header.get("INDXSCHM")).upper() or "PARTIAL" in str(header.get("OBJECT")).upper()
    column = next((name for name in table.columns.names if name.upper() == "PIXEL"), None)
    if is_explicit and column is None:
        raise ValueError("it is a partial sky, but has no PIXEL column")
    if column is not None and table.data[column].dtype.kind not in "iu" and np.any(table.data[column] % 1):
        raise ValueError("its PIXEL column does not hold whole numbers")
    return None if column is None else table.data[column].ravel().astype(np.int64)


def _values(table: Any, name: str) -> np.ndarray:
    """A column as floats. TNULL, which only integers can have, becomes UNSEEN."""
    given, column = table.data[name].ravel(), table.columns[name]
    if given.dtype.kind not in "biuf":
        raise ValueError(f"its column {name} does not hold real numbers")
    values = given.astype(np.float32 if given.dtype.kind == "f" and given.dtype.itemsize == 4 else float)
    if isinstance(column.null, int):
        values[given == column.null * (column.bscale or 1) + (column.bzero or 0)] = UNSEEN
    return values


def _whole_map(sky: SkyFile, table: Any, name: str) -> np.ndarray:
    values, places = _values(table, name), _places(table)
    if isinstance(bad := table.header.get("BAD_DATA"), int | float):
        with np.errstate(over="ignore"):
            values[values == values.dtype.type(bad)] = np.nan
    size = 12 * (nside := hdus.whole_number(sky.header, "NSIDE", 0)) ** 2
    if places is None:
        if not values.size or size not in (0, values.size):
            raise ValueError(f"it has {values.size} pixels, but its NSIDE needs {size}")
        return values
    if places.size != values.size or not places.size or places.min() < 0 or places.max() >= size:
        raise ValueError("its PIXEL column does not fit its NSIDE and its maps")
    if nside > _MOST_NSIDE:
        raise ValueError(f"its NSIDE is {nside}, but a partial sky is solved as a whole one, up to {_MOST_NSIDE}")
    whole = np.full(size, np.nan, values.dtype)
    whole[places] = values
    return whole


def maps_of(sky: SkyFile, tables: dict[int, Any], columns: tuple[Column, ...]) -> np.ndarray:
    """Whole maps in the file's ordering, with NaN or UNSEEN where it has no data."""
    with registry.reading():
        return np.array([_whole_map(sky, tables[column.hdu], column.name) for column in columns])


def with_maps(sky: SkyFile, tables: dict[int, Any], maps: dict[Column, np.ndarray]) -> dict[int, Any]:
    """The tables with these whole maps in their columns, except where they are NaN. Integers become floats."""
    columns = {hdu: list(table.columns) for hdu, table in tables.items()}
    for (hdu, name, _), whole in maps.items():
        table, shape = tables[hdu], tables[hdu].data[name].shape
        values = whole if (places := _places(table)) is None else whole[places]
        new = np.where(np.isnan(values), _values(table, name), values).astype(whole.dtype).reshape(shape)
        form = f"{math.prod(shape[1:]) if shape[1:] else ''}{'E' if whole.dtype.itemsize == 4 else 'D'}"
        columns[hdu][table.columns.names.index(name)] = fits.Column(name, form, table.columns[name].unit, array=new)
    return {hdu: fits.BinTableHDU.from_columns(columns[hdu], header) for hdu, header in sky.headers.items()}
