"""The objective and the channels, as the XML of an image in a .lif states them."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element

from ..image_file import immersion_index, micrometres, positive
from .series import Objective, StatedChannel

_HARDWARE = "Data/Image/Attachment[@Name='HardwareSetting']"
_CONFOCAL = "LaserScanningConfocalMicroscopy"
_AIRY_WAVELENGTH = 580  # nm; LAS X states the pinhole in Airy units at this wavelength, unless it names another
_LEAST_LASER_POWER = 1e-6  # per cent; a line that is off may be stored with rounding error
_SHORTEST_MULTIPHOTON = 680  # nm; a longer line that excites a shorter emission is a multiphoton laser


def _objective(stated: Mapping[str, str]) -> Objective:
    name = " ".join((stated.get("ObjectiveName") or stated.get("Objective", "")).split())
    liquids = map(immersion_index, [stated.get("Immersion"), *name.split()])
    index = positive(stated.get("RefractionIndex")) or next(filter(None, liquids), None)
    return Objective(name, positive(stated.get("Magnification")), positive(stated.get("NumericalAperture")), index)


def _pinhole(stated: Mapping[str, str], na: float | None) -> float | None:
    airy = positive(stated.get("PinholeAiry"))
    wavelength = positive(stated.get("EmissionWavelengthForPinholeAiryCalculation")) or _AIRY_WAVELENGTH
    return airy * 1.22 * wavelength / 1000 / na if airy and na else None


def _lines(step: Element) -> dict[float, str]:
    """The laser lines that were on, in nanometres, and the names of their sources."""
    return {
        wavelength: source.get("LightSourceName", "")
        for source in step.findall("AotfList/Aotf")
        for line in source.iter("LaserLineSetting")
        if (wavelength := positive(line.get("LaserLine")))
        and (positive(line.get("IntensityDev")) or 0) > _LEAST_LASER_POWER
    }


def _confocal_channel(detector: Element, step: Element, main: Element, na: float | None) -> StatedChannel:
    """The emission is the middle of the detector's band, and the excitation is the nearest line below that."""
    if detector.get("ScanType") == "TLD" or "Trans" in detector.get("Name", ""):
        return StatedChannel(detector.get("Name", ""), "BrightField")
    bands = [*step.findall("Spectro/MultiBand"), *main.findall("Spectro/MultiBand")]
    band = next((each.attrib for each in bands if each.get("Channel") == detector.get("Channel")), {})
    name = (band.get("DyeName") or detector.get("DyeName") or detector.get("Name", "")).removeprefix("Leica/")
    low, high, lines = positive(band.get("LeftWorld")), positive(band.get("RightWorld")), _lines(step)
    emission = (low + high) / 2 if low and high else None
    excitation = max((line for line in lines if emission and line < emission), default=None)
    mode = _CONFOCAL
    if any("STED" in source for source in lines.values()):
        mode = "STED"
    elif not excitation and max(lines, default=0) > _SHORTEST_MULTIPHOTON:
        mode, excitation = "MultiPhotonMicroscopy", max(lines)
    pinhole = _pinhole(main.attrib | step.attrib, na)
    return StatedChannel(name, mode, micrometres(emission, "nm"), micrometres(excitation, "nm"), pinhole)


def _camera_channel(stated: Element) -> StatedChannel:
    """The names of the methods in transmitted light start with TL, as in TL-DIC."""
    name, method = stated.get("UserDefName") or stated.get("FluoCubeName", ""), stated.get("ContrastingMethodName", "")
    if method.startswith("TL"):
        return StatedChannel(name, "BrightField")
    emission, excitation = (micrometres(stated.get(f"{kind}Wavelength"), "nm") for kind in ("Emission", "Excitation"))
    return StatedChannel(name, "TIRF" if "TIRF" in method else "WideField", emission, excitation)


def _of_records(image: Element) -> tuple[Objective, tuple[StatedChannel, ...]]:
    """LAS AF, which came before LAS X, keeps flat lists of records. Its wavelengths are not read."""
    records = [*image.findall("Data//FilterSettingRecord"), *image.findall("Data//ScannerSettingRecord")]
    stated = {each.get("Attribute") or each.get("Identifier", ""): each.get("Variant", "") for each in records}
    channel = StatedChannel(mode=_CONFOCAL if "dblPinhole" in stated else "")
    return _objective(stated), (channel,) * len(image.findall("Data/Image/ImageDescription/Channels/*"))


def of_image(image: Element) -> tuple[Objective, tuple[StatedChannel, ...]]:
    """A confocal image has a channel for each active detector, in each step of a sequential scan in turn."""
    if (main := image.find(f"{_HARDWARE}/ATLConfocalSettingDefinition")) is not None:
        lens = _objective(main.attrib)
        steps = image.findall(f"{_HARDWARE}//LDM_Block_Sequential_List/ATLConfocalSettingDefinition") or [main]
        active = [(each, step) for step in steps for each in step.findall("DetectorList/Detector[@IsActive='1']")]
        count = len(image.findall("Data/Image/ImageDescription/Channels/*"))
        if len(active) != count:  # a processed image keeps the settings of its source
            return lens, (StatedChannel(mode=_CONFOCAL, pinhole=_pinhole(main.attrib, lens.na)),) * count
        return lens, tuple(_confocal_channel(detector, step, main, lens.na) for detector, step in active)
    if (main := image.find(f"{_HARDWARE}/ATLCameraSettingDefinition")) is not None:
        return _objective(main.attrib), tuple(map(_camera_channel, main.iter("WideFieldChannelInfo")))
    return _of_records(image)
