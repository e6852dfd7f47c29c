"""TIFF files through tifffile: plain, ImageJ's and OME's."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from . import ome
from .file_array import Blank, FileArray
from .image_file import AXIS_NAMES, TRUNCATED, UNNAMED, ImageFile, check_size, micrometres
from .pictures import rounded

_LAYOUT_KEYS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "fastdeblur")  # of ImageJ's own
_MODELS = {"MINISWHITE": "inverted grey", "SEPARATED": "CMYK", "YCBCR": "YCbCr"}
_KEPT_TAGS = ("Orientation", "Make", "Model", "Artist", "Copyright", "InkSet", "WhitePoint", "YCbCrCoefficients")
_LARGEST_CLASSIC = 2**32 - 2**25  # bytes; a larger file is a BigTIFF


@dataclass(frozen=True)
class _Decoded:
    """Compressed or scattered pages, decoded as they are asked for. Several series are stacked."""

    path: Path
    series: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        if len(self.series) > 1 and key is not ... and isinstance(key[0], int):
            return _Decoded(self.path, (self.series[key[0]],), self.shape[1:], self.dtype)[key[1:]]
        is_stack = len(self.series) > 1
        with tifffile.TiffFile(self.path) as tiff:
            if key is ...:
                parts = [tiff.series[index].asarray() for index in self.series]
            else:
                import zarr

                chosen = self.series[key[0]] if is_stack else self.series
                parts = [zarr.open(tiff.series[i].aszarr(level=0), mode="r")[key[is_stack:]] for i in chosen]
        return np.stack(parts) if is_stack else parts[0]


def _check_whole(tiff: Any, series: Any) -> None:
    if series.dataoffset is not None and series.keyframe.parent is tiff:
        end = series.dataoffset + series.nbytes
    else:
        pages = list(series.pages)
        if missing := sum(page is None for page in pages):
            raise ValueError(f"{missing} of its {len(pages)} planes are missing; put all files of its set beside it")
        own = (page for page in pages if page.parent is tiff)
        end = max(
            (a + b for page in own for a, b in zip(page.dataoffsets, page.databytecounts, strict=True)), default=0
        )
    tiff.filehandle.seek(tiff.pages.next_page_offset)  # tifffile only logs a last page that points to another
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)) or end > tiff.filehandle.size:
        raise ValueError(TRUNCATED)


def _chosen(tiff: Any, part: str | None) -> tuple[int, ...]:
    count, first = len(tiff.series), tiff.series[0]
    if part is not None:
        if not part.isdigit() or int(part) >= count:
            raise ValueError(f"it has no series {part}; they are numbered from 0 to {count - 1}")
        return (int(part),)
    page_by_page = first.kind != "ome" and all(other.shape == first.shape for other in tiff.series)
    return tuple(range(count)) if page_by_page else (0,)


def _voxel(tiff: Any, series: Any, index: int) -> dict[str, float]:
    if series.kind == "ome":
        return ome.voxel(tiff.ome_metadata, index)
    given = tiff.imagej_metadata or {}
    sizes = {"Z": given.get("spacing")} | {
        a: n and 1 / n for a, n in zip("XY", series.keyframe.resolution, strict=True)
    }
    lengths = {a: micrometres(size, given.get(f"{a.lower()}unit", given.get("unit"))) for a, size in sizes.items()}
    return {axis: length for axis, length in lengths.items() if length}


def _native(tiff: Any, series: Any, index: int, axes: str) -> dict[str, Any]:
    page = series.keyframe
    is_converted = page.photometric.name == "YCBCR" and page.compression.name in ("JPEG", "OJPEG")
    photometric = (
        "RGB" if is_converted else "MINISBLACK" if page.photometric.name == "PALETTE" else page.photometric.name
    )
    tags: dict[str, Any] = {"photometric": photometric, "extrasamples": page.extrasamples or None}
    if "S" in axes:
        tags["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    if "XResolution" in page.tags and "YResolution" in page.tags:
        resolution = page.tags["XResolution"].value, page.tags["YResolution"].value
        tags |= {"resolution": resolution, "resolutionunit": page.resolutionunit} if np.all(resolution) else {}
    kept = (page.tags[name] for name in _KEPT_TAGS if name in page.tags)
    tags["extratags"] = [(tag.code, tag.dtype, tag.count, tag.value, True) for tag in kept if str(tag.value).isascii()]
    shaped = tiff.shaped_metadata[index] if series.kind == "shaped" else {}
    return {
        "format": "tiff",
        "tags": tags,
        "axes": axes,
        "ome": (tiff.ome_metadata, index) if series.kind == "ome" else None,
        "imagej": tiff.imagej_metadata if series.kind == "imagej" else None,
        "shaped": {key: value for key, value in shaped.items() if key not in ("shape", "axes", "truncated")},
        "description": page.description if series.kind in ("generic", "uniform") else "",
    }


def read(path: Path, max_pixels: int, part: str | None) -> ImageFile:
    """The first series, or the one with this number."""
    with tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise ValueError("it is truncated or holds no image")
        chosen = _chosen(tiff, part)
        series, stacked = tiff.series[chosen[0]], (len(chosen),) * (len(chosen) > 1)
        page, shape, axes = series.keyframe, (*stacked, *series.shape), UNNAMED * len(stacked) + series.axes
        check_size(shape, max_pixels)
        for index in chosen:
            _check_whole(tiff, tiff.series[index])
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            raise ValueError("it holds palette indices, not intensities; convert it to grey or RGB")
        data: Any = _Decoded(path, chosen, shape, series.dtype)
        if not stacked and series.dataoffset is not None and page.parent is tiff and page.is_final:
            data = FileArray(path, series.dataoffset, shape, series.dtype.newbyteorder(tiff.byteorder))
        native, notes = _native(tiff, series, chosen[0], axes), tuple[str, ...]()
        if len(chosen) < len(tiff.series) and part is None:
            notes = (
                f"only the first of its {len(tiff.series)} series is in the output; {path.name}[1] names the next",
            )
        display = {"icc_profile": page.iccprofile} if page.iccprofile else {}
        if "resolution" in native["tags"] and page.resolutionunit != tifffile.RESUNIT.NONE:
            display["dpi"] = page.get_resolution(tifffile.RESUNIT.INCH)
        model = native["tags"]["photometric"]
        return ImageFile(
            path,
            data,
            "".join(name if name in "YX" or (name in AXIS_NAMES and name not in "FP") else UNNAMED for name in axes),
            has_alpha="S" in axes and any(page.extrasamples[-1:]),
            voxel=_voxel(tiff, series, chosen[0]),
            colour_model="" if model in ("MINISBLACK", "RGB") else _MODELS.get(model, model),
            display=display,
            native=native,
            files=tuple({Path(each.parent.filehandle.path) for each in series.pages}) if series.is_multifile else (),
            notes=notes,
        )


def _own(source: ImageFile) -> dict[str, Any]:
    if source.native and source.native["format"] == "tiff":
        return source.native
    is_colour = source.axes[-1] in "SC" and source.shape[-1] in (3, 4)
    tags: dict[str, Any] = {"photometric": "RGB" if is_colour else "MINISBLACK"}
    if source.has_alpha:
        tags |= {"extrasamples": ("unassalpha",), "planarconfig": "contig"}
    if "dpi" in source.display:
        tags |= {"resolution": tuple(map(float, source.display["dpi"])), "resolutionunit": "inch"}
    return {"tags": tags, "axes": "", "ome": None, "imagej": None, "shaped": {}, "description": ""}


def stored_type(source: ImageFile, dtype: np.dtype) -> np.dtype:
    """Floats, except for layouts of colour that viewers show only in integers. ImageJ has no float64."""
    own = _own(source)
    is_plain_colour = own["tags"]["photometric"] == "RGB" and source.axes[-1] in "SC" and not own["imagej"]
    has_colour = source.colour_model or source.has_alpha or own["tags"]["photometric"] == "RGB"
    if has_colour and not is_plain_colour and source.data.dtype.kind in "iu":
        return source.data.dtype.newbyteorder("=")
    return np.dtype(np.float32) if own["imagej"] else dtype


def write(
    stream: BinaryIO, source: ImageFile, data: np.ndarray | Blank, record: Mapping[str, Any]
) -> tuple[int, np.dtype]:
    """Write a result like its source, with the ``record`` in the description. Return where it starts, and its type."""
    own, dtype, text = _own(source), stored_type(source, data.dtype), json.dumps(dict(record))
    options = own["tags"] | {"iccprofile": source.display.get("icc_profile"), "byteorder": "<"}
    if own["tags"]["photometric"] == "YCBCR":
        options["subsampling"] = 1, 1
    if own["imagej"]:
        kept = {key: value for key, value in own["imagej"].items() if key not in _LAYOUT_KEYS}
        axes = own["axes"].replace("I", "Z").replace(UNNAMED, "Z")
        options |= {"imagej": True, "metadata": kept | {"axes": axes, "fastdeblur": text.replace("=", "\\u003d")}}
    else:
        options["bigtiff"] = math.prod(data.shape) * dtype.itemsize > _LARGEST_CLASSIC
        if own["ome"]:
            pages = math.prod(n for n, name in zip(data.shape, own["axes"], strict=True) if name not in "YXS")
            options |= {
                "description": ome.rewritten(own["ome"][0], own["ome"][1], dtype, pages, text),
                "metadata": None,
            }
        else:
            named = {"axes": own["axes"]} if set(own["axes"]) & set("ZCT") else {}
            earlier = {"description": own["description"]} if own["description"] else {}
            options["metadata"] = own["shaped"] | named | earlier | {"fastdeblur": dict(record)}
    if isinstance(data, Blank):
        place = tifffile.imwrite(stream, shape=data.shape, dtype=dtype, returnoffset=True, **options)
        return place[0], dtype.newbyteorder("<")
    tifffile.imwrite(stream, data.astype(dtype, copy=False) if dtype.kind == "f" else rounded(data, dtype), **options)
    return 0, dtype


def stored_record(source: ImageFile) -> dict[str, Any]:
    """The ``record`` of a file that ``write`` made, or an empty one."""
    own = source.native
    text = ome.settings(own["ome"][0]) if own["ome"] else (own["imagej"] or {}).get("fastdeblur")
    return json.loads(text) if text else own["shaped"].get("fastdeblur", {})
