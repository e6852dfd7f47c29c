"""Stating the microscope in new OME-XML, so that ``optics.of_ome`` reads the same values back."""

from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from ....psf.models.microscope import INDICES
from ..image_file import Acquisition, Optics
from .optics import PROJECTED

#: The values that OME's schema allows for a channel's AcquisitionMode.
_MODES = {
    *("WideField", "BrightField", "LaserScanningConfocalMicroscopy", "SpinningDiskConfocal", "SlitScanConfocal"),
    *("SweptFieldConfocal", "MultiPhotonMicroscopy", "StructuredIllumination", "SingleMoleculeImaging", "TIRF"),
    *("TotalInternalReflection", "FluorescenceLifetime", "SpectralImaging", "FluorescenceCorrelationSpectroscopy"),
    *("NearFieldScanningOpticalMicroscopy", "SecondHarmonicGenerationImaging", "PALM", "STORM", "STED", "FSM", "LCM"),
    *("SPIM", "Other"),
}
_INDEX_TOLERANCE = 0.02  # from a named liquid; oils run from 1.50 to 1.53


def _attributes(**values: Any) -> dict[str, str]:
    """Those that are known, without the control characters that XML forbids."""
    return {name: "".join(filter(str.isprintable, str(value))) for name, value in values.items() if value}


def _liquid(index: float | None) -> str | None:
    names = ("Air", "Water", "Glycerol", "Oil")
    return next((n for n in names if abs(INDICES[n.lower()] - index) < _INDEX_TOLERANCE), "Other") if index else None


def _channel(channel: Element, optics: Optics, name: str, mode: str, space: str) -> None:
    mode = mode or ("LaserScanningConfocalMicroscopy" if optics.technique == "confocal" else optics.technique)
    emission, excitation = (each and f"{1000 * each:.12g}" for each in (optics.emission, optics.excitation))
    channel.attrib |= _attributes(
        Name=name,
        AcquisitionMode=mode if mode in _MODES else mode and "Other",
        EmissionWavelength=emission,
        ExcitationWavelength=excitation,
        PinholeSize=optics.pinhole,
    )
    if optics.pinhole:
        channel.insert(0, Element(f"{space}AnnotationRef", ID=PROJECTED))


def _image(image: Element, number: int, optics: Sequence[Optics], stated: Acquisition, space: str) -> Element:
    """Fill in an image, and return its objective. OME has one for all channels."""
    image.attrib |= _attributes(Name=stated.name)
    pixels = image.findall("{*}Pixels")[0]
    pixels.attrib |= _attributes(TimeIncrement=stated.interval)
    channels = pixels.findall("{*}Channel")

    def for_each(values: Sequence[Any], default: Any) -> Sequence[Any]:
        return values if len(values) == len(channels) else [values[0] if len(values) == 1 else default] * len(channels)

    columns = for_each(optics, Optics()), for_each(stated.channels, ""), for_each(stated.modes, "")
    for channel, own, name, mode in zip(channels, *columns, strict=True):
        _channel(channel, own, name, mode, space)
    first, lens = optics[0] if optics else Optics(), f"Objective:{number}"
    place = list(image).index(pixels)
    image.insert(place, Element(f"{space}ObjectiveSettings", _attributes(ID=lens, RefractiveIndex=first.immersion)))
    image.insert(place, Element(f"{space}InstrumentRef", ID="Instrument:0"))
    named = _attributes(ID=lens, Model=stated.objective, NominalMagnification=stated.magnification)
    return Element(f"{space}Objective", named | _attributes(LensNA=first.na, Immersion=_liquid(first.immersion)))


def add(root: Element, images: Sequence[tuple[Sequence[Optics], Acquisition | None]], space: str) -> None:
    """Add what is known of each image to XML that states only its layout. ``space`` is the prefix of its tags."""
    if not any(optics or stated for optics, stated in images):
        return
    root.insert(0, instrument := Element(f"{space}Instrument", ID="Instrument:0"))
    for number, (image, (optics, stated)) in enumerate(zip(root.findall("{*}Image"), images, strict=True)):
        instrument.append(_image(image, number, optics, stated or Acquisition(), space))
    if root.find(f".//{{*}}AnnotationRef[@ID='{PROJECTED}']") is not None:
        comment = SubElement(
            SubElement(root, f"{space}StructuredAnnotations"), f"{space}CommentAnnotation", ID=PROJECTED
        )
        SubElement(comment, f"{space}Value").text = "PinholeSize is the diameter projected into the sample."
