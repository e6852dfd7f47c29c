"""One description of an image, whatever file it came from. Results are written back from it."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.warnings import Notices
from ...observation.planes import Planes, stacking_axes
from ...psf.models.microscope import INDICES

#: What the letters of ``ImageFile.axes`` stand for, besides X and Y.
AXIS_NAMES = {"Z": "depth", "C": "channels", "T": "time", "S": "colour", "F": "a spectrum", "P": "polarisation"}
UNNAMED = "Q"
TRANSMITTED = "BrightField"  #: OME's acquisition mode, for any contrast in transmitted light
TRUNCATED = "it is truncated: the data end before the header says"

MICROMETRES = {"pm": 1e-6, "angstrom": 1e-4, "nm": 1e-3, "um": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}
_SPELLINGS = {
    "micron": "um",
    "micrometer": "um",
    "nanometer": "nm",
    "millimeter": "mm",
    "centimeter": "cm",
    "meter": "m",
}
#: Shorter words count only as a whole name, since "trans-Golgi", "td-Tomato" and "S-phase" are fluorescent.
_TRANSMITTED_NAME = re.compile(
    r"(?i)(?<![a-z])(DIC|bright.?field|phase.?contrast|transmi(tted|ssion)|T.?PMT|ESID)(?![a-z])"
    r"|^(TL.?)?(BF|TD|PhC?|phase|trans)\W*\d*$"
)
_LIQUIDS = {"dry": "air", "glyc": "glycerol", "waterdipping": "water"}
#: OME's acquisition modes that one of the two models describes. The others, such as STED and SPIM, keep their names.
_TECHNIQUES = {"LaserScanningConfocalMicroscopy": "confocal", "SpinningDiskConfocal": "confocal"} | dict.fromkeys(
    ("WideField", "Other", "SpectralImaging", "FluorescenceLifetime"), ""
)


class Source(NamedTuple):
    """A file, and the HDU or the series in it if one was named, as in ``name.fits[ERR]``."""

    path: Path
    part: str | None = None
    held: "ImageFile | None" = None  #: an array that the caller passed in place of a file

    @classmethod
    def of(cls, name: Path) -> "Source":
        """Split off the part, unless a file exists whose name includes the brackets."""
        match = re.fullmatch(r"(.*)\[([^][]+)\]", str(name))
        return cls(name) if match is None or name.exists() else cls(Path(match[1]), match[2].replace(" ", ""))

    @property
    def is_own(self) -> bool:
        """Whether it names a part alone, as ``[DQ]`` does, and so a part of each input."""
        return self.part is not None and self.path == Path()

    def __str__(self) -> str:
        return ("" if self.is_own else str(self.path)) + (f"[{self.part}]" if self.part else "")


class Extension(NamedTuple):
    """An HDU that describes an image's pixels. Its ``role`` is sigma, variance, weights or flags."""

    hdu: int
    name: str
    role: str


class Optics(NamedTuple):
    """What a file states of the microscope, for one channel. Lengths are in micrometres."""

    na: float | None = None
    emission: float | None = None
    excitation: float | None = None
    immersion: float | None = None
    #: "confocal"; "widefield" or empty; or the file's name for a technique that has no model here.
    technique: str = ""
    pinhole: float | None = None  #: its diameter, projected into the sample


class Acquisition(NamedTuple):
    """What else of a microscope's own file goes into an OME-TIFF."""

    name: str = ""  #: of the position, scene or series
    channels: tuple[str, ...] = ()  #: their names
    modes: tuple[str, ...] = ()  #: OME's acquisition mode of each channel
    objective: str = ""
    magnification: float | None = None
    interval: float | None = None  #: seconds between time points


