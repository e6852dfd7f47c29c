"""PNG, JPEG, BMP and WebP files, through Pillow. It has no 16-bit colour, which goes through imagecodecs."""

import io
import json
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...common.warnings import Advice, Notice, Notices
from . import registry
from .image_file import ImageFile, Output, check_size, upright_order

_KEPT_MODES = ("L", "LA", "RGB", "RGBA", "I;16", "I")
_MOST_PIXELS = 1 << 30  # a picture is always decoded whole, and a small file can declare any size
_PNG_HEADER_BYTES = 33  # the signature and the IHDR chunk
_JPEG_END = b"\xff\xd9"
_ORIENTATION = 0x0112
_XMP = "XML:com.adobe.xmp"
_RECORD = "fastdeblur"  # the PNG's text that holds what a resumed run compares, and where the PSF came from
_SAVING: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WebP": {"lossless": True, "exact": True},
    "BMP": {},
}
_COLOUR_CHANNELS = {"PNG": (2, 3, 4), "WebP": (3, 4), "JPEG": (3,), "BMP": (3,)}
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>\s*))([1-8])""")
#: Chunks and segments that are read, or that only describe how and when the old pixels were stored.
_KNOWN_CHUNKS = {
    *("IHDR", "PLTE", "IDAT", "IEND", "tRNS", "iCCP", "gAMA", "cHRM", "sRGB", "pHYs", "eXIf", "tEXt", "zTXt", "iTXt"),
    *("acTL", "fcTL", "fdAT", "bKGD", "sBIT", "hIST", "tIME", "APP0", "APP1", "APP2", "APP13", "APP14", "COM"),
}
#: For each EXIF orientation: whether to transpose, and then the steps along the rows and the columns.
_TURNS = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1), 5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}

stored_order = upright_order


def turned(data: np.ndarray, orientation: int) -> np.ndarray:
    """The first two axes as a viewer shows them."""
    is_transposed, rows, columns = _TURNS.get(orientation, (0, 1, 1))
    return (data.swapaxes(0, 1) if is_transposed else data)[::rows, ::columns]


def _upright(data: np.ndarray, picture: Any, info: dict[str, Any], text: dict[str, str]) -> np.ndarray:
    """The pixels as they are displayed. The metadata are changed to say that no further turn is due."""
    try:
        exif = picture.getexif()  # with XMP's orientation, if it has none of its own
    except (SyntaxError, struct.error):  # viewers ignore EXIF that they cannot parse
        return data
    orientation = exif.pop(_ORIENTATION, 1)
    if text.pop("Raw profile type exif", None) or (orientation in _TURNS and "exif" in info):
        info["exif"] = exif.tobytes()
    info["xmp"] = _XMP_ORIENTATION.sub(rb"\g<1>1", info.get("xmp", b""))
    text.pop("exif:Orientation", None)
    if orientation in _TURNS and _TURNS[orientation][0]:
        info["dpi"] = info.get("dpi", ())[::-1]
    return np.ascontiguousarray(turned(data, orientation))


def _chunk_names(content: bytes) -> Iterator[str]:
    start, name = 8, ""
    while name != "IEND" and start + 8 <= len(content):
        yield (name := content[start + 4 : start + 8].decode("ascii", "replace"))
        start += 12 + int.from_bytes(content[start : start + 4])


def _never_kept(picture: Any, content: bytes, trailer: bytes) -> list[str]:
    """The parts of a file that no output holds. The ``trailer`` follows a JPEG's first image."""
    info, is_png = picture.info, picture.format == "PNG"
    names = _chunk_names(content) if is_png else (name for name, _ in getattr(picture, "applist", ()))
    others = ", ".join(sorted(set(names) - _KNOWN_CHUNKS))
    parts = {
        f"the further frames of its animation{' (APNG)' * is_png}": getattr(picture, "n_frames", 1) > 1,
        "its further frames (MPO), such as a second view or a gain map": "mp" in info,
        "its transparent colour (tRNS)": "transparency" in info and picture.mode != "P",
        "its IPTC and Photoshop metadata": "photoshop" in info,
        f"its metadata in {others}": others,
        "the data after the end of its image, such as a video": "mp" not in info and trailer.strip(b"\0\xff\r\n"),
    }
    return [part for part, is_there in parts.items() if is_there]


