"""The voxel size, the objective and the channels, as the XML of a .czi states them."""

import re
from xml.etree.ElementTree import Element

from ....common.warnings import Notices
from ..image_file import immersion_index, micrometres, positive
from .series import Objective, Series, StatedChannel, deconvolved

_IMAGE = "Metadata/Information/Image"


def _objective(metadata: Element) -> Objective:
    used = next(iter(metadata.findall(f"{_IMAGE}/ObjectiveSettings")), Element("ObjectiveSettings"))
    references = [each.get("Id") for each in used.findall("ObjectiveRef")]
    lenses = metadata.findall("Metadata/Information/Instrument/Objectives/Objective")
    lens = next((each for each in lenses if each.get("Id") in references or len(lenses) == 1), Element("Objective"))
    index = positive(used.findtext("RefractiveIndex")) or positive(lens.findtext("ImmersionRefractiveIndex"))
    return Objective(
        lens.get("Name") or lens.findtext("Manufacturer/Model", ""),
        positive(lens.findtext("NominalMagnification")),
        positive(lens.findtext("LensNA")),
        index or immersion_index(used.findtext("Medium")) or immersion_index(lens.findtext("Immersion")),
    )


def _emission(channel: Element) -> float | None:
    """The dye's peak, or else the middle of the detected band."""
    edges = [float(each) for each in re.findall(r"\d+\.?\d*", channel.findtext("DetectionWavelength/Ranges", ""))]
    middle = (min(edges) + max(edges)) / 2 if edges else None
    return micrometres(channel.findtext("EmissionWavelength"), "nm") or micrometres(middle, "nm")


def _channel(channel: Element, na: float | None) -> StatedChannel:
    """ZEN's acquisition modes have OME's names."""
    name, emission = channel.get("Name", ""), _emission(channel)
    if channel.findtext("IlluminationType") == "Transmitted":
        return StatedChannel(name, "BrightField")
    airy = positive(channel.findtext("PinholeSizeAiry"))
    mode = channel.findtext("AcquisitionMode") or ("LaserScanningConfocalMicroscopy" if airy else "")
    pinhole = airy * 1.22 * emission / na if airy and emission and na else None
    return StatedChannel(name, mode, emission, micrometres(channel.findtext("ExcitationWavelength"), "nm"), pinhole)


def _earlier_deconvolution(metadata: Element) -> Notices:
    if metadata.find("Metadata/Information/Processing/Airyscan") is not None:
        return deconvolved("its metadata list Airyscan processing")
    step = re.search(r"<(\w*Deconvolution\w*)", metadata.findtext("Metadata/CustomAttributes/AuditTrail", ""))
    return deconvolved(f"its audit trail lists the step {step[1]}") if step else ()


def of_file(metadata: Element) -> Series:
    """What all scenes share."""
    lens, distances = _objective(metadata), metadata.findall("Metadata/Scaling/Items/Distance")
    return Series(
        "",
        voxel={each.get("Id", ""): micrometres(each.findtext("Value"), "m") for each in distances},
        objective=lens,
        channels=tuple(_channel(each, lens.na) for each in metadata.findall(f"{_IMAGE}/Dimensions/Channels/Channel")),
        interval=positive(metadata.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment")),
        notes=_earlier_deconvolution(metadata),
    )


def scene_names(metadata: Element) -> dict[int, str]:
    """By the scene's index."""
    scenes = metadata.findall(f"{_IMAGE}/Dimensions/S/Scenes/Scene")
    return {int(each.get("Index", number)): each.get("Name", "") for number, each in enumerate(scenes)}