@dataclass(frozen=True, eq=False)
class ImageFile:
    """Physical values in the file's own shape, and what they mean."""

    path: Path
    data: Any  #: an array; or until it is loaded, something that reads the slices that it is asked for
    axes: str  #: a letter for each axis
    has_alpha: bool = False  #: whether the last sample along S is an alpha channel
    voxel: Mapping[str, float] = field(default_factory=dict)  #: micrometres along X, Y and Z, where they are known
    optics: tuple[Optics, ...] = ()  #: one for each channel, or one for all
    acquisition: Acquisition | None = None  #: microscopes' own formats only
    colour_model: str = ""  #: empty for grey and RGB
    display: Mapping[str, Any] = field(default_factory=dict)  #: ``icc_profile`` and ``dpi``
    header: Any = None  #: FITS only
    hdu: int | None = None  #: FITS only
    image_hdus: tuple[int, ...] = ()  #: all HDUs of the file that hold images
    role: str = ""  #: as in ``Extension``, if the HDU is one
    extensions: tuple[Extension, ...] = ()
    beam_table: int | None = None  #: the HDU that has a beam for each plane
    period: int = 1  #: the pixels after which its colour filter repeats along X and Y: 2 for a Bayer mosaic
    orientation: int = 1  #: a TIFF's tag, which says how viewers turn the stored pixels
    part: str | None = None  #: what names this image in ``name[part]``
    parts: tuple[str, ...] = ()  #: the images to restore if none is named; empty if that is only this one
    contents: Mapping[str, str] = field(default_factory=dict)  #: how a message names each part of the file
    native: Any = None  #: other metadata, which only the same format's writer uses
    metadata: tuple[str, ...] = ()  #: how a message names those
    files: tuple[Path, ...] = ()  #: the others, if it is spread over several
    notes: Notices = ()  #: warnings about what was left out
    sliceable: bool = True  #: whether a part can be read without the whole

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def plane_axes(self) -> tuple[int, ...]:
        """The indices of Y and X, or of X alone."""
        return tuple(self.axes.index(name) for name in "YX" if name in self.axes)

    @property
    def stacking_axes(self) -> list[int]:
        """The axes along which there are several planes, apart from colour."""
        return stacking_axes(self.shape, self.axes)

    def planes(self, axes: tuple[int, ...] | None = None) -> Planes:
        """As frames that span these axes, or else the ``plane_axes``."""
        return Planes(self.shape, self.axes, axes or self.plane_axes, self.has_alpha, self.period)

    def optics_of(self, planes: Planes) -> tuple[Optics, ...]:
        """One for each channel of these frames."""
        stated = self.optics if len(self.optics) in (1, planes.channels) else (Optics(),)
        return stated * (planes.channels // len(stated))

    def native_to(self, name: str) -> dict[str, Any]:
        """The ``native`` metadata if they are of this format, and otherwise none."""
        return self.native if self.native and self.native["format"] == name else {}

    def with_channels(self, axis: int) -> "ImageFile":
        """The description once the user has said that this axis holds channels.

        tifffile stores any three or four planes as RGB or RGBA by default, so a TIFF's claim to that gives way.
        """
        if self.axes[axis] == "S" and (self.colour_model or not self.native_to("tiff")):
            return self
        if self.axes[axis] not in "YX":
            axes = f"{self.axes[:axis]}C{self.axes[axis + 1 :]}"
            return dataclasses.replace(self, axes=axes, has_alpha=self.has_alpha and "S" in axes)
        rest = plain_axes(self.shape[:axis] + self.shape[axis + 1 :])
        return dataclasses.replace(self, axes=f"{rest[:axis]}C{rest[axis:]}", has_alpha=False)


class Output(NamedTuple):
    """A result to write under the name ``path``, with the axes and metadata of ``source``."""

    path: Path
    source: ImageFile
    data: Any  #: an array or a ``Blank``, in the format's ``stored_type``
    record: Mapping[str, Any]  #: the settings and findings
    changes: Mapping[int, Any]  #: for FITS, the ``Amendment`` of each HDU that changes


def plain_axes(shape: Sequence[int], known: str | None = None) -> str:
    """Choose Y and X: the last two axes, preferring those longer than 1, and then those without a ``known`` name."""
    names = list(known or UNNAMED * len(shape))
    ranked = sorted(range(len(shape)), key=lambda axis: (shape[axis] > 1, names[axis] == UNNAMED, axis))
    for name, axis in zip("XY", sorted(ranked[-2:], reverse=True), strict=False):
        names[axis] = name
    return "".join(names)


def upright_order(path: Path, source: ImageFile) -> list[int]:
    """The ``stored_order`` of a format that names no axes: if Z, Y and X are in another order, they move to the end."""
    axes = list(range(len(source.axes)))
    return sorted(axes, key=lambda i: "ZYX".find(source.axes[i])) if re.search("X.*[YZ]|Y.*Z", source.axes) else axes


def ome_axes(axes: str) -> str:
    """The axes in OME's letters. From the last one back, the others take the first that is free of Z, C and T."""
    names = list(axes)
    for axis in reversed(range(len(names))):
        if names[axis] not in "TCZYX" or names[axis] in names[axis + 1 :]:
            names[axis] = next((name for name in ("CTZ" if names[axis] in "SFP" else "ZCT") if name not in names), "")
    if not all(names) or "Y" not in names:
        raise ValueError(f"OME holds two to five axes, which its axes {axes} do not fit; choose another output")
    return "".join(names)


def technique_of(mode: str, name: str) -> str:
    """``Optics.technique`` for one of OME's acquisition modes. Often only a channel's name shows transmitted light."""
    return TRANSMITTED if _TRANSMITTED_NAME.search(name) else _TECHNIQUES.get(mode, mode)


def immersion_index(liquid: str | None) -> float | None:
    """The refractive index of an immersion as microscopes name it, if it is a known one."""
    name = (liquid or "").lower()
    return INDICES.get(_LIQUIDS.get(name, name))


def positive(value: Any) -> float | None:
    """A finite number above zero, or None. Files state an unknown value as 0, -1 or an empty text."""
    try:
        return float(value) if 0 < float(value) < np.inf else None
    except (ValueError, TypeError):
        return None


def micrometres(size: Any, unit: Any) -> float | None:
    """A length as microscopes write it, or None if it is not one."""
    name = str(unit).lower().replace("\\u00b5", "u").replace("µ", "u").replace("μ", "u").replace("å", "angstrom")
    name = name.removesuffix("s").replace("metre", "meter")
    factor = MICROMETRES.get(_SPELLINGS.get(name, name))
    return length * factor if factor and (length := positive(size)) else None


def check_size(shape: Sequence[int], max_pixels: int) -> None:
    """Refuse an array by its declared shape, before it is read."""
    size = " × ".join(map(str, shape))
    if not all(isinstance(length, int | np.integer) and length >= 0 for length in shape):
        raise ValueError(f"it is damaged: it declares {size} pixels, which are not all counts")
    if math.prod(shape) > max_pixels:
        raise ValueError(f"it declares {size} pixels, past the limit of {max_pixels}; raise `max_pixels` to allow it")
