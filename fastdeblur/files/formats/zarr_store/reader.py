"""Reading a Zarr array, or the full resolution of an OME-Zarr image."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zarr

from ....common.warnings import Notice, Notices
from .. import atomic
from ..image_file import ImageFile, check_size, micrometres
from . import metadata

#: The group in which bioformats2raw keeps the OME-XML of all images.
OME_GROUP = "OME"
#: The attributes that hold nothing but axes, voxel sizes and an earlier record.
_UNDERSTOOD = {"ome", "version", "multiscales", "fastdeblur", "_ARRAY_DIMENSIONS", metadata.VOXEL}


def _nodes(root: Path, folder: Path) -> Iterator[tuple[str, bool]]:
    """The path of each image and each loose array below a folder, and whether it is an image."""
    for child in sorted(filter(Path.is_dir, folder.iterdir()), key=lambda path: (len(path.name), path.name)):
        node = zarr.open(child, mode="r") if atomic.is_store(child) else None
        if isinstance(node, zarr.Array) or (node is not None and metadata.multiscale(node.attrs)):
            is_image = isinstance(node, zarr.Group) and "image-label" not in metadata.ome_part(node.attrs)
            yield child.relative_to(root).as_posix(), is_image
        else:
            yield from _nodes(root, child)


def _image(path: Path, stored: Any, max_pixels: int) -> ImageFile:
    attributes, notes = dict(stored.attrs), Notices()
    scales = None if isinstance(stored, zarr.Array) else metadata.multiscale(attributes)
    level = scales and scales["datasets"][0]["path"]
    data = stored[level] if scales else stored
    check_size(data.shape, max_pixels)
    names = getattr(data.metadata, "dimension_names", None)
    own = [f"its attribute {name}" for name in sorted({*attributes, *metadata.ome_part(attributes)} - _UNDERSTOOD)]
    if scales:
        axes = metadata.letters(described := scales.get("axes", "tczyx"), data.shape)
        voxel = metadata.voxel(scales, axes)
        own += ["its origin"] * any(any(step.get("translation", ())) for step in metadata.transformations(scales))
        own += ["its time step"] * any(a == "T" and "unit" in axis for a, axis in zip(axes, described, strict=False))
        if others := sorted(set(stored) - {str(level).split("/")[0]}):
            text = f"only its full resolution is in the output, without {', '.join(others)}"
            notes = (Notice("part-left-out", text),)
    else:
        axes = metadata.letters(names or attributes.get("_ARRAY_DIMENSIONS") or (), data.shape)
        stated = attributes.get(metadata.VOXEL, {})
        voxel = {a: size for a in "XYZ" if (size := micrometres(stated.get(a.lower()), "um"))}
    version = stored.metadata.zarr_format
    native = {"format": "zarr", "version": version, "attributes": attributes, "level": level, "names": names}
    return ImageFile(path, data, axes, voxel=voxel, native=native, metadata=tuple(own), notes=notes)


def read(path: Path, max_pixels: int, part: str | int | None) -> ImageFile:
    """An array or an image. Of any other group, the first image below it, or the one at the path ``part``."""
    root = path.absolute()
    stored: Any = zarr.open(root, mode="r")
    if part is not None:
        if isinstance(stored, zarr.Array) or str(part) not in stored:
            raise ValueError(f"it has no array or image at {part}")
        stored = stored[str(part)]
    if isinstance(stored, zarr.Array) or metadata.multiscale(stored.attrs):
        return dataclasses.replace(_image(path, stored, max_pixels), part=None if part is None else str(part))
    nodes = dict(_nodes(root, root / str(part or "")))
    if not (images := tuple(name for name, is_image in nodes.items() if is_image)) or part is not None:
        example = f", such as {path.name}[{(images or list(nodes))[0]}]" if nodes else ""
        raise ValueError(f"it is a Zarr group, but not an OME-Zarr image; name an array or an image in it{example}")
    first = read(path, max_pixels, images[0])
    return dataclasses.replace(first, parts=images, contents={name: name for name in nodes})


def stored_record(path: Path, max_pixels: int) -> dict[str, Any]:
    """The record in the store's attributes."""
    return dict(zarr.open(path.absolute(), mode="r").attrs).get("fastdeblur", {})
