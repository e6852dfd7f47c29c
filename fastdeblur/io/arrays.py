"""NumPy, TIFF, PNG and JPEG files."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .image_file import Loaded, check_size


def read_npy(path: Path, max_pixels: int) -> Loaded:
    """A plain array. Pickles are never loaded."""
    with path.open("rb") as stream:
        if stream.read(6) != np.lib.format.MAGIC_PREFIX:
            raise ValueError("it is not a .npy file (pickles and archives are not loaded)")
        stream.seek(0)
        old = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded; save a numeric array")
        check_size(shape, max_pixels)
        if path.stat().st_size < stream.tell() + math.prod(shape) * dtype.itemsize:
            raise ValueError("it is truncated: the data end before the header says")
    return Loaded(path, np.load(path, allow_pickle=False))


def read_tiff(path: Path, max_pixels: int) -> Loaded:
    """The first series: one page or a stack, grey or colour."""
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        if not tiff.series:
            raise ValueError("it is truncated or holds no image")
        series = tiff.series[0]
        check_size(series.shape, max_pixels)
        pages = [page for each in tiff.series for page in each.pages if page is not None]
        ends = (
            start + size for page in pages for start, size in zip(page.dataoffsets, page.databytecounts, strict=True)
        )
        if max(ends, default=0) > path.stat().st_size or _next_page_is_missing(tiff):
            raise ValueError("it is truncated: the data end before the header says")
        if len(tiff.series) > 1 and all(other.shape == series.shape for other in tiff.series):  # written page by page
            check_size((len(tiff.series), *series.shape), max_pixels)
            data, axes = np.stack([each.asarray() for each in tiff.series]), "I" + series.axes
        else:
            data, axes = series.asarray(), series.axes
        if series.keyframe.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            raise ValueError("it holds palette indices, not intensities; convert it to grey or RGB")
        alpha = axes.endswith("S") and any(series.keyframe.extrasamples)
    return Loaded(path, data, axes.index("S") if "S" in axes else None, alpha)


def _next_page_is_missing(tiff: Any) -> bool:
    """Whether the last page that could be read points to another, which tifffile only logs."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    return any(tiff.filehandle.read(tiff.tiff.offsetsize))


def write_tiff(stream: BinaryIO, source: Loaded, data: np.ndarray, record: Mapping[str, Any]) -> None:
    """Floats, with the settings in the description."""
    import tifffile

    colour = source.channel_axis == data.ndim - 1 and data.shape[-1] in (3, 4)
    metadata = {"fastdeblur": dict(record)}
    tifffile.imwrite(stream, data, photometric="rgb" if colour else "minisblack", metadata=metadata)


def read_picture(path: Path, max_pixels: int) -> Loaded:
    """A PNG or JPEG, the way up that it is shown."""
    from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

    with path.open("rb") as stream:
        is_png = stream.read(4) == b"\x89PNG"
        stream.seek(0)
        # Image.open would apply Pillow's own size limit, which is lower than ours and global.
        picture: Any = (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(stream)
        check_size((picture.height, picture.width), max_pixels)
        if picture.mode in ("RGB", "RGBA", "LA") and ";16" in str(picture.tile):
            raise ValueError("it is a 16-bit colour PNG, which would be read as 8-bit; convert it to TIFF")
        picture = ImageOps.exif_transpose(picture)
    if picture.mode not in ("L", "LA", "RGB", "RGBA", "I;16", "I"):
        picture = picture.convert("L" if picture.mode == "1" else "RGBA" if picture.has_transparency_data else "RGB")
    data = np.asarray(picture)
    return Loaded(path, data, 2 if data.ndim == 3 else None, picture.mode.endswith("A"))


def check_picture(source: Loaded, is_png: bool) -> np.dtype:
    """The integer type in which a result like ``source`` goes to a PNG or JPEG."""
    data, grey = source.data, source.data.ndim == 2
    colour = data.ndim == 3 and source.channel_axis == 2 and data.shape[2] in ((2, 3, 4) if is_png else (3,))
    if (grey or colour) and data.dtype == np.uint8:
        return data.dtype
    if grey and is_png and data.dtype.kind in "iu" and data.min() >= 0 and data.max() < 2**16:
        return np.dtype(np.uint16)
    raise ValueError(
        f"{data.dtype} data of shape {data.shape} do not fit that picture format; write .tif, .fits or .npy"
    )


def write_picture(stream: BinaryIO, source: Loaded, data: np.ndarray, is_png: bool) -> None:
    """Round and clip to the source's range, which is all that these formats can hold. NaN becomes 0."""
    from PIL import Image

    dtype = check_picture(source, is_png)
    picture = Image.fromarray(np.rint(np.nan_to_num(data)).clip(0, np.iinfo(dtype).max).astype(dtype))
    if is_png:
        picture.save(stream, "PNG")
    else:
        picture.save(stream, "JPEG", quality=95, subsampling=0)
