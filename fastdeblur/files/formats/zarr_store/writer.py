"""Writing a Zarr store like its source, with the record of the result in its attributes."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import zarr

from .. import atomic
from ..file_array import Blank, as_array
from ..image_file import ImageFile, Output, ome_axes
from . import metadata
from .reader import OME_GROUP

_CHUNK = {"X": 512, "Y": 512, "Z": 16}  # 1 to 32 MB of floats, the range of sizes that stores and viewers handle well


def _becomes_ome(path: Path, source: ImageFile) -> bool:
    return path.name.lower().endswith(".ome.zarr") and source.native_to("zarr").get("level") is None


def stored_order(path: Path, source: ImageFile) -> list[int]:
    """A new OME-Zarr image has its axes in the order of the specification."""
    axes = range(len(source.axes))
    return (
        sorted(axes, key=lambda i: "TCZYX".index(ome_axes(source.axes)[i])) if _becomes_ome(path, source) else [*axes]
    )


def _own(output: Output) -> dict[str, Any]:
    """The source's own layout and attributes, or new ones that hold its axes and voxel size."""
    source, own = output.source, output.source.native_to("zarr")
    if _becomes_ome(output.path, source):
        scales = metadata.new_multiscale(source)
        attributes = own.get("attributes", {}) | {"ome": {"version": "0.5", "multiscales": [scales]}}
        return {"version": 3, "attributes": attributes, "level": "0", "names": [a["name"] for a in scales["axes"]]}
    if own:
        return own
    attributes = {metadata.VOXEL: {a.lower(): size for a, size in source.voxel.items()}} if source.voxel else {}
    return {"version": 3, "attributes": attributes, "level": None, "names": metadata.dimension_names(source.axes)}


def _created(path: Path, output: Output, chunks: Any) -> Any:
    source, own = output.source, _own(output)
    attributes = copy.deepcopy(own["attributes"]) | {"fastdeblur": dict(output.record)}
    chunks = chunks or [min(_CHUNK.get(name, 1), n) for name, n in zip(source.axes, source.shape, strict=True)]
    layout = {"shape": source.shape, "dtype": output.data.dtype, "chunks": tuple(chunks), "fill_value": 0}
    if own["version"] == 3:
        layout["dimension_names"] = own["names"]
    if own["level"] is None:
        return zarr.create_array(path.absolute(), zarr_format=own["version"], attributes=attributes, **layout)
    del metadata.ome_part(attributes)["multiscales"][1:], metadata.multiscale(attributes)["datasets"][1:]
    if own["version"] == 2:
        layout["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    group = zarr.create_group(path.absolute(), zarr_format=own["version"], attributes=attributes)
    return group.create_array(own["level"], **layout)


def write(draft: Path, output: Output) -> dict[int, Any]:
    """An array or an OME-Zarr image, as the source is. A name that ends in .ome.zarr is always the latter."""
    is_blank = isinstance(data := output.data, Blank)
    array = _created(draft, output, data.chunks if is_blank else None)
    if not is_blank:
        array[...] = as_array(data)
    return {0: array}


def write_all(draft: Path, outputs: Sequence[Output], record: Mapping[str, Any]) -> None:
    """Each image in its place, below copies of the source's groups."""
    source, places = outputs[0].source, [Path(str(output.source.part)) for output in outputs]
    groups = {parent for place in places for parent in place.parents}
    if atomic.is_store(source.path / OME_GROUP):
        groups.add(Path(OME_GROUP))
    for group in sorted(groups):
        own = dict(zarr.open(source.path / group, mode="r").attrs) if atomic.is_store(source.path / group) else {}
        attributes: Any = own | ({} if group.parts else {"fastdeblur": dict(record)})
        zarr.create_group((draft / group).absolute(), zarr_format=source.native["version"], attributes=attributes)
    for place, output in zip(places, outputs, strict=True):
        write(draft / place, output)
    for xml in (source.path / OME_GROUP).glob("*.xml"):
        from ..tiff import ome

        (draft / OME_GROUP).mkdir(exist_ok=True)
        types = [output.data.dtype for output in outputs]
        (draft / OME_GROUP / xml.name).write_bytes(ome.retyped(xml.read_bytes(), types))


def update(draft: Path, output: Output) -> None:
    """Replace the record."""
    zarr.open(draft.absolute(), mode="r+").attrs["fastdeblur"] = dict(output.record)
