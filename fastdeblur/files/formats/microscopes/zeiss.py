"""Zeiss's .czi, through ``pylibCZIrw``. Each scene is a series, and the library joins the tiles of a mosaic."""

import collections
import functools
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from . import zeiss_settings
from .box_array import Box, BoxArray
from .series import Series, described, stopped_early

_PLANE = ("T", "C", "Z")
#: The type and the samples of each kind of pixel. Colours are stored as blue, green and red.
_PIXELS = {
    "Gray8": (np.uint8, 1),
    "Gray16": (np.uint16, 1),
    "Gray32Float": (np.float32, 1),
    "Bgr24": (np.uint8, 3),
    "Bgr48": (np.uint16, 3),
    "Bgr96Float": (np.float32, 3),
}
#: A series by its indices along the dimensions other than ``_PLANE``, such as S for the scene and V for the view.
_Place = tuple[tuple[str, int], ...]


def _pixels(path: Path, place: Mapping[str, int], dtype: np.dtype, box: Box) -> np.ndarray:
    region = box["X"].start, box["Y"].start, len(box["X"]), len(box["Y"])
    planes = list(itertools.product(*(box[name] for name in _PLANE)))
    values = np.empty((len(planes), *(len(box[name]) for name in "YXS")), dtype)
    with czi.open_czi(str(path)) as file:
        for row, index in enumerate(planes):
            plane = file.read(region, dict(zip(_PLANE, index, strict=True)) | dict(place), place.get("S"))
            values[row] = plane[..., ::-1][..., box["S"].start : box["S"].stop]
    return values


def _directory(file: Any) -> dict[_Place, dict[tuple[int, ...], str]]:
    """For each series, the kind of pixel of each plane that was recorded."""
    found = collections.defaultdict[_Place, dict[tuple[int, ...], str]](dict)

    def add(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        plane = tuple(place.pop(name, 0) for name in _PLANE)
        found[tuple(sorted(place.items()))][plane] = block.pixelType.name
        return True

    file.enumerate_subblocks(add)
    return found


def _scene(path: Path, place: _Place, planes: dict[tuple[int, ...], str], region: Any, shared: Series) -> Series:
    """The library would fill the planes that were not recorded with zeros."""
    kinds = sorted(set(planes.values()))
    if not set(kinds) <= _PIXELS.keys() or len({_PIXELS[kind][1] for kind in kinds}) > 1:
        return shared._replace(fault=f"its pixels are {' and '.join(kinds)}, which cannot be read as one image")
    dtype = np.result_type(*(_PIXELS[kind][0] for kind in kinds))
    times, channels, slices = (range(min(each), max(each) + 1) for each in zip(*planes, strict=True))
    counts, full = collections.Counter(time for time, _, _ in planes), len(channels) * len(slices)
    complete = next((number for number, time in enumerate(times) if counts[time] < full), len(times))
    if not complete:
        return shared._replace(fault=f"{full - counts[times[0]]} of the {full} planes of its stack were not recorded")
    extent = {"T": times[:complete], "C": channels, "Z": slices}
    extent |= {"Y": range(region.y, region.y + region.h), "X": range(region.x, region.x + region.w)}
    fetch = functools.partial(_pixels, path, dict(place), dtype)
    data = BoxArray(fetch, extent | {"S": range(_PIXELS[kinds[0]][1])}, dtype)
    return shared._replace(
        data=data,
        axes=data.axes,
        channels=shared.channels[channels.start : channels.stop],
        notes=shared.notes + stopped_early(complete, len(times)),
    )


def _series(path: Path) -> list[Series]:
    with czi.open_czi(str(path)) as file:
        directory, metadata = _directory(file), ElementTree.fromstring(file.raw_metadata)
        whole, scenes = file.total_bounding_rectangle_no_pyramid, file.scenes_bounding_rectangle_no_pyramid
    lengths = collections.Counter(name for name, _ in set(itertools.chain(*directory)))
    if lengths["H"] > 1:
        fault = f"it holds {lengths['H']} raw phases of an Airyscan, ApoTome or SIM image; process it in ZEN first"
        return [Series("", fault=fault)]
    shared, names, found = zeiss_settings.of_file(metadata), zeiss_settings.scene_names(metadata), []
    for place, planes in sorted(directory.items()):
        labels = [(name == "S" and names.get(at)) or f"{name}{at}" for name, at in place if lengths[name] > 1]
        region = scenes.get(dict(place).get("S"), whole)
        found.append(_scene(path, place, planes, region, shared._replace(name=" ".join(labels))))
    return found


read = functools.partial(described, _series)
