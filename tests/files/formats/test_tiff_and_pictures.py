"""TIFFs and pictures come back as they went in."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main

from ...dense import distance

GREY = (128 + 30 * cases.sky(48, 3).image).clip(0, 255).astype(np.uint8)
COLOUR = Image.fromarray(np.dstack([GREY, GREY.T, GREY[::-1]]))
PSF = fd.gaussian_psf(3, shape=(9, 11, 11))
IMAGEJ = {
    "imagej": True,
    "resolution": (10, 10),
    "metadata": {"axes": "ZCYX", "spacing": 0.3, "unit": "um", "Info": "a = b"},
}
SIZES = {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 300.0, "PhysicalSizeZUnit": "nm"}
OME = {"ome": True, "metadata": {"axes": "ZCYX", "Channel": {"Name": ["DAPI", "GFP"]}} | SIZES}


@pytest.fixture(autouse=True)
def delta(in_a_folder):
    np.save("delta.npy", np.ones((1, 1)))


def run(command, status=0):
    assert main(["run", *command.split(), "--overwrite", "--report", "report"]) == status
    return [json.loads(line) for line in Path("report").read_text().splitlines()]


@pytest.mark.parametrize("flavour", [IMAGEJ, OME], ids=["ImageJ", "OME"])
@pytest.mark.parametrize("tile", ["", "--tile 20"])
def test_a_hyperstack_is_restored_in_depth_for_each_channel(rng, flavour, tile):
    stack = rng.integers(90, 110, (12, 2, 30, 32)).astype("u2")
    tifffile.imwrite("in.tif", stack, **flavour)
    tifffile.imwrite("psf.tif", PSF, photometric="minisblack")
    run(f"in.tif --psf psf.tif --lam 0.3 --boundary reflexive -o out.tif {tile}")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert distance(after.asarray(), fd.deblur(stack, PSF, 0.3, "reflexive", channel_axis=1).image) < 1e-6
        assert (after.series[0].axes, after.series[0].kind) == ("ZCYX", before.series[0].kind)
        if before.is_imagej:
            assert before.imagej_metadata.items() <= after.imagej_metadata.items() and after.pages[0].resolution == (
                10,
                10,
            )
        else:
            old, new = (tifffile.xml2dict(each.ome_metadata)["OME"]["Image"]["Pixels"] for each in (before, after))
            assert all(new[key] == old[key] for key in (*SIZES, "Channel", "DimensionOrder", "SizeZ"))
    assert main(["run", "in.tif", "--fwhm", "2", "-o", "out.tif", "--resume"]) == 2


def test_a_psf_with_finer_voxels_is_resampled(rng):
    tifffile.imwrite("in.tif", rng.normal(size=(12, 2, 30, 32)).astype("f4"), **OME)
    fine = {"imagej": True, "resolution": (20, 20), "metadata": {"axes": "ZYX", "spacing": 0.15, "unit": "micron"}}
    tifffile.imwrite("psf.tif", fd.gaussian_psf(8, shape=(27, 27, 27)).astype("f4"), **fine)
    (record,) = run("in.tif --psf psf.tif --lam 1 -o out.tif")
    assert record["psf"] == "psf.tif / 2 (z: 2)" and record["psf_fwhm"] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("kind", ["CMYK", "YCbCr", "LA", "planar", "inverted", "lzw", "zstd", "imagej", "rgb"])
def test_colour_displays_as_it_did(kind):
    if kind in Image.MODES:
        COLOUR.convert(kind).save("in.tif", dpi=(300, 300))
    else:
        options = {
            "planar": {"planarconfig": "separate"},
            "inverted": {"photometric": "miniswhite"},
            "imagej": {"imagej": True},
            "rgb": {},
        }
        pixels = (
            GREY
            if kind == "inverted"
            else np.moveaxis(np.array(COLOUR), 2, 0)
            if kind == "planar"
            else np.asarray(COLOUR)
        )
        tifffile.imwrite("in.tif", pixels, **{"photometric": "rgb"} | options.get(kind, {"compression": kind}))
    run("in.tif --psf delta.npy --lam 0 -o out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert len(after.pages) == 1 and np.allclose(after.asarray(), before.asarray())
        for name in ("photometric", "extrasamples", "planarconfig", "resolution", "resolutionunit"):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


@pytest.mark.parametrize("name", ["in.png", "in.jpg"])
def test_pictures_keep_their_profile_and_resolution(name):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    COLOUR.save(name, icc_profile=profile, dpi=(300, 300))
    run(f"{name} --psf delta.npy --lam 0 -o out{name}")
    with Image.open(name) as before, Image.open(f"out{name}") as after:
        assert after.info["icc_profile"] == profile and after.info["dpi"] == pytest.approx(before.info["dpi"])
        assert np.abs(np.subtract(after, before, dtype=float)).mean() < (3 if "jpg" in name else 1e-9)


def test_a_missing_part_is_an_error_and_a_series_can_be_named():
    tifffile.imwrite("whole.tif", np.stack([GREY] * 2), ome=True, metadata={"axes": "ZYX"})
    elsewhere = (
        '<TiffData IFD="0" PlaneCount="1"/><TiffData FirstZ="1"><UUID FileName="b.ome.tif">urn:uuid:1</UUID></TiffData>'
    )
    xml = tifffile.tiffcomment("whole.tif").replace('<TiffData IFD="0" PlaneCount="2"/>', elsewhere)
    tifffile.imwrite("a.ome.tif", GREY, description=xml.encode(), metadata=None)
    assert "planes are missing" in run("a.ome.tif --fwhm 3 -o out.tif", 1)[0]["error"]
    with tifffile.TiffWriter("two.tif", ome=True) as writer:
        writer.write(GREY), writer.write(GREY[:30])
    run("two.tif[1] --psf delta.npy --lam 0 -o out.tif")
    assert np.allclose(tifffile.imread("out.tif"), GREY[:30])


def test_a_codec_that_fails_costs_one_file(monkeypatch):
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", GREY, compression="zstd"), tifffile.imwrite("in/b.tif", GREY)
    monkeypatch.setattr(tifffile.TiffPageSeries, "asarray", lambda *_: __import__("a_codec_that_is_missing"))
    assert ["error" in record for record in run("in --fwhm 3 -o out", 1)] == [True, False]


def test_a_tiff_cannot_hold_a_line():
    np.save("in.npy", np.arange(32.0))
    with pytest.raises(ValueError, match="1-D, but a TIFF"):
        fd.deblur_file("in.npy", "out.tif", fwhm=2, lam=1)
