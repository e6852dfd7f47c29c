"""Writing a TIFF file like its source, with the record of the result in its description."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..file_array import Blank, FileArray
from ..image_file import UNNAMED, ImageFile, Output
from . import ome

_LAYOUT_KEYS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "fastdeblur")  # of ImageJ's own
_LARGEST_CLASSIC = 2**32 - 2**25  # bytes; tifffile's limit, above which a file is a BigTIFF
# Characters kept free for the findings of the tiles. A longer description moves to the end of the file, which the
# 32-bit offsets of an ImageJ file over 4 GB cannot address.
_RESERVED = 1 << 14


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


def stored_type(path: Path, source: ImageFile, dtype: np.dtype) -> np.dtype:
    """Floats, except for layouts of colour that viewers show only in integers. ImageJ has no float64."""
    own = _own(source)
    is_plain_colour = own["tags"]["photometric"] == "RGB" and source.axes[-1] in "SC" and not own["imagej"]
    has_colour = source.colour_model or source.has_alpha or own["tags"]["photometric"] == "RGB"
    if has_colour and not is_plain_colour and source.data.dtype.kind in "iu":
        return source.data.dtype.newbyteorder("=")
    return np.dtype(np.float32) if own["imagej"] else dtype


def _ome_description(output: Output, record: dict[str, Any]) -> bytes:
    own, data = _own(output.source), output.data
    pages = math.prod(n for n, name in zip(data.shape, own["axes"], strict=True) if name not in "YXS")
    return ome.rewritten(own["ome"][0], own["ome"][1], data.dtype, pages, json.dumps(record))


def _imagej_value(record: dict[str, Any]) -> str:
    """ImageJ's description is lines of key=value, so the JSON must not hold an equals sign."""
    return json.dumps(record).replace("=", "\\u003d")


def write(draft: Path, output: Output) -> dict[int, FileArray]:
    """A plain, ImageJ or OME file, as the source is."""
    source, data, dtype = output.source, output.data, output.data.dtype
    own, is_blank = _own(source), isinstance(data, Blank)
    record = dict(output.record) | ({"reserved": " " * _RESERVED} if is_blank else {})
    options = own["tags"] | {"iccprofile": source.display.get("icc_profile"), "byteorder": "<"}
    if own["tags"]["photometric"] == "YCBCR":
        options["subsampling"] = 1, 1
    if own["imagej"]:
        kept = {key: value for key, value in own["imagej"].items() if key not in _LAYOUT_KEYS}
        axes = own["axes"].replace("I", "Z").replace(UNNAMED, "Z")
        options |= {"imagej": True, "metadata": kept | {"axes": axes, "fastdeblur": _imagej_value(record)}}
    else:
        options["bigtiff"] = math.prod(data.shape) * dtype.itemsize > _LARGEST_CLASSIC
        if own["ome"]:
            options |= {"description": _ome_description(output, record), "metadata": None}
        else:
            named = {"axes": own["axes"]} if set(own["axes"]) & set("ZCT") else {}
            earlier = {"description": own["description"]} if own["description"] else {}
            options["metadata"] = own["shaped"] | named | earlier | {"fastdeblur": record}
    with draft.open("wb") as stream:
        if not is_blank:
            tifffile.imwrite(stream, data, **options)
            return {}
        offset, _ = tifffile.imwrite(stream, shape=data.shape, dtype=dtype, returnoffset=True, **options)
    return {0: FileArray(draft, offset, data.shape, dtype.newbyteorder("<"))}


def update(draft: Path, output: Output) -> None:
    """Replace the record in the first page's description."""
    own, record = _own(output.source), dict(output.record)
    with tifffile.TiffFile(draft, mode="r+") as tiff:
        tag = tiff.pages.first.tags["ImageDescription"]
        if own["imagej"]:
            tag.overwrite(re.sub(r"(?m)^fastdeblur=.*", lambda _: f"fastdeblur={_imagej_value(record)}", tag.value))
        elif own["ome"]:
            tag.overwrite(_ome_description(output, record))
        else:
            tag.overwrite(json.dumps(json.loads(tag.value) | {"fastdeblur": record}))
