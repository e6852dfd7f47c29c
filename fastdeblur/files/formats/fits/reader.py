"""Reading FITS images."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..file_array import FileArray
from ..image_file import UNNAMED, ImageFile, plain_axes
from . import extensions, hdus
from .hdus import Stored

_STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_CELESTIAL = re.compile(r"(RA|DEC|.LON|.LAT|..LN|..LT)(-.*)?")
_AXIS_TYPES = {"F": "FREQ|VRAD|VOPT|VELO|FELO|WAVE|AWAV|WAVN|ENER|ZOPT|LAMB", "P": "STOKES", "T": "TIME|UTC|MJD|TAI"}
#: The cards in which capture programs name a colour filter array. MaxIm DL writes VALID in place of the pattern.
_MOSAIC_CARDS = ("BAYERPAT", "BAYER", "COLORTYP", "CFAPAT", "CFA_PAT", "CFA-PAT", "CFATYPE", "CFAIMAGE", "MOSAIC")
_PERIODS = {2: re.compile(r"(BAYER)?[RGBCMY]{4}\d*|VALID"), 6: re.compile(r"[RGB]{36}|XTRANS")}
_SAMPLE_REACH = 144  # pixels around a plane's middle that tell a mosaic from RGB
_STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|COMMENT|"
)
#: The cards that hold what a resumed run compares.
_RECORDED = {"signature": "FDOPTION", "digest": "FDINPUT", "lam": "FDLAM", "psf": "FDPSF"}


@dataclass(frozen=True)
class _Physical:
    """An HDU's physical values, read as they are asked for.

    astropy's own scaling rounds 16-bit data to float32, and ignores BLANK in unsigned ones.
    """

    raw: FileArray
    compressed_hdu: int | None
    scale: Any
    zero: Any
    blank: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    @property
    def dtype(self) -> np.dtype:
        return self.raw.dtype.newbyteorder("=") if self.raw.dtype.kind == "f" else np.dtype(np.float64)

    def _stored(self, key: Any) -> np.ndarray:
        raw = self.raw
        if self.compressed_hdu is not None:
            with fits.open(raw.path, do_not_scale_image_data=True) as opened:
                hdu = opened[self.compressed_hdu]
                return np.array(hdu.data if key is ... else hdu.section[key])
        if not hdus.packing(raw.path):
            return raw[key]
        with hdus.open_stream(raw.path) as stream:
            stream.seek(raw.offset)
            content = stream.read(int(np.prod(raw.shape)) * raw.dtype.itemsize)
        return np.frombuffer(content, raw.dtype).reshape(raw.shape)[key].astype(raw.dtype.newbyteorder("="))

    def __getitem__(self, key: Any) -> np.ndarray:
        raw, zero = self._stored(key), self.zero
        if raw.dtype.kind == "i" and raw.dtype.itemsize == 8 and (self.scale, zero) == (1, 2**63):
            data, zero = (raw.astype(np.uint64) ^ np.uint64(2**63)).astype(float), 0  # the sum would lose every digit
        else:
            data = raw.astype(self.dtype, copy=False)
        if (self.scale, zero) != (1, 0):
            data = data * float(self.scale) + float(zero)
        if raw.dtype.kind != "f" and self.blank is not None:
            data[raw == self.blank] = np.nan
        return data


def _axes(header: Any, shape: tuple[int, ...]) -> str:
    types = [str(header.get(f"CTYPE{number}", "")).strip().upper() for number in range(len(shape), 0, -1)]
    names = [next((name for name, known in _AXIS_TYPES.items() if re.match(known, kind)), UNNAMED) for kind in types]
    on_sky = [axis for axis, kind in enumerate(types) if _CELESTIAL.fullmatch(kind) and shape[axis] > 1]
    if len(on_sky) != 2:
        return plain_axes(shape, "".join(names))
    names[on_sky[0]], names[on_sky[1]] = "YX"
    return "".join(names)


def _shows_filter(plane: np.ndarray, period: int) -> bool:
    """Whether the mean levels of the lattices differ by more than the scene's gradient and the noise explain."""

    def spread(values: np.ndarray) -> float:
        return np.ptp([values[y::period, x::period].mean() for y, x in np.ndindex(period, period)])

    one_colour = plane[::period, ::period]
    if min(one_colour.shape) < period:
        return False
    return spread(plane) > spread(one_colour) + np.abs(np.diff(one_colour)).mean() / 2