def left_out(path: Path, source: ImageFile) -> Notices:
    """If the source is a picture, a warning that names the parts of it that an output of this name lacks."""
    if not (own := source.native_to("picture")):
        return ()
    info, text, kind = own["info"], own["text"], registry.format_of(path).name
    holders = {
        "its colour profile": (info.get("icc_profile"), ("PNG", "JPEG", "WebP", "TIFF")),
        "its EXIF": (info.get("exif"), ("PNG", "JPEG", "WebP")),
        "its XMP": (info.get("xmp"), ("PNG", "JPEG", "WebP")),
        "its comment text": (isinstance(info.get("comment"), bytes), ("PNG", "JPEG")),
        f"its text ({', '.join(text)})": (text, ("PNG",)),
        "its gamma and primaries": ("srgb" not in info and {"gamma", "chromaticity"} & info.keys(), ("PNG",)),
    }
    parts = own["lost"] + [part for part, (held, kinds) in holders.items() if held and kind not in kinds]
    return (Notice("part-left-out", f"the output lacks {'; '.join(parts)}"),) if parts else ()


def _opened(content: bytes) -> Any:
    """``Image.open`` would apply Pillow's own size limit, which is global."""
    from PIL import BmpImagePlugin, JpegImagePlugin, PngImagePlugin, WebPImagePlugin

    kinds: dict[bytes, Any] = {
        b"\x89P": PngImagePlugin.PngImageFile,
        b"BM": BmpImagePlugin.BmpImageFile,
        b"RI": WebPImagePlugin.WebPImageFile,
    }
    return kinds.get(content[:2], JpegImagePlugin.JpegImageFile)(io.BytesIO(content))


def stored_record(path: Path, max_pixels: int) -> dict[str, Any] | None:
    """Only a PNG has one, and none that an earlier release wrote."""
    text = _opened(path.read_bytes()).info.get(_RECORD)
    return json.loads(text) if text else None


def read(path: Path, max_pixels: int) -> ImageFile:
    """A picture, turned as its orientation in EXIF or XMP says."""
    content, notes, trailer = path.read_bytes(), [], b""
    picture = _opened(content)
    check_size((picture.height, picture.width), min(max_pixels, _MOST_PIXELS))
    is_deep_colour = picture.mode in ("RGB", "RGBA", "LA") and ";16" in str(picture.tile)
    if picture.format == "JPEG":  # Pillow stands at the first scan, and would decode the zeros that pad a short file
        _, end, trailer = content[picture.fp.tell() :].partition(_JPEG_END)
        if not end:
            raise ValueError("it is truncated: the JPEG has no end marker; copy it again, or save it from a viewer")
    text = {name: value for name, value in getattr(picture, "text", {}).items() if name != _RECORD}
    picture.load()
    info, lost = dict(picture.info), _never_kept(picture, content, trailer)
    if _XMP in text:
        info["xmp"] = text.pop(_XMP).encode()
    if picture.mode == "CMYK":
        info["icc_profile"] = None
        advice = Advice("convert it to TIFF to keep them")
        notes.append(Notice("colours-converted", "its CMYK inks were converted to RGB", advice))
    if picture.mode not in _KEPT_MODES:
        picture = picture.convert("L" if picture.mode == "1" else "RGBA" if picture.has_transparency_data else "RGB")
    if is_deep_colour:
        import imagecodecs

        data = imagecodecs.png_decode(content)[..., : len(picture.mode)]  # it may add an alpha channel for tRNS
    else:
        data = np.asarray(picture)
    data = _upright(data, picture, info, text)
    display = {name: info[name] for name in ("icc_profile", "dpi") if info.get(name)}
    native = {"format": "picture", "info": info, "text": text, "lost": lost}
    axes, has_alpha = "YXS"[: data.ndim], picture.mode.endswith("A")
    return ImageFile(path, data, axes, has_alpha, display=display, native=native, notes=tuple(notes), sliceable=False)


