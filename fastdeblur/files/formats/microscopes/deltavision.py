"""DeltaVision's .dv, through the ``mrc`` package. A file is one series, and its rows are taken as they are stored."""

import functools
import math
import re
from pathlib import Path
from typing import Any

import mrc
import mrc.lenses

from ..file_array import FileArray
from ..image_file import TRUNCATED, immersion_index, micrometres, positive
from .series import Objective, Series, StatedChannel, deconvolved, described

_HEADER_BYTES = 1024
_TITLES = slice(224, _HEADER_BYTES)  # ten lines, in which softWoRx lists the processing steps
_TYPE_WITH_PANELS = 100  # of image; its header has their number in place of the later titles
_PANELS = slice(880, 884)
_LAST_PLAIN_ORDER = 2  # of the sections; the further orders place the panels
_SECTION_INTEGERS = 8  # for each section, in DeltaVision's extended header
_FEWEST_SECTION_FLOATS = 14


def _objective(number: int) -> Objective:
    """The header has only the lens's number in softWoRx's table."""
    lens = mrc.lenses.D.get(number, {})
    immersion = immersion_index(lens.get("immersion"))
    return Objective(lens.get("name", ""), lens.get("magnification"), lens.get("lensNA"), immersion)


def _channel(file: Any, number: int, stride: int) -> StatedChannel:
    """``stride`` is the count of sections from one channel to the next. The header has room for five wavelengths."""
    header, excitation = file.hdr, None
    emission = getattr(header, f"wave{number + 1}", 0)
    is_complete = header.ext_hdr_len >= 4 * (header.n_ints + header.n_floats) * header.n_sections
    is_usual = header.n_ints == _SECTION_INTEGERS and header.n_floats >= _FEWEST_SECTION_FLOATS
    if is_complete and is_usual and file.dtype.isnative:  # the library ignores the extended header's byte order
        excitation = file.ext_hdr.frame(number * stride).exWavelen
    name = f"{emission} nm" if emission > 0 else ""
    return StatedChannel(name, "WideField", micrometres(emission, "nm"), micrometres(excitation, "nm"))


def _series(path: Path) -> list[Series]:
    if not mrc.DVFile.is_supported_file(str(path)):
        raise ValueError("its header lacks DeltaVision's mark")
    try:
        file = mrc.DVFile(path)
    except ValueError:  # from mapping the pixels
        return [Series("", fault=TRUNCATED)]
    with file, path.open("rb") as stream:
        header, text = file.hdr, stream.read(_HEADER_BYTES)
        panels = int.from_bytes(text[_PANELS], "little" if file.dtype.str[0] != ">" else "big")
        if header.img_seq > _LAST_PLAIN_ORDER or (
            header.img_type == _TYPE_WITH_PANELS and 1 < panels <= header.n_sections
        ):
            return [
                Series("", fault="it interleaves several panels; save each one by itself, or convert it to OME-TIFF")
            ]
        sizes = {name: length if name in "YX" else length or 1 for name, length in file.sizes.items()}
        counts = [sizes[name] for name in header.sequence_order]
        if math.prod(counts) != header.n_sections:
            raise ValueError(f"its {header.n_sections} sections do not fill {header.nc} channels at {header.nt} times")
        stride = math.prod(counts[header.sequence_order.index("C") + 1 :])
        channels = tuple(_channel(file, number, stride) for number in range(sizes["C"]))
    axes = "".join(name for name, length in sizes.items() if length > 1 or name in "YX")
    data = FileArray(path, _HEADER_BYTES + header.ext_hdr_len, tuple(sizes[name] for name in axes), file.dtype)
    voxel = dict(zip("XYZ", map(positive, file.voxel_size), strict=True))
    step = re.search(r"(?i)\bdecon\w*", text[_TITLES].decode("latin-1"))
    notes = deconvolved(f"its header lists the step {step[0]}") if step else ()
    return [Series("", data, axes, voxel, _objective(header.lens_num), channels, notes=notes)]


read = functools.partial(described, _series)
