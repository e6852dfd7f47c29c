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


def chosen(stored: list[Stored], among: tuple[int, ...], hdu: str | int | None, kind: str = "image") -> int:
    """The first of these HDUs, or the one with this index, ``EXTNAME`` or ``EXTNAME,EXTVER``."""
    if not among:
        raise ValueError(f"it holds no {kind} HDU")
    for index in among:
        name = stored[index].name.replace(" ", "")
        version = stored[index].header.get("EXTVER", 1)
        if hdu is None or str(hdu).upper().replace(" ", "") in (str(index), name, f"{name},{version}"):
            return index
    known = ", ".join(f"{index} ({stored[index].name})".removesuffix(" ()") for index in among)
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
    return ImageFile(
        path,
        _Physical(raw, index if own.is_compressed else None, *scaling),
        _axes(header, own.shape),
        header=header,
        hdu=index,
        image_hdus=images,
        role=role,
        extensions=() if role else extensions.belonging_to(stored, index),
        beam_table=next((i for i, each in enumerate(stored) if each.name == "BEAMS" and not each.is_image), None),
        native={"format": "fits", "hdus": stored},
        sliceable=not hdus.packing(path),
    )


def signature(path: Path, max_pixels: int) -> str | None:
    """The digest in the first HDU that has one."""
    return next(filter(None, (hdu.header.get("FDOPTION") for hdu in hdus.scan(path, max_pixels))), None)
