"""Zarr arrays, and the full-resolution level of an OME-Zarr image."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...common.warnings import Notice, Notices
from .file_array import Blank
from .image_file import UNNAMED, ImageFile, Output, check_size, micrometres, plain_axes

_CHUNK = {"X": 512, "Y": 512, "Z": 16}  # 1 to 32 MB of floats, the range of sizes that stores and viewers handle well


def _multiscale(attributes: Mapping[str, Any]) -> Any:
    return (attributes.get("ome", attributes).get("multiscales") or [None])[0]


def _named(names: Any, shape: tuple[int, ...]) -> str:
    axes = "".join(str(name).upper() if str(name).lower() in list("tczyx") else UNNAMED for name in names or ())
    return axes if len(axes) == len(shape) and axes.count("X") == axes.count("Y") == 1 else plain_axes(shape)


def _voxel(scales: Mapping[str, Any], described: list[dict[str, Any]], axes: str) -> dict[str, float]:
    steps = [*scales["datasets"][0].get("coordinateTransformations", ()), *scales.get("coordinateTransformations", ())]
    if not (factors := [step["scale"] for step in steps if "scale" in step]):
        return {}
    sizes = zip(axes, np.prod(factors, 0), described, strict=True)
    return {name: length for name, size, axis in sizes if (length := micrometres(size, axis.get("unit")))}


def read(path: Path, max_pixels: int) -> ImageFile:
    """An array; or of a group, the first level of its first image."""
    stored: Any = zarr.open(path.absolute(), mode="r")
    native = {"format": "zarr", "version": stored.metadata.zarr_format, "attributes": dict(stored.attrs), "level": None}
    if isinstance(stored, zarr.Array):
        check_size(stored.shape, max_pixels)
        native["names"] = getattr(stored.metadata, "dimension_names", None)
        names = native["names"] or stored.attrs.get("_ARRAY_DIMENSIONS")
        return ImageFile(path, stored, _named(names, stored.shape), native=native)
    if not (scales := _multiscale(stored.attrs)):
        raise ValueError("it is a Zarr group, but not an OME-Zarr image; name the folder of an array or an image in it")
    native["level"] = scales["datasets"][0]["path"]
    data = stored[native["level"]]
    native["names"] = getattr(data.metadata, "dimension_names", None)
    check_size(data.shape, max_pixels)
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in scales.get("axes", "tczyx")]
    axes = _named([axis["name"] for axis in described], data.shape)
    notes = Notices()
    if others := sorted(set(stored) - {str(native["level"]).split("/")[0]}):
        notes = (Notice("part-left-out", f"only its full resolution is in the output, without {', '.join(others)}"),)
    return ImageFile(path, data, axes, voxel=_voxel(scales, described, axes), native=native, notes=notes)


def signature(path: Path, max_pixels: int) -> str | None:
    """The digest in the store's record."""
    return zarr.open(path.absolute(), mode="r").attrs.get("fastdeblur", {}).get("signature")


def _created(path: Path, source: ImageFile, dtype: np.dtype, record: Mapping[str, Any], chunk: Any) -> Any:
    is_own = source.native and source.native["format"] == "zarr"
    own: Any = source.native if is_own else {"version": 3, "attributes": {}, "level": None}
    attributes = copy.deepcopy(own["attributes"]) | {"fastdeblur": dict(record)}
    chunks = chunk or [min(_CHUNK.get(name, 1), n) for name, n in zip(source.axes, source.shape, strict=True)]
    layout: dict[str, Any] = {"shape": source.shape, "dtype": dtype, "chunks": tuple(chunks), "fill_value": 0}
    if is_own and own["version"] == 3:
        layout["dimension_names"] = own["names"]
    if own["level"] is None:
        return zarr.create_array(path.absolute(), zarr_format=own["version"], attributes=attributes, **layout)
    del attributes.get("ome", attributes)["multiscales"][1:], _multiscale(attributes)["datasets"][1:]
    if own["version"] == 2:
        layout["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    group = zarr.create_group(path.absolute(), zarr_format=own["version"], attributes=attributes)
    return group.create_array(own["level"], **layout)


def write(draft: Path, output: Output) -> dict[int, Any]:
    """An array or an OME-Zarr image, as the source is, with the record in its attributes."""
    is_blank = isinstance(data := output.data, Blank)
    array = _created(draft, output.source, data.dtype, output.record, data.chunks if is_blank else None)
    if not is_blank:
        array[...] = data
    return {0: array}


def update(draft: Path, output: Output) -> None:
    """Replace the record."""
    zarr.open(draft.absolute(), mode="r+").attrs["fastdeblur"] = dict(output.record)
