"""The axes and the voxel size in a store's attributes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..image_file import UNNAMED, ImageFile, micrometres, ome_axes, plain_axes

#: The attribute of a plain array that has its voxel size in micrometres, by the name of each axis.
VOXEL = "voxel_size_um"
_NAMES = {"X": "x", "Y": "y", "Z": "z", "C": "c", "T": "t", "S": "colour", "F": "spectrum", "P": "stokes"}
_TYPES = {"channel": "C", "time": "T"}
_LETTERS = {name: letter for letter, name in _NAMES.items()} | _TYPES | {"channels": "C", "ch": "C", "depth": "Z"}


def ome_part(attributes: Mapping[str, Any]) -> Any:
    """The OME-Zarr attributes. Version 0.5 nests them, and earlier ones do not."""
    return attributes.get("ome", attributes)


def multiscale(attributes: Mapping[str, Any]) -> Any:
    """The first pyramid, or None if the group is not an image."""
    return (ome_part(attributes).get("multiscales") or [None])[0]


def letters(described: Sequence[Any], shape: tuple[int, ...]) -> str:
    """The axes, from their names or OME's descriptions. A type outranks a name; nameless spatial axes are z, y, x."""
    if len(described) != len(shape):
        return plain_axes(shape)
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in described]
    found = [_TYPES.get(str(a.get("type"))) or _LETTERS.get(str(a.get("name")).lower(), UNNAMED) for a in axes]
    nameless = [i for i, axis in enumerate(axes) if axis.get("type") == "space" and found[i] not in "XYZ"]
    for index, letter in zip(nameless[::-1], [letter for letter in "XYZ" if letter not in found], strict=False):
        found[index] = letter
    known = "".join(found)
    if known.count("X") == known.count("Y") == 1:
        return known
    return plain_axes(shape, known.replace("X", UNNAMED).replace("Y", UNNAMED))


def transformations(scales: Mapping[str, Any]) -> list[Any]:
    """Those of a pyramid's first level."""
    return [*scales["datasets"][0].get("coordinateTransformations", ()), *scales.get("coordinateTransformations", ())]


def voxel(scales: Mapping[str, Any], axes: str) -> dict[str, float]:
    """The sizes that a pyramid states for its first level, in micrometres."""
    if not (factors := [step["scale"] for step in transformations(scales) if "scale" in step]):
        return {}
    units = [axis.get("unit") if isinstance(axis, dict) else None for axis in scales.get("axes", ())]
    sizes = zip(axes, np.prod(factors, 0), units, strict=False)
    return {name: length for name, size, unit in sizes if (length := micrometres(size, unit))}


def dimension_names(axes: str) -> list[str | None]:
    """What ``letters`` reads back as these axes."""
    return [_NAMES.get(letter) for letter in axes]


def new_multiscale(source: ImageFile) -> dict[str, Any]:
    """A pyramid of one level, for an image whose axes are in OME's order."""
    axes, types = ome_axes(source.axes), {letter: kind for kind, letter in _TYPES.items()}
    described = [
        {"name": _NAMES[a], "type": types.get(a, "space")} | ({"unit": "micrometer"} if a in source.voxel else {})
        for a in axes
    ]
    scale = {"type": "scale", "scale": [source.voxel.get(a, 1.0) for a in axes]}
    return {"axes": described, "datasets": [{"path": "0", "coordinateTransformations": [scale]}]}
