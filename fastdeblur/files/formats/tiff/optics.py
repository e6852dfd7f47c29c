"""The microscope, as OME-XML or ImageJ's description states it."""

import math
import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from ..image_file import TRANSMITTED, Optics, immersion_index, micrometres, technique_of

#: The annotation of a channel whose pinhole is known to be projected into the sample, whatever its size.
PROJECTED = "Annotation:projected-pinhole"
_LARGEST_PROJECTED_PINHOLE = 5.0  # µm; a larger one is physical, and no file states a scanner's magnification
#: How Bio-Formats and acquisition programs end the keys that they put into ImageJ's description and its "Info".
_KEYS = {
    "na": r"(numerical ?aperture|(lens|objective) ?na|^na)",
    "immersion": r"(refracti(ve|on) ?index|immersion ?ri|^ni)",
    "emission": r"(emission ?wave(length)?|^wavelengths?|^lambda)",
    "excitation": r"excitation ?wave(length)?",
}


def _number(text: Any) -> float | None:
    found = re.match(r"\s*(\d+[.,]?\d*(e[-+]?\d+)?)", str(text), re.IGNORECASE)
    return value if found and 0 < (value := float(found[1].replace(",", "."))) < math.inf else None


def _length(element: ElementTree.Element, name: str, unit: str) -> float | None:
    return micrometres(element.get(name), element.get(f"{name}Unit", unit))


def objective(root: ElementTree.Element, image: ElementTree.Element) -> tuple[dict[str, str], dict[str, str]]:
    """The attributes of an image's ObjectiveSettings, and those of its Objective."""
    used = next((each.attrib for each in image.findall("{*}ObjectiveSettings")), {})
    lenses = [each.attrib for each in root.findall("{*}Instrument/{*}Objective")]
    return used, next((each for each in lenses if each.get("ID") == used.get("ID") or len(lenses) == 1), {})


def of_ome(xml: str, series: int) -> tuple[Optics, ...]:
    """One for each channel of an image."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[series]
    used, lens = objective(root, image)
    liquid = used.get("Medium") or lens.get("Immersion", "")
    immersion = _number(used.get("RefractiveIndex")) or immersion_index(liquid)

    def of_channel(channel: ElementTree.Element) -> Optics:
        mode, pinhole = channel.get("AcquisitionMode", ""), _length(channel, "PinholeSize", "um")
        is_projected = channel.find(f"{{*}}AnnotationRef[@ID='{PROJECTED}']") is not None
        if pinhole and pinhole > _LARGEST_PROJECTED_PINHOLE and not is_projected:
            magnification = _number(lens.get("NominalMagnification")) if mode == "SpinningDiskConfocal" else None
            pinhole = magnification and pinhole / magnification
        wavelengths = (_length(channel, f"{name}Wavelength", "nm") for name in ("Emission", "Excitation"))
        mode = TRANSMITTED if channel.get("IlluminationType") == "Transmitted" else mode
        technique = technique_of(
            mode or "confocal" * bool(_number(channel.get("PinholeSize"))), channel.get("Name", "")
        )
        emission, excitation = wavelengths
        return Optics(_number(lens.get("LensNA")), emission, excitation, immersion, technique, pinhole)

    return tuple(map(of_channel, image.findall("{*}Pixels/{*}Channel") or [ElementTree.Element("Channel")]))


def _in_micrometres(wavelength: float) -> float:
    """These keys have no unit, but light's wavelengths in metres, micrometres and nanometres are far apart."""
    return wavelength * 1e6 if wavelength < 1e-3 else wavelength if wavelength < 10 else wavelength * 1e-3


def of_imagej(description: Mapping[str, Any], channels: int) -> tuple[Optics, ...]:
    """Their keys follow no standard, so the file must have one NA, one index, and a wavelength for each channel."""
    lines = [line.partition("=") for line in str(description.get("Info", "")).splitlines()]
    pairs = [(key.strip(), value) for key, _, value in lines] + list(description.items())

    def stated(name: str) -> list[Any]:
        pattern = re.compile(_KEYS[name] + r"( ?\(?(in )?nm\)?)?( ?#?\d+)?$", re.IGNORECASE)
        found = [number for key, value in pairs if pattern.search(key) and (number := _number(value))]
        is_shared = name in ("na", "immersion")  # several values are those of several objectives
        found = found if is_shared else [_in_micrometres(each) for each in found]
        if len(set(found)) == 1 and (channels == 1 or is_shared):
            return found[:1] * channels
        return found if len(found) == channels and not is_shared else [None] * channels

    is_confocal = any(re.search("(?i)mode|modality", key) and "confocal" in str(value).lower() for key, value in pairs)
    each = zip(*map(stated, ("na", "emission", "excitation", "immersion")), strict=True)
    return tuple(Optics(na, em, ex, index, "confocal" * is_confocal) for na, em, ex, index in each)


def of_series(tiff: Any, series: Any, index: int) -> tuple[Optics, ...]:
    """Empty if the file states nothing."""
    channels = series.shape[series.axes.index("C")] if "C" in series.axes else 1
    is_ome = series.kind == "ome"
    found = of_ome(tiff.ome_metadata, index) if is_ome else of_imagej(tiff.imagej_metadata or {}, channels)
    return found if any(map(any, found)) else ()
