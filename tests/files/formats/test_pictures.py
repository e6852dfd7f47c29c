"""PNG and JPEG files that Pillow alone would refuse, turn twice, or lose a part of."""

import json
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from fastdeblur.cli import main

PIXELS = np.random.default_rng(0).integers(60, 200, (40, 56, 3), np.uint8)
PICTURE = Image.fromarray(PIXELS)


def copied(name, out="out.png", status=0):
    """The record of a run that leaves the pixels as they are."""
    np.save("delta.npy", np.ones((1, 1)))
    assert main(f"run {name} --psf delta.npy --lam 0 -o {out} --overwrite --report report".split()) == status
    return json.loads(Path("report").read_text())


def with_chunk(content, kind, data):
    """A PNG with one more chunk after its header."""
    chunk = struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
    return content[:33] + chunk + content[33:]


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_16_bit_colour(rng, samples):
    pixels = rng.integers(0, 1 << 16, (40, 56, samples), np.uint16)
    Path("in.png").write_bytes(with_chunk(imagecodecs.png_encode(pixels), b"tEXt", b"Author\0me"))
    assert not copied("in.png")["warnings"]
    with Image.open("out.png") as after:
        assert np.array_equal(imagecodecs.imread("out.png"), pixels) and after.text["Author"] == "me"


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("padding", [0, 5000])
def test_a_short_jpeg_is_refused(progressive, padding):
    PICTURE.save("whole.jpg", progressive=progressive, comment=b"\xff\xd9")  # a thumbnail has an end marker too
    content = Path("whole.jpg").read_bytes()
    assert not copied("whole.jpg")["warnings"]
    for end in (-2, -40, content.rindex(b"\xff\xda")):
        Path("in.jpg").write_bytes(content[:end] + bytes(padding))
        assert "truncated" in copied("in.jpg", status=1)["error"]


def test_exif_that_cannot_be_parsed_is_ignored():
    PICTURE.save("in.png", exif=b"Exif\0\0not a TIFF header")
    copied("in.png")
    assert np.array_equal(imagecodecs.imread("out.png"), PIXELS)


@pytest.mark.parametrize(
    ("place", "orientation"),
    [*(("eXIf", turn) for turn in range(1, 9)), ("raw EXIF", 6), ("XMP attribute", 8), ("XMP element", 3)],
)
def test_a_picture_is_turned_once(place, orientation):
    exif, chunks = Image.Exif(), PngImagePlugin.PngInfo()
    exif[0x0112] = orientation
    if place == "raw EXIF":
        chunks.add_text("Raw profile type exif", f"\nexif\n{len(exif.tobytes()):8}\n{exif.tobytes().hex()}\n", zip=True)
    elif "XMP" in place:
        tag = ' tiff:Orientation="{}">' if "attribute" in place else "><tiff:Orientation>{}</tiff:Orientation>"
        chunks.add_itxt("XML:com.adobe.xmp", f"<rdf:Description{tag.format(orientation)}</rdf:Description>")
    PICTURE.save("in.png", pnginfo=chunks, **({"exif": exif} if place == "eXIf" else {}))
    copied("in.png")
    copied("in.png", "out.jpg")
    with Image.open("in.png") as before, Image.open("out.png") as after, Image.open("out.jpg") as lossy:
        assert np.array_equal(ImageOps.exif_transpose(before), after)
        assert after.getexif().get(0x0112, 1) == lossy.getexif().get(0x0112, 1) == 1


@pytest.mark.parametrize(
    ("name", "options", "named"),
    [
        ("in.png", {"save_all": True, "append_images": [PICTURE.rotate(180)]}, "APNG"),
        ("in.png", {"transparency": (60, 60, 60)}, "tRNS"),
        ("in.jpg", {"format": "MPO", "save_all": True, "append_images": [PICTURE]}, "MPO"),
    ],
)
def test_a_part_that_is_left_out_is_named(name, options, named):
    PICTURE.save(name, **options)
    record = copied(name, f"out{name}")
    assert record["warning_codes"] == ["part-left-out"] and named in record["warnings"][0]


@pytest.mark.parametrize("kind", [b"cICP", b"oFFs", b"vpAg"])
def test_a_chunk_that_is_left_out_is_named(kind):
    PICTURE.save("in.png")
    Path("in.png").write_bytes(with_chunk(Path("in.png").read_bytes(), kind, bytes(6)))
    assert kind.decode() in copied("in.png")["warnings"][0]


def test_what_follows_a_jpeg_is_named():
    PICTURE.save("in.jpg")
    Path("in.jpg").write_bytes(Path("in.jpg").read_bytes() + b"\0\0\0\x18ftypmp42")
    assert "after the end" in copied("in.jpg", "out.jpg")["warnings"][0]


def test_a_palettes_transparency_is_kept():
    PICTURE.quantize(16).save("in.png", transparency=3)
    assert not copied("in.png")["warnings"]
    with Image.open("in.png") as before, Image.open("out.png") as after:
        assert np.array_equal(before.convert("RGBA"), after)


@pytest.mark.parametrize("source", ["in.png", "in.jpg"])
@pytest.mark.parametrize("out", ["out.png", "out.jpg", "out.tif", "out.npy"])
def test_metadata_are_kept_or_named(source, out):
    exif, chunks = Image.Exif(), PngImagePlugin.PngInfo()
    exif[0x013B] = "exif-artist"
    chunks.add_text("Title", "own-words")
    chunks.add_itxt("XML:com.adobe.xmp", "<xmp-packet/>")
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    PICTURE.save(source, exif=exif, icc_profile=profile, pnginfo=chunks, xmp=b"<xmp-packet/>", comment="own-words")
    said, content = " ".join(copied(source, out)["warnings"]), Path(out).read_bytes()
    marks = {"EXIF": b"exif-artist", "XMP": b"xmp-packet", "text": b"own-words"}
    for name, mark in (marks | {"colour profile": b"iCCP" if out == "out.png" else profile}).items():
        assert (mark in content) != (name in said), name
