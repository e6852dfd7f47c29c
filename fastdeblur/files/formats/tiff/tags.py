"""What the tags and the description of a TIFF series say, and which of them an output keeps."""

from typing import Any

import numpy as np
import tifffile

from ..image_file import micrometres
from . import ome

#: The keys of ImageJ's description that a writer sets itself.
IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "fastdeblur")
_IMAGEJ_UNDERSTOOD = {*IMAGEJ_LAYOUT, "unit", "yunit", "zunit", "spacing", "mode", "loop", "min", "max"}
_KEPT = (
    *("Orientation", "Make", "Model", "Artist", "Copyright", "InkSet", "WhitePoint", "YCbCrCoefficients"),
    *("DateTime", "DocumentName", "HostComputer", "CFARepeatPatternDim", "CFAPattern"),
)
#: The codes of the tags that say how the pixels are stored, or that a writer sets itself.
_STRUCTURAL = {*range(254, 260), 262, 266, 270, 273, *range(277, 285), 296, 297, 305, 317, *range(322, 326), 330}
_STRUCTURAL |= {*range(338, 342), 347, *range(530, 533), 34675, 50838, 50839}
#: Resolutions in dots per inch that programs write for a screen or a printer, whatever the picture shows.
_PRINT_DPIS = np.array([2.54, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200])
_MOST_PRINT_DPI = 4800  # a finer resolution in inches is a microscope's


def _pixel_size(page: Any) -> dict[str, float]:
    """From the resolution tags, unless they are a setting for print."""
    if page.resolutionunit == tifffile.RESUNIT.NONE or not np.all(page.resolution):
        return {}
    dpi = page.get_resolution(tifffile.RESUNIT.INCH)
    is_inch = page.resolutionunit == tifffile.RESUNIT.INCH
    if dpi[0] <= _MOST_PRINT_DPI if is_inch else np.isclose(dpi[0], _PRINT_DPIS, 2e-3).any():
        return {}
    return {axis: 25400 / dots for axis, dots in zip("XY", dpi, strict=True)}


def voxel(tiff: Any, series: Any, index: int) -> dict[str, float]:
    """The sizes that the file states, in micrometres. ImageJ omits a ``spacing`` of one unit."""
    if series.kind == "ome":
        return ome.voxel(tiff.ome_metadata, index) or _pixel_size(series.keyframe)
    if tiff.is_lsm:
        stated = {
            axis: micrometres(tiff.lsm_metadata[f"VoxelSize{axis}"], "m") for axis in "XYZ" if axis in series.axes
        }
        return {axis: size for axis, size in stated.items() if size}
    given = tiff.imagej_metadata or {}
    sizes = {a: n and 1 / n for a, n in zip("XY", series.keyframe.resolution, strict=True)}
    sizes["Z"] = given.get("spacing", 1 if set("ZI") & set(series.axes) else None)
    lengths = {a: micrometres(size, given.get(f"{a.lower()}unit", given.get("unit"))) for a, size in sizes.items()}
    return _pixel_size(series.keyframe) | {axis: length for axis, length in lengths.items() if length}


def native(tiff: Any, series: Any, index: int, axes: str) -> dict[str, Any]:
    """What the writer needs to make a file like this one."""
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
    kept = (page.tags[name] for name in _KEPT if name in page.tags)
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


def dropped(page: Any, own: dict[str, Any]) -> list[str]:
    """The names of the tags that no output keeps."""
    kept = _STRUCTURAL | {tag[0] for tag in own["tags"]["extratags"]}
    return [tag.name for tag in page.tags if tag.code not in kept]


def metadata(own: dict[str, Any]) -> tuple[str, ...]:
    """The names of what only a TIFF output keeps."""
    names = [f"ImageJ's {key}" for key in own["imagej"] or () if key not in _IMAGEJ_UNDERSTOOD]
    names += [f"its tag {tifffile.TIFF.TAGS[tag[0]]}" for tag in own["tags"]["extratags"]]
    names += ["its description"] * bool(own["description"] or own["shaped"].keys() - {"fastdeblur"})
    return (*names, *["its OME-XML"] * bool(own["ome"] and ome.says_more(own["ome"][0])))
