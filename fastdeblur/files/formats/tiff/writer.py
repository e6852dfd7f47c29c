"""Writing a TIFF file like its source, with the record of the result in its description."""

import json
import math
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
import tifffile

from . import ome
from ..file_array import Blank
from ..image_file import UNNAMED, ImageFile
from ..pictures import rounded

_LAYOUT_KEYS = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "fastdeblur")  # of ImageJ's own
_LARGEST_CLASSIC = 2**32 - 2**25  # bytes; a larger file is a BigTIFF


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
    """Return where the pixels of a ``Blank`` start, and their type."""
    own = _own(source)
    dtype = stored_type(source, data.dtype)
    text = json.dumps(dict(record))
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