def _period(headers: list[Any], data: _Physical, axes: str) -> int:
    """That of the colour filter that the cards name.

    Programs leave the cards in an image that they have split into RGB, so for three planes the pixels decide.
    """
    values = [header.get(card) for header in headers for card in _MOSAIC_CARDS]
    patterns = [re.sub(r"[\W_]", "", value.upper()) for value in values if isinstance(value, str)]
    period = next((period for period, known in _PERIODS.items() if any(map(known.fullmatch, patterns))), 1)
    lengths = list(zip(data.shape, axes, strict=True))
    if period == 1 or "Y" not in axes:
        return 1
    if not any(n == 3 and name not in "YX" for n, name in lengths):
        return period
    box = tuple(
        slice(max(n // 2 - _SAMPLE_REACH, 0), n // 2 + _SAMPLE_REACH) if a in "YX" else n // 2 for n, a in lengths
    )
    return period if _shows_filter(np.nan_to_num(data[box].astype(float), posinf=0, neginf=0), period) else 1


def chosen(stored: list[Stored], among: tuple[int, ...], hdu: str | int | None, kind: str = "image") -> int:
    """The first of these HDUs, or the one with this index, ``EXTNAME`` or ``EXTNAME,EXTVER``."""
    if not among:
        raise ValueError(f"it holds no {kind} HDU")
    for index in among:
        name = stored[index].name.replace(" ", "")
        version = stored[index].header.get("EXTVER", 1)
        if hdu is None or str(hdu).upper().replace(" ", "") in (str(index), name, f"{name},{version}"):
            return index
    known = ", ".join(stored[index].label(index) for index in among)
    raise ValueError(f"it has no {kind} in HDU {hdu}; its {kind} HDUs are {known}")


def read(path: Path, max_pixels: int, hdu: str | int | None = None) -> ImageFile:
    """The first image, or the one that ``hdu`` names."""
    stored = hdus.scan(path, max_pixels)
    images = tuple(index for index, each in enumerate(stored) if each.is_image)
    own = stored[index := chosen(stored, images, hdu)]
    header = own.header
    if own.is_compressed:
        with fits.open(path, do_not_scale_image_data=True) as opened:
            header = opened[index].header
    header, role = hdus.mended(header), extensions.role_of(own)[0]
    raw = FileArray(path, own.start, own.shape, np.dtype(_STORED_TYPES[header["BITPIX"]]))
    scaling = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    data = _Physical(raw, index if own.is_compressed else None, *scaling)
    axes, science = _axes(header, own.shape), extensions.science_images(stored)
    headers = [header] if stored[0].is_image else [header, hdus.mended(stored[0].header)]
    tables = [i for i, each in enumerate(stored) if each.name == "BEAMS" and not each.is_image]
    has_cards = not all(_STRUCTURAL.fullmatch(keyword) for each in headers for keyword in each)
    return ImageFile(
        path,
        data,
        axes,
        header=header,
        hdu=index,
        image_hdus=images,
        role=role,
        extensions=() if role else extensions.belonging_to(stored, index, science),
        beam_table=min(tables, key=lambda table: (table < index, table), default=None),
        period=_period(headers, data, axes),
        part=str(index),
        parts=() if science == [index] else tuple(map(str, science)),
        contents={str(i): f"HDU {each.label(i)}" for i, each in enumerate(stored) if each.size},
        metadata=("its header",) * has_cards,
        native={"format": "fits", "hdus": stored, "science": science},
        sliceable=not hdus.packing(path),
    )


def stored_record(path: Path, max_pixels: int) -> dict[str, Any]:
    """The digests, λ and the PSF's origin in the first HDU that has any."""
    header: Any = next((hdu.header for hdu in hdus.scan(path, max_pixels) if "FDOPTION" in hdu.header), {})
    return {name: header[card] for name, card in _RECORDED.items() if card in header}
