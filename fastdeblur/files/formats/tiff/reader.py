"""Reading TIFF files through tifffile: plain, ImageJ's and OME's."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ....common.warnings import Notice, Notices
from ..file_array import FileArray
from ..image_file import AXIS_NAMES, TRUNCATED, UNNAMED, ImageFile, check_size
from . import ome, optics, tags

_MODELS = {"MINISWHITE": "inverted grey", "SEPARATED": "CMYK", "YCBCR": "YCbCr"}
_PREVIEW = re.compile(r"(?i)\b(label|macro|thumbnail|overview|preview)\b")


@dataclass(frozen=True)
class _Decoded:
    """Compressed or scattered pages, decoded as they are asked for. Several series are stacked."""

    path: Path
    series: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        if len(self.series) > 1 and key is not ... and isinstance(key[0], int):
            return _Decoded(self.path, (self.series[key[0]],), self.shape[1:], self.dtype)[key[1:]]
        is_stack = len(self.series) > 1
        with tifffile.TiffFile(self.path) as tiff:
            if key is ...:
                parts = [tiff.series[index].asarray() for index in self.series]
            else:
                import zarr

                chosen = self.series[key[0]] if is_stack else self.series
                parts = [zarr.open(tiff.series[i].aszarr(level=0), mode="r")[key[is_stack:]] for i in chosen]
        return np.stack(parts) if is_stack else parts[0]


def _check_series(tiff: Any) -> None:
    ome.check_planes(tiff.ome_metadata or "")
    try:
        series = tiff.series
    except ValueError as error:
        raise ValueError(f"it is damaged: the sizes in its description or its pages are invalid ({error})") from error
    if not series:
        raise ValueError("it is truncated or holds no image")


def _check_whole(tiff: Any, series: Any) -> None:
    if series.dataoffset is not None and series.keyframe.parent is tiff:
        end = series.dataoffset + series.nbytes
    else:
        pages = list(series.pages)
        if missing := sum(page is None for page in pages):
            raise ValueError(f"{missing} of its {len(pages)} planes are missing; put all files of its set beside it")
        own = (page for page in pages if page.parent is tiff)
        end = max(
            (a + b for page in own for a, b in zip(page.dataoffsets, page.databytecounts, strict=True)), default=0
        )
    tiff.filehandle.seek(tiff.pages.next_page_offset)  # tifffile only logs a last page that points to another
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)) or end > tiff.filehandle.size:
        raise ValueError(TRUNCATED)


def _chosen(tiff: Any, part: str | int | None) -> tuple[int, ...]:
    count, first = len(tiff.series), tiff.series[0]
    if part is not None:
        if not str(part).isdigit() or int(part) >= count:
            raise ValueError(f"it has no series {part}; they are numbered from 0 to {count - 1}")
        return (int(part),)
    page_by_page = first.kind != "ome" and all(other.shape == first.shape for other in tiff.series)
    return tuple(range(count)) if page_by_page else (0,)


def _is_image(series: Any) -> bool:
    """Whether a further series holds data, and not a preview, a slide's label or a mask."""
    page = series.keyframe
    is_palette = page.photometric == tifffile.PHOTOMETRIC.PALETTE
    return not (page.is_reduced or page.is_mask or is_palette or _PREVIEW.match(series.name or ""))


def _left_out(series: Any, further: list[Any], native: dict[str, Any]) -> Notices:
    names = [f"its tag {name}" for name in tags.dropped(series.keyframe, native)]
    if any(other.keyframe.description not in ("", series.keyframe.description) for other in further):
        names.append(f"the descriptions of all but the first of its {len(further) + 1} series, which were stacked")
    if len(series.levels) > 1 or series.keyframe.subifds:
        names.insert(0, "the lower levels of its pyramid")
    return (Notice("part-left-out", f"the output lacks {', '.join(names)}"),) if names else ()


def read(path: Path, max_pixels: int, part: str | int | None) -> ImageFile:
    """The first series, or the one with this number."""
    with tifffile.TiffFile(path) as tiff:
        _check_series(tiff)
        chosen = _chosen(tiff, part)
        series = tiff.series[chosen[0]]
        stacked = (len(chosen),) if len(chosen) > 1 else ()
        page = series.keyframe
        shape = (*stacked, *series.shape)
        axes = UNNAMED * len(stacked) + series.axes
        check_size(shape, max_pixels)
        for index in chosen:
            _check_whole(tiff, tiff.series[index])
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not (tiff.is_imagej or tiff.is_lsm):
            raise ValueError("it holds palette indices, not intensities; convert it to grey or RGB")
        data: Any = _Decoded(path, chosen, shape, series.dtype)
        if not stacked and series.dataoffset is not None and page.parent is tiff and page.is_final:
            data = FileArray(path, series.dataoffset, shape, series.dtype.newbyteorder(tiff.byteorder))
        native = tags.native(tiff, series, chosen[0], axes)
        every = list(enumerate(tiff.series)) if len(chosen) < len(tiff.series) else []
        parts = tuple(str(number) for number, each in every if not number or _is_image(each))
        display = {"icc_profile": page.iccprofile} if page.iccprofile else {}
        if "resolution" in native["tags"] and page.resolutionunit != tifffile.RESUNIT.NONE:
            display["dpi"] = page.get_resolution(tifffile.RESUNIT.INCH)
        model = "MINISBLACK" if tiff.is_lsm else native["tags"]["photometric"]
        return ImageFile(
            path,
            data,
            "".join(name if name in "YX" or (name in AXIS_NAMES and name not in "FP") else UNNAMED for name in axes),
            has_alpha="S" in axes and any(page.extrasamples[-1:]),
            voxel=tags.voxel(tiff, series, chosen[0]),
            optics=optics.of_series(tiff, series, chosen[0]),
            colour_model="" if model in ("MINISBLACK", "RGB") else _MODELS.get(model, model),
            display=display,
            native={"format": "lsm"} if tiff.is_lsm else native,  # its tags call any channels RGB
            files=tuple({Path(each.parent.filehandle.path) for each in series.pages}) if series.is_multifile else (),
            period=max(page.tags.valueof("CFARepeatPatternDim", (2,))) if model == "CFA" else 1,
            orientation=page.tags.valueof("Orientation", 1),
            part=str(chosen[0]),
            parts=parts if len(parts) > 1 else (),
            contents={str(number): f"series {number}" for number, _ in every},
            metadata=tags.metadata(native),
            notes=_left_out(series, [tiff.series[index] for index in chosen[1:]], native),
        )


def stored_record(path: Path, max_pixels: int) -> dict[str, Any]:
    """The record that the writer put into the description."""
    own = read(path, max_pixels, None).native
    text = ome.settings(own["ome"][0]) if own["ome"] else (own["imagej"] or {}).get("fastdeblur")
    return json.loads(text) if text else own["shaped"].get("fastdeblur", {})
