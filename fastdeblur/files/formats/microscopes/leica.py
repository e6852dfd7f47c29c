"""Leica's .lif, through ``liffile``. Each image is a series, and so is each tile of a mosaic that was not merged."""

import functools
import re
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from ..image_file import TRUNCATED, micrometres, positive
from . import leica_settings
from .box_array import Box, BoxArray, as_slices
from .series import Series, deconvolved, described, extents

#: What LAS X appends to the names of the results of LIGHTNING and THUNDER.
_PROCESSED = re.compile(r"_(Lng|ICC|[SL]VCC)(?![A-Za-z])")
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_SWEEPS = {"λ": "emission", "Λ": "excitation"}  # the library's names for those dimensions, which are in metres


def _pixels(path: Path, number: int, box: Box) -> np.ndarray:
    """The library swaps blue and red in place, which needs a private copy of the pages."""
    with liffile.LifFile(path, squeeze=False) as file:
        mapped = file.images[number].asarray(out="memmap", mode="c" if "S" in box else "r")
        return np.array(mapped[as_slices(box, box)])


def _steps(image: Any) -> dict[str, float | None]:
    """In micrometres or seconds. A ``Length`` runs from the first sample to the last, and may be negative."""
    steps = {}
    for each in image.xml_element.findall("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        if (axis := _DIMENSIONS.get(each.get("DimID"))) and (count := int(each.get("NumberOfElements"))) > 1:
            step, unit = abs(float(each.get("Length"))) / (count - 1), each.get("Unit")
            steps[axis] = positive(step) if unit == "s" else micrometres(step, unit)
    return steps


def _of_image(path: Path, number: int, image: Any) -> list[Series]:
    if not isinstance(image, liffile.LifImage):
        return [Series(image.path, fault="it holds photon arrival times, which cannot be read")]
    try:
        sizes, dtype = image.sizes, image.dtype
    except ValueError:
        return [Series(image.path, fault="its channels differ in type or layout, and cannot be read as one image")]
    if min(sizes.get("Y", 1), sizes.get("X", 1)) < 2:
        return [Series(image.path, fault="it is a line scan or an xz section, and only images in x and y are read")]
    stored = image.xml_element.find("Memory")
    block = None if stored is None else image.parent.memory_blocks.get(stored.get("MemoryBlockID"))
    is_whole = block is not None and block.offset + image.nbytes <= min(block.offset + block.size, path.stat().st_size)
    steps, suffix = _steps(image), _PROCESSED.search(image.name)
    objective, channels = leica_settings.of_image(image.xml_element)
    shared = Series(
        "",
        voxel={axis: steps.get(axis) for axis in "XYZ"},
        objective=objective,
        channels=channels,
        interval=steps.get("T"),
        notes=deconvolved(f"LAS X marked its name with {suffix[0]}") if suffix else (),
        fault="" if is_whole else TRUNCATED,
    )
    fetch = functools.partial(_pixels, path, number)

    def of_extent(label: str, extent: Box) -> Series:
        """Each step of a sweep has its own wavelength, while the settings hold those of the last."""
        swept = {
            name: 1e6 * float(image.coords[axis][extent[axis].start])
            for axis, name in _SWEEPS.items()
            if sizes.get(axis, 1) > 1
        }
        own, data = tuple(each._replace(**swept) for each in channels), BoxArray(fetch, extent, dtype)  # type: ignore[arg-type]
        return shared._replace(name=f"{image.path} {label}".strip(), data=data, axes=data.axes, channels=own)

    return [of_extent(label, extent) for label, extent in extents(sizes)]


def _series(path: Path) -> list[Series]:
    with liffile.LifFile(path, squeeze=False) as file:
        return [series for number, image in enumerate(file.images) for series in _of_image(path, number, image)]


read = functools.partial(described, _series)
