"""Writing a TIFF file like its source, with the record of the result in its description."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....common.warnings import Notice, Notices
from ..file_array import Blank, FileArray, as_array
from ..image_file import UNNAMED, ImageFile, Output, ome_axes
from . import ome, tags

_LARGEST_CLASSIC = 2**32 - 2**25  # bytes; tifffile's limit, above which a file is a BigTIFF
# Characters kept free for the findings of the tiles. A longer description moves to the end of the file, which the
# 32-bit offsets of an ImageJ file over 4 GB cannot address.
_RESERVED_CHARACTERS = 1 << 14


def _becomes_ome(path: Path, source: ImageFile) -> bool:
    """Whether the name asks for OME, or the metadata of another format need it, and the source has no XML."""
    own = source.native_to("tiff")
    return not own.get("ome") and (
        path.name.lower().endswith((".ome.tif", ".ome.tiff")) or bool((source.voxel or source.acquisition) and not own)
    )


def _becomes_composite(path: Path, source: ImageFile) -> bool:
    """ImageJ reads RGB of over 8 bits as three channels, and writes it so."""
    own = source.native_to("tiff")
    is_deep = bool(own.get("imagej")) and "S" in own["axes"] and source.data.dtype.itemsize > 1
    return is_deep and not _becomes_ome(path, source)


def _own(path: Path, source: ImageFile) -> dict[str, Any]:
    """The source's own tags and descriptions, or new ones."""
    if not (own := source.native_to("tiff")):
        is_colour = source.shape[-1] in (3, 4) and source.axes[-1] in ("S" if _becomes_ome(path, source) else "SC")
        new: dict[str, Any] = {"photometric": "RGB" if is_colour else "MINISBLACK"}
        if source.has_alpha:
            new |= {"extrasamples": ("unassalpha",), "planarconfig": "contig"}
        elif is_colour and source.shape[-1] == 4:  # the fourth sample of RGB would be marked as alpha
            new = {"photometric": "MINISBLACK", "planarconfig": "contig"}
        if "dpi" in source.display:
            new |= {"resolution": tuple(map(float, source.display["dpi"])), "resolutionunit": "inch"}
        axes = re.sub("[FP]", UNNAMED, source.axes.replace("S", "C"))
        axes = axes[:-1] + "S" if is_colour or source.has_alpha else axes
        return {"tags": new, "axes": axes, "ome": None, "imagej": None, "shaped": {}, "description": ""}
    planes = {"photometric": "MINISBLACK", "planarconfig": None, "extrasamples": None}
    if _becomes_composite(path, source):
        return own | {"tags": own["tags"] | planes, "axes": own["axes"].replace("S", "C")}
    if "S" in own["axes"][:-1] and "S" not in source.axes and not own["ome"]:  # ``channel_axis`` made them channels
        own = own | {"tags": own["tags"] | planes, "axes": source.axes}
    return own | {"imagej": None} if _becomes_ome(path, source) else own


def stored_type(path: Path, source: ImageFile, dtype: np.dtype) -> np.dtype:
    """Floats, except for layouts of colour that viewers show only in integers. ImageJ has no float64."""
    if len(source.shape) < 2:
        raise ValueError("it is 1-D, but a TIFF has at least two axes; write .fits, .npy or .zarr")
    own = _own(path, source)
    is_plain_colour = own["tags"]["photometric"] == "RGB" and source.axes[-1] in "SC" and not own["imagej"]
    has_colour = source.colour_model or source.has_alpha or own["tags"]["photometric"] == "RGB"
    if has_colour and not is_plain_colour and source.data.dtype.kind in "iu":
        return source.data.dtype.newbyteorder("=")
    return np.dtype(np.float32) if own["imagej"] else dtype


def stored_order(path: Path, source: ImageFile) -> list[int]:
    """The pages of a new OME file or composite are Y by X, with any samples of a colour last."""
    axes = _own(path, source)["axes"]
    if not (_becomes_ome(path, source) or _becomes_composite(path, source)):
        return list(range(len(axes)))
    ome_axes(axes.replace("S", ""))
    return sorted(range(len(axes)), key=lambda axis: ("YXS" if axes.endswith("S") else "YX").find(axes[axis]))


def losses(path: Path, source: ImageFile) -> Notices:
    """A warning about the descriptions that new OME-XML replaces."""
    own = source.native_to("tiff")
    names = [name for name in source.metadata if not name.startswith("its tag")]
    text = f"the output is OME-TIFF, and lacks {', '.join(names)}"
    return (Notice("part-left-out", text),) if own and names and _becomes_ome(path, source) else ()


