"""The XML of an OME-TIFF."""

from xml.etree import ElementTree

import numpy as np

from ..image_file import micrometres

_TYPES = {"float32": "float", "float64": "double"}
_ANNOTATION = "Annotation:fastdeblur"


def voxel(xml: str, series: int) -> dict[str, float]:
    """The sizes that it states, in micrometres."""
    pixels = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")[series]
    sizes = {a: micrometres(pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "XYZ"}
    return {axis: size for axis, size in sizes.items() if size}


def settings(xml: str) -> str | None:
    """The text that ``rewritten`` stored."""
    return ElementTree.fromstring(xml).findtext(f".//{{*}}CommentAnnotation[@ID='{_ANNOTATION}']/{{*}}Value")


def rewritten(xml: str, series: int, dtype: np.dtype, pages: int, text: str) -> bytes:
    """The XML of one file that holds this series alone, in order and in this type, with ``text`` as an annotation."""
    root = ElementTree.fromstring(xml)
    space = root.tag[: root.tag.find("}") + 1]
    image = root.findall("{*}Image")[series]
    for other in [*root.findall("{*}Plate"), *root.findall("{*}Screen"), *root.findall("{*}Image")]:
        if other is not image:
            root.remove(other)
    root.attrib.pop("UUID", None)
    pixels = image.findall("{*}Pixels")[0]
    pixels.attrib.pop("SignificantBits", None)
    pixels.attrib.update(Type=_TYPES.get(dtype.name, dtype.name), BigEndian="false")
    for stale in pixels.findall("{*}TiffData"):
        pixels.remove(stale)
    place = ElementTree.Element(f"{space}TiffData", IFD="0", PlaneCount=str(pages))
    pixels.insert(len(pixels.findall("{*}Channel")), place)

    if (annotations := root.find("{*}StructuredAnnotations")) is None:
        root.insert(list(root).index(image) + 1, annotations := ElementTree.Element(f"{space}StructuredAnnotations"))
    for earlier in annotations.findall(f"*[@ID='{_ANNOTATION}']"):
        annotations.remove(earlier)
    comment = ElementTree.SubElement(annotations, f"{space}CommentAnnotation", ID=_ANNOTATION)
    ElementTree.SubElement(comment, f"{space}Value").text = text

    for element in root.iter():  # Bio-Formats wants OME's namespace as the default one
        element.tag = element.tag.removeprefix(space)
    root.set("xmlns", space.strip("{}"))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii", xml_declaration=False)
