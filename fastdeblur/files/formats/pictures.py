"""PNG and JPEG files, through Pillow."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from ...common.warnings import Notice, Notices
from .image_file import ImageFile, Output, check_size

_KEPT_MODES = ("L", "LA", "RGB", "RGBA", "I;16", "I")
_MOST_PIXELS = 1 << 30  # a picture is always decoded whole, and a small file can declare any size


def read(path: Path, max_pixels: int) -> ImageFile:
    """A picture, turned as its EXIF orientation says."""
    from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

    with path.open("rb") as stream:
        is_png = stream.read(4) == b"\x89PNG"
        stream.seek(0)
        # Image.open would apply Pillow's own size limit, which is global.
        picture: Any = (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(stream)
        check_size((picture.height, picture.width), min(max_pixels, _MOST_PIXELS))
        if picture.mode in ("RGB", "RGBA", "LA") and ";16" in str(picture.tile):
            raise ValueError("it is a 16-bit colour PNG, which would be read as 8-bit; convert it to TIFF")
        text = dict(getattr(picture, "text", {}))
        picture = ImageOps.exif_transpose(picture)
    info, notes = dict(picture.info), Notices()
    if picture.mode == "CMYK":
        info["icc_profile"] = None
        notes = (Notice("colours-converted", "its CMYK inks were converted to RGB; to keep them, convert it to TIFF"),)
    if picture.mode not in _KEPT_MODES:
        picture = picture.convert("L" if picture.mode == "1" else "RGBA" if picture.has_transparency_data else "RGB")
    data = np.asarray(picture)
    display = {name: info[name] for name in ("icc_profile", "dpi") if info.get(name)}
    native = {"format": "picture", "info": info, "text": text}
    axes, has_alpha = "YXS"[: data.ndim], picture.mode.endswith("A")
    return ImageFile(path, data, axes, has_alpha, display=display, native=native, notes=notes, sliceable=False)


def stored_type(path: Path, source: ImageFile, dtype: np.dtype) -> np.dtype:
    """The integer type in which a result like ``source`` goes to a PNG or JPEG."""
    if source.colour_model:
        raise ValueError(f"its colours are {source.colour_model}, which that picture format cannot hold; write .tif")
    data, grey, is_png = source.data, len(source.shape) == 2, path.suffix.lower() == ".png"
    colour = source.axes in ("YXS", "YXC") and source.shape[2] in ((2, 3, 4) if is_png else (3,))
    if (grey or colour) and data.dtype == np.uint8:
        return data.dtype
    if grey and is_png and data.dtype.kind in "iu" and data.min() >= 0 and data.max() < 2**16:
        return np.dtype(np.uint16)
    raise ValueError(
        f"{data.dtype} data of shape {source.shape} do not fit that picture format; write .tif, .fits or .npy"
    )


def _png_chunks(info: dict[str, Any], text: dict[str, str]) -> Any:
    from PIL import PngImagePlugin

    chunks = PngImagePlugin.PngInfo()
    for name, value in text.items():
        chunks.add_text(name, value)
    for name, chunk in (("gamma", b"gAMA"), ("chromaticity", b"cHRM")):
        if name in info:
            chunks.add(chunk, b"".join(struct.pack(">I", round(1e5 * value)) for value in np.ravel(info[name])))
    if "srgb" in info:
        chunks.add(b"sRGB", bytes([info["srgb"]]))
    return chunks


def write(draft: Path, output: Output) -> dict[int, Any]:
    """With the source's colour profile, resolution and descriptions."""
    from PIL import Image

    picture, source = Image.fromarray(output.data), output.source
    own = source.native if source.native and source.native["format"] == "picture" else {"info": {}, "text": {}}
    kept = dict(source.display) | ({"exif": own["info"]["exif"]} if own["info"].get("exif") else {})
    if output.path.suffix.lower() == ".png":
        picture.save(draft, "PNG", pnginfo=_png_chunks(own["info"], own["text"]), **kept)
    else:
        picture.save(draft, "JPEG", quality=95, subsampling=0, **kept)
    return {}