def _ome_description(outputs: Sequence[Output], record: Mapping[str, Any]) -> bytes | None:
    owns = [_own(output.path, output.source) for output in outputs]
    images = [
        ome.Image(data.shape, data.dtype, own["axes"], source.voxel, source.optics, source.acquisition)
        for (_, source, data, _, _), own in zip(outputs, owns, strict=True)
    ]
    if owns[0]["ome"]:
        xml, numbers = owns[0]["ome"][0], [own["ome"][1] for own in owns]
    elif _becomes_ome(outputs[0].path, outputs[0].source):
        xml, numbers = ome.new(images), list(range(len(images)))
    else:
        return None
    return ome.rewritten(xml, dict(zip(numbers, images, strict=True)), json.dumps(record))


def _imagej_value(record: Mapping[str, Any]) -> str:
    """ImageJ's description is lines of key=value, so the JSON must not hold an equals sign."""
    return json.dumps(record).replace("=", "\\u003d")


def _escaped(value: Any) -> Any:
    """A description is ASCII, in which ImageJ writes any other character as Java does."""
    return re.sub(r"[^\0-\x7f]", lambda found: f"\\u{ord(found[0]):04X}", value) if isinstance(value, str) else value


def _metadata(own: dict[str, Any], record: Mapping[str, Any]) -> dict[str, Any]:
    """The description of an ImageJ or a plain series."""
    if own["imagej"]:
        kept = {
            _escaped(key): value if key in ("Info", "Labels") else _escaped(value)  # those two have a tag in UTF-16
            for key, value in own["imagej"].items()
            if key not in tags.IMAGEJ_LAYOUT
        }
        return kept | {"axes": re.sub(f"[I{UNNAMED}]", "Z", own["axes"]), "fastdeblur": _imagej_value(record)}
    named = {"axes": own["axes"]} if re.search("[ZCT]|X.*Y", own["axes"]) else {}
    earlier = {"description": own["description"]} if own["description"] else {}
    return own["shaped"] | named | earlier | {"fastdeblur": dict(record)}


def write_all(draft: Path, outputs: Sequence[Output], record: Mapping[str, Any]) -> Any:
    """A series for each output. It returns where the last one's pixels start, and their size."""
    xml, is_imagej = _ome_description(outputs, record), bool(_own(outputs[0].path, outputs[0].source)["imagej"])
    size = sum(math.prod(output.data.shape) * output.data.dtype.itemsize for output in outputs)
    layout: Any = {"byteorder": "<", "imagej": is_imagej, "bigtiff": size > _LARGEST_CLASSIC and not is_imagej}
    with draft.open("wb") as stream, tifffile.TiffWriter(stream, ome=False, **layout) as tiff:
        for index, (path, source, data, own_record, _) in enumerate(outputs):
            own = _own(path, source)
            options = own["tags"] | {"iccprofile": source.display.get("icc_profile"), "returnoffset": True}
            if own["tags"]["photometric"] == "YCBCR":
                options["subsampling"] = 1, 1
            if xml:
                options |= {"description": None if index else xml, "metadata": None}
            else:
                options["metadata"] = _metadata(own, own_record if index else record)
            place = tiff.write(
                None if isinstance(data, Blank) else as_array(data), shape=data.shape, dtype=data.dtype, **options
            )
    return place


def write(draft: Path, output: Output) -> dict[int, FileArray]:
    """A plain, ImageJ or OME file, as the source is. A name that ends in .ome.tif is always OME."""
    is_blank = isinstance(data := output.data, Blank)
    reserved = {"reserved": " " * _RESERVED_CHARACTERS} if is_blank else {}
    place = write_all(draft, [output], dict(output.record) | reserved)
    return {0: FileArray(draft, place[0], data.shape, data.dtype.newbyteorder("<"))} if is_blank else {}


def update(draft: Path, output: Output) -> None:
    """Replace the record in the first page's description."""
    own, record = _own(output.path, output.source), dict(output.record)
    with tifffile.TiffFile(draft, mode="r+") as tiff:
        tag = tiff.pages.first.tags["ImageDescription"]
        if own["imagej"]:
            tag.overwrite(re.sub(r"(?m)^fastdeblur=.*", lambda _: f"fastdeblur={_imagej_value(record)}", tag.value))
        else:
            tag.overwrite(
                _ome_description([output], record) or json.dumps(json.loads(tag.value) | {"fastdeblur": record})
            )