def stored_type(path: Path, source: ImageFile, dtype: np.dtype) -> np.dtype:
    """The integer type in which a result like ``source`` goes to a picture."""
    if source.colour_model:
        raise ValueError(f"its colours are {source.colour_model}, which that picture format cannot hold; write .tif")
    data, grey, kind = source.data, len(source.shape) == 2, registry.format_of(path).name
    is_png = kind == "PNG"
    colour = source.axes in ("YXS", "YXC") and source.shape[2] in _COLOUR_CHANNELS[kind]
    if (grey or colour) and data.dtype == np.uint8:
        return data.dtype
    if (grey or colour) and is_png and data.dtype.kind in "iu" and data.min() >= 0 and data.max() < 2**16:
        return np.dtype(np.uint16)
    held = f"{data.dtype} data" if source.header is None else "FITS data (always read as floats)"
    fitting = "integers from 0 to 65535 in up to four channels" if is_png else "uint8 in one or three channels"
    raise ValueError(
        f"{held} of shape {source.shape} do not fit that picture format, which holds one image of {fitting}; "
        "write .tif, .fits or .npy"
    )


def _png_chunks(info: dict[str, Any], text: dict[str, str]) -> Any:
    from PIL import PngImagePlugin

    chunks = PngImagePlugin.PngInfo()
    for name, value in text.items():
        chunks.add_text(name, value)
    if info.get("xmp"):
        chunks.add_itxt(_XMP, info["xmp"].decode(errors="replace"))
    if isinstance(info.get("comment"), bytes):
        chunks.add_text("Comment", info["comment"].decode(errors="replace"))
    for name, chunk in (("gamma", b"gAMA"), ("chromaticity", b"cHRM")):
        if name in info:
            chunks.add(chunk, b"".join(struct.pack(">I", round(1e5 * value)) for value in np.ravel(info[name])))
    if "srgb" in info:
        chunks.add(b"sRGB", bytes([info["srgb"]]))
    return chunks


def _deep_colour_png(data: np.ndarray, metadata: dict[str, Any]) -> bytes:
    """imagecodecs writes no metadata, so those chunks are taken from a picture of one pixel that Pillow writes."""
    import imagecodecs
    from PIL import Image

    Image.new("RGB", (1, 1)).save(stream := io.BytesIO(), "PNG", **metadata)
    small, whole = stream.getvalue(), bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
    return whole[:_PNG_HEADER_BYTES] + small[_PNG_HEADER_BYTES : small.rindex(b"IDAT") - 4] + whole[_PNG_HEADER_BYTES:]


def write(draft: Path, output: Output) -> dict[int, Any]:
    """With the source's colour profile, resolution and descriptions."""
    from PIL import Image

    data, source = output.data, output.source
    own = source.native_to("picture") or {"info": {}, "text": {}}
    kept = dict(source.display) | {
        name: own["info"][name] for name in ("exif", "xmp", "comment") if own["info"].get(name)
    }
    if (kind := registry.format_of(output.path).name) != "PNG":
        Image.fromarray(data).save(draft, kind, **_SAVING[kind], **kept)
        return {}
    record = {name: output.record[name] for name in ("signature", "digest", "psf") if output.record.get(name)}
    kept["pnginfo"] = _png_chunks(own["info"], own["text"] | ({_RECORD: json.dumps(record)} if record else {}))
    if data.ndim == 3 and data.dtype == np.uint16:
        draft.write_bytes(_deep_colour_png(data, kept))
    else:
        Image.fromarray(data).save(draft, "PNG", **kept)
    return {}
