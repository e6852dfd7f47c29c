"""The XML of an OME-TIFF."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..image_file import Acquisition, Optics, micrometres, ome_axes
from . import instrument, optics

_TYPES = {"float32": "float", "float64": "double"}
_ANNOTATION = "Annotation:fastdeblur"
#: The elements that a file has even if it states nothing but its axes and voxel size.
_BARE = {"OME", "Image", "Pixels", "Channel", "LightPath", "TiffData", "UUID", "StructuredAnnotations", "Value"}
_MOST_PLANES = 1 << 24  # of one image; no microscope records as many


class Image(NamedTuple):
    """A series as it is written."""

    shape: tuple[int, ...]
    dtype: np.dtype
    axes: str
    voxel: Mapping[str, float]
    optics: tuple[Optics, ...]
    acquisition: Acquisition | None

    @property
    def pages(self) -> int:
        return math.prod(n for n, name in zip(self.shape, self.axes, strict=True) if name not in "YXS")


def check_planes(xml: str) -> None:
    """Refuse a damaged count before tifffile makes a list of that length. The XML need not be well formed."""
    for attributes in re.findall(r"<(?:\w+:)?(?:Pixels|TiffData)\s([^>]*)", xml):
        counts = dict(re.findall(r"""\b(Size[ZCT]|PlaneCount|NumPlanes)\s*=\s*["'](\d+)""", attributes))
        if math.prod(map(int, counts.values())) > _MOST_PLANES:
            stated = ", ".join(map("=".join, counts.items()))
            raise ValueError(f"it is damaged: its OME-XML declares over {_MOST_PLANES} planes ({stated})")


def voxel(xml: str, series: int) -> dict[str, float]:
    """The sizes that it states, in micrometres."""
    pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[series]
    sizes = {a: micrometres(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "XYZ"}
    return {axis: size for axis, size in sizes.items() if size}


def settings(xml: str) -> str | None:
    """The text that ``rewritten`` stored."""
    return ElementTree.fromstring(xml).findtext(f".//{{*}}CommentAnnotation[@ID='{_ANNOTATION}']/{{*}}Value")


def says_more(xml: str) -> bool:
    """Whether it holds anything but axes, voxel sizes and an earlier record."""
    for element in ElementTree.fromstring(xml).iter():
        name = element.tag.rpartition("}")[2]
        is_bare = name in _BARE or element.get("ID") == _ANNOTATION
        if not is_bare or "TimeIncrement" in element.attrib or (name == "Channel" and element.get("Name")):
            return True
    return False


def new(images: Sequence[Image]) -> str:
    """The XML that states these images' axes, voxel sizes and optics."""
    xml = tifffile.OmeXml()
    for image in images:
        lengths = dict(zip(image.axes, image.shape, strict=True))
        named = iter(ome_axes(image.axes.replace("S", "")))
        axes, samples = "".join(a if a == "S" else next(named) for a in image.axes), lengths.get("S", 1)
        separate, contiguous = (1, samples) if axes.endswith("S") else (samples, 1)
        stored = image.pages, separate, 1, lengths["Y"], lengths["X"], contiguous
        sizes = {f"PhysicalSize{axis}": size for axis, size in image.voxel.items()}
        xml.addimage(image.dtype, image.shape, stored, axes=axes, **sizes)
    root = ElementTree.fromstring(xml.tostring())
    instrument.add(root, [(image.optics, image.acquisition) for image in images], _namespace(root))
    return _text(root).decode()


def _set_type(pixels: ElementTree.Element, dtype: np.dtype) -> None:
    pixels.attrib.pop("SignificantBits", None)
    pixels.attrib.update(Type=_TYPES.get(dtype.name, dtype.name), BigEndian="false")


def _namespace(root: ElementTree.Element) -> str:
    return root.tag[: root.tag.find("}") + 1]


def _text(root: ElementTree.Element) -> bytes:
    space = _namespace(root)
    for element in root.iter():  # Bio-Formats wants OME's namespace as the default one
        element.tag = element.tag.removeprefix(space)
    root.set("xmlns", space.strip("{}"))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii", xml_declaration=False)


def retyped(xml: bytes, types: Sequence[np.dtype]) -> bytes:
    """The XML with these types for its images' pixels."""
    root = ElementTree.fromstring(xml)
    for pixels, dtype in zip(root.findall("{*}Image/{*}Pixels"), types, strict=False):
        _set_type(pixels, dtype)
    return _text(root)


def _restate(root: ElementTree.Element, xml: str, series: int, written: Image) -> None:
    """Where the settings have corrected the optics or the voxel size that ``xml`` states, put their values in."""
    image = root.findall("{*}Image")[series]
    pixels, (used, lens) = image.findall("{*}Pixels")[0], optics.objective(root, image)
    for axis, size in written.voxel.items() - voxel(xml, series).items():
        pixels.attrib |= {f"PhysicalSize{axis}": str(size), f"PhysicalSize{axis}Unit": "µm"}
    for channel, old, new in zip(
        pixels.findall("{*}Channel"), optics.of_ome(xml, series), written.optics, strict=False
    ):
        if new.na and new.na != old.na:
            lens["LensNA"] = str(new.na)
        if new.immersion and new.immersion != old.immersion:
            used["RefractiveIndex"] = str(new.immersion)
        for name in ("Emission", "Excitation"):
            if (length := getattr(new, name.lower())) and length != getattr(old, name.lower()):
                channel.attrib |= {f"{name}Wavelength": f"{1000 * length:.12g}", f"{name}WavelengthUnit": "nm"}


def rewritten(xml: str, kept: Mapping[int, Image], text: str) -> bytes:
    """The XML of one file that holds the series with these numbers, in order, with ``text`` as an annotation."""
    root = ElementTree.fromstring(xml)
    space, images, first_page = _namespace(root), root.findall("{*}Image"), 0
    for number, written in kept.items():
        _restate(root, xml, number, written)
    if others := [image for number, image in enumerate(images) if number not in kept]:
        for other in [*root.findall("{*}Plate"), *root.findall("{*}Screen"), *others]:
            root.remove(other)
    root.attrib.pop("UUID", None)
    for number, written in kept.items():
        pixels = (image := images[number]).findall("{*}Pixels")[0]
        _set_type(pixels, written.dtype)
        for stale in pixels.findall("{*}TiffData"):
            pixels.remove(stale)
        place = ElementTree.Element(f"{space}TiffData", IFD=str(first_page), PlaneCount=str(written.pages))
        pixels.insert(len(pixels.findall("{*}Channel")), place)
        first_page += written.pages

    if (annotations := root.find("{*}StructuredAnnotations")) is None:
        root.insert(list(root).index(image) + 1, annotations := ElementTree.Element(f"{space}StructuredAnnotations"))
    for earlier in annotations.findall(f"*[@ID='{_ANNOTATION}']"):
        annotations.remove(earlier)
    comment = ElementTree.SubElement(annotations, f"{space}CommentAnnotation", ID=_ANNOTATION)
    ElementTree.SubElement(comment, f"{space}Value").text = text
    return _text(root)
