"""Small files in microscopes' formats. A .czi comes from its library, and the others from their published layouts."""

import itertools
import struct
from pathlib import Path

import numpy as np


def stack(*shape, seed=0):
    """Counts, in which no two planes are alike."""
    return np.random.default_rng(seed).poisson(200, shape).astype(np.uint16)


def _variant(name, value):
    """An entry of Nikon's binary metadata. A list is a level of entries without names."""
    label = (name + "\0").encode("utf-16-le")
    if isinstance(value, dict | list):
        items = [("", each) for each in value] if isinstance(value, list) else value.items()
        body = b"".join(itertools.starmap(_variant, items))
        head = struct.pack("<BB", 11, len(label) // 2) + label
        return head + struct.pack("<IQ", len(items), len(head) + 12 + len(body)) + body + bytes(8 * len(items))
    if isinstance(value, str):
        return struct.pack("<BB", 8, len(label) // 2) + label + (value + "\0").encode("utf-16-le")
    code, form = {bool: (1, "?"), int: (4, "q"), float: (6, "d")}[type(value)]
    return struct.pack("<BB", code, len(label) // 2) + label + struct.pack(f"<{form}", value)


def _chunk(name, data, room=0):
    name = name.ljust(room, b"\0")
    return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data


def nd2(path, data, modality=0x1, recorded=None, samples=1):
    """``data`` is T, P, Z, Y, X and components. Channel c emits at 500 + 100 c nm, and voxels are 250 × 80 × 80 nm."""
    times, places, slices, height, width, components = data.shape
    frames = data.reshape(-1, height, width, components)[:recorded]
    depth = {"eType": 4, "uLoopPars": {"uiCount": slices, "dZStep": 0.25}}
    points = [{"dPosName": f"well {n}"} for n in range(places)]
    stage = {"eType": 2, "uLoopPars": {"Points": points}, "ppNextLevelEx": [depth]}
    clock = {"uiCount": times, "dStart": 0.0, "dPeriod": 1500.0, "dDuration": 0.0}

    def plane(number):
        spectrum = {
            "uiCount": 1,
            "pPoint": {"Point0": {"eType": 4, "dWavelength": 500.0 + 100 * number, "dTValue": 1.0}},
        }
        named = {"sDescription": f"dye {number}", "uiModalityMask": modality, "uiCompCount": samples}
        return named | {"dPinholeDiameter": 30.0, "pFluorescentProbe": {"m_EmissionSpectrum": spectrum}}

    planes = {f"a{number}": plane(number) for number in range(components // samples)}
    picture = {"bCalibrated": True, "dCalibration": 0.08, "dObjectiveMag": 60.0, "dObjectiveNA": 1.3}
    picture |= {"dRefractIndex1": 1.515, "sPicturePlanes": {"uiCount": len(planes), "sPlaneNew": planes}}
    layout = {"uiWidth": width, "uiHeight": height, "uiComp": components, "uiWidthBytes": 2 * width * components}
    layout |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": len(frames)}
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", layout),
        b"ImageMetadataLV!": _variant("SLxExperiment", {"eType": 1, "uLoopPars": clock, "ppNextLevelEx": [stage]}),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
    } | {b"ImageDataSeq|%d!" % number: bytes(8) + frame.tobytes() for number, frame in enumerate(frames)}
    content, index = _chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, body in chunks.items():
        index += name + struct.pack("<QQ", len(content), len(body))
        content += _chunk(name, body, 4072)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    Path(path).write_bytes(content + _chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def dv(path, data, order="CTZ", lens=10612, title="", byte_order="<"):
    """``data`` has the axes ``order``, Y and X. Channel c is excited at 470 + 100 c nm, and emits 30 nm above that."""
    sizes, header = dict(zip(order, data.shape, strict=False)), bytearray(1024)
    sections = list(np.ndindex(data.shape[:3]))
    for offset, form, values in [
        (0, "4i", (*data.shape[:2:-1], len(sections), 6)),
        (40, "3f", (0.08, 0.08, 0.25)),
        (92, "ih", (160 * len(sections), -16224)),
        (128, "2h", (8, 32)),
        (162, "h", (lens,)),
        (180, "2h", (sizes["T"], ("CTZ", "TZC", "TCZ").index(order))),
        (196, f"{1 + sizes['C']}h", (sizes["C"], *range(500, 500 + 100 * sizes["C"], 100))),
        (220, "i80s", (1, title.encode())),
    ]:
        struct.pack_into(byte_order + form, header, offset, *values)
    extended = np.zeros((len(sections), 40), f"{byte_order}f4")
    extended[:, 18] = [470 + 100 * index[order.index("C")] for index in sections]
    Path(path).write_bytes(header + extended.tobytes() + data.astype(f"{byte_order}u2").tobytes())


ZEISS_CONFOCAL = (
    "<AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode><PinholeSizeAiry>1.5</PinholeSizeAiry>"
)
ZEISS_CHANNELS = (
    f'<Channel Name="EGFP">{ZEISS_CONFOCAL}<ExcitationWavelength>488</ExcitationWavelength>'
    "<EmissionWavelength>500</EmissionWavelength></Channel>",
    f'<Channel Name="Ch2">{ZEISS_CONFOCAL}'
    "<DetectionWavelength><Ranges>580.5-619.5</Ranges></DetectionWavelength></Channel>",
)


def czi(path, scenes, channels=ZEISS_CHANNELS, skipped=(), **options):
    """Each scene is T, C, Z, Y and X, and perhaps blue, green and red. The planes ``skipped`` are not written.

    The library writes no optics, so unless ``channels`` is None a segment with XML like ZEN's replaces its metadata.
    """
    from pylibCZIrw.czi import create_czi

    with create_czi(str(path), exist_ok=True, **options) as file:
        for number, scene in enumerate(scenes):
            for index in sorted(set(np.ndindex(scene.shape[:3])) - set(skipped)):
                file.write(scene[index], (100 * number - 7, 5), dict(zip("TCZ", index, strict=True)), scene=number)
        file.write_metadata(channel_names={0: "plain"}, scale_x=8e-8, scale_y=8e-8, scale_z=2.5e-7)
    if channels is None:
        return
    steps = "".join(
        f'<Distance Id="{axis}"><Value>{size}</Value></Distance>'
        for axis, size in zip("XYZ", (8e-8, 8e-8, 2.5e-7), strict=True)
    )
    names = "".join(f'<Scene Index="{number}" Name="P{number + 1}"/>' for number in range(len(scenes)))
    xml = f"""<ImageDocument><Metadata><Information><Image>
        <ObjectiveSettings><ObjectiveRef Id="Objective:1"/><RefractiveIndex>1.518</RefractiveIndex></ObjectiveSettings>
        <Dimensions><Channels>{"".join(channels)}</Channels><S><Scenes>{names}</Scenes></S></Dimensions>
      </Image><Instrument><Objectives>
        <Objective Id="Objective:0"><LensNA>0.3</LensNA></Objective>
        <Objective Id="Objective:1" Name="Plan-Apochromat"><LensNA>1.3</LensNA><Immersion>Oil</Immersion></Objective>
      </Objectives></Instrument></Information><Scaling><Items>{steps}</Items></Scaling></Metadata></ImageDocument>"""
    content, body = bytearray(Path(path).read_bytes()), struct.pack("<i252x", len(xml)) + xml.encode()
    struct.pack_into("<q", content, 92, len(content))
    Path(path).write_bytes(content + struct.pack("<16sqq", b"ZISRAWMETADATA", len(body), len(body)) + body)


def leica_step(detector, band, lines, source="Visible Light"):
    """One step of a sequential scan, with an idle detector and an idle laser line."""
    on = "".join(f'<LaserLineSetting LaserLine="{line}" IntensityDev="2.5"/>' for line in lines)
    return f"""<ATLConfocalSettingDefinition>
      <Spectro><MultiBand Channel="1" LeftWorld="400" RightWorld="410"/>
        <MultiBand Channel="2" LeftWorld="{band[0]}" RightWorld="{band[1]}" DyeName="Leica/dye {band[0]}"/></Spectro>
      <AotfList><Aotf LightSourceName="{source}">{on}<LaserLineSetting LaserLine="495" IntensityDev="1E-16"/></Aotf>
      </AotfList><DetectorList><Detector Name="PMT 1" Channel="1" IsActive="0"/>
        <Detector Name="{detector}" Channel="2" IsActive="1"/></DetectorList></ATLConfocalSettingDefinition>"""


def leica_confocal(*steps):
    """The settings of a sequential scan, as LAS X states them."""
    return f"""<Attachment Name="HardwareSetting"><ATLConfocalSettingDefinition Magnification="63" PinholeAiry="1"
      ObjectiveName="HC PL APO CS2    63x/1.30 GLYC " NumericalAperture="1.3" Immersion="GLYC" RefractionIndex="1.46"/>
      <LDM_Block_Sequential><LDM_Block_Sequential_List>{"".join(steps)}</LDM_Block_Sequential_List>
      </LDM_Block_Sequential></Attachment>"""


LEICA_CONFOCAL = leica_confocal(
    leica_step("HyD 2", (490, 510), [458]), leica_step("HyD 2", (580, 620), [458, 561, 633])
)
#: The number, step and unit of each dimension. A stack may run downwards.
_LEICA_DIMENSIONS = {
    "X": (1, 8e-8, "m"),
    "Y": (2, 8e-8, "m"),
    "Z": (3, -2.5e-7, "m"),
    "T": (4, 2, "s"),
    "M": (10, 1, ""),
}


def _leica_element(number, name, data, axes, settings):
    channels, dimensions = [(0, 0)], ""
    for axis, length, stride in zip(axes, data.shape, data.strides, strict=True):
        if axis in "CS":  # colours are tagged as blue, green and red
            channels = [(index * stride, (axis == "S") * (3 - index)) for index in range(length)]
        else:
            code, step, unit = _LEICA_DIMENSIONS[axis]
            dimensions += f"""<DimensionDescription DimID="{code}" NumberOfElements="{length}" Origin="0"
              Length="{step * (length - 1)}" Unit="{unit}" BytesInc="{stride}" BitInc="0"/>"""
    described = "".join(
        f"""<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{8 * data.itemsize}" Min="0" Max="255"
          NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BytesInc="{offset}" BitInc="0"/>"""
        for offset, tag in channels
    )
    return f"""<Element Name="{name}"><Data><Image><ImageDescription><Channels>{described}</Channels>
      <Dimensions>{dimensions}</Dimensions></ImageDescription>{settings}</Image></Data>
      <Memory Size="{data.nbytes}" MemoryBlockID="MemBlock_{number}"/><Children/></Element>"""


def lif(path, images, settings=LEICA_CONFOCAL):
    """``images`` has the pixels and the axes for each name. The file is an XML header, then a block for each image."""
    elements = "".join(_leica_element(n, name, *image, settings) for n, (name, image) in enumerate(images.items()))
    xml = f"""<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>
      <Children>{elements}</Children></Element></LMSDataContainerHeader>"""
    content = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for number, (data, _) in enumerate(images.values()):
        name = f"MemBlock_{number}"
        content += struct.pack("<IIBQBI", 0x70, 2 * len(name) + 14, 0x2A, data.nbytes, 0x2A, len(name))
        content += name.encode("utf-16-le") + data.tobytes()
    Path(path).write_bytes(content)


def one_image(name, data):
    """A file of the format that the name has, from ``data`` with the axes C, Z, Y and X."""
    {
        ".nd2": lambda: nd2(name, np.moveaxis(data, 0, -1)[None, None], modality=0x201),
        ".dv": lambda: dv(name, data[:, None]),
        ".czi": lambda: czi(name, [data[None]]),
        ".lif": lambda: lif(name, {"Series001": (data, "CZYX")}),
    }[Path(name).suffix]()
