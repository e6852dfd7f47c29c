"""Whatever in a file is not restored, or not kept, is named in a warning."""

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd

from ..running import FIXED, PSF, SCENE, ome_zarr, run, said, zarr_group


def a_fits():
    table = fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1.5])], name="STARS")
    images = [fits.ImageHDU(SCENE, name=name, ver=v) for name, v in (("SCI", 1), ("SCI", 2), ("AREA", 1))]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"OBJECT": "M 0"})), *images, table]).writeto("in.fits")


def an_image_and_a_sky():
    cards = fits.Header({"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": 2})
    table = fits.BinTableHDU.from_columns([fits.Column("T", "E", array=np.ones(48))], cards, name="MAP")
    fits.HDUList([fits.PrimaryHDU(SCENE), table]).writeto("in.fits")


def a_pyramid():
    with tifffile.TiffWriter("in.tif", ome=True) as writer:
        metadata = {"PhysicalSizeX": 0.1, "Channel": {"Name": ["DAPI"]}}
        writer.write(SCENE, subifds=1, metadata=metadata, extratags=[(33550, "d", 3, (1, 1, 0), True)])
        writer.write(SCENE[::2, ::2], subfiletype=1)
        writer.write(SCENE[:20, :30], metadata={"Name": "label"})


def an_imagej():
    metadata = {"axes": "TYX", "Info": "text", "finterval": 2}
    tifffile.imwrite("in.tif", np.stack([SCENE] * 2).astype("f4"), imagej=True, metadata=metadata)


def described_pages():
    with tifffile.TiffWriter("in.tif") as writer:
        for exposure in (1, 2):
            writer.write(SCENE, metadata={"exposure": exposure})


def a_zarr():
    zarr_group("in.zarr", {})
    for name in ("left", "right"):
        ome_zarr(f"in.zarr/{name}", SCENE, "yx", levels=2)
    zarr.open("in.zarr/left").attrs["note"] = "text"
    zarr.create_group("in.zarr/left/labels"), zarr.save_array("in.zarr/table", np.ones(3))


def two_arrays():
    with open("in.npy", "wb") as stream:
        np.save(stream, SCENE), np.save(stream, SCENE)


@pytest.mark.parametrize(
    ("make", "source", "output", "named", "kept"),
    [
        (a_fits, "in.fits", "out.fits", ["HDU 3 (AREA)"], ["SCI", "STARS", "header"]),
        (a_fits, "in.fits", "out.tif", ["HDU 2 (SCI)", "HDU 3 (AREA)", "HDU 4 (STARS)", "its header"], ["HDU 1"]),
        (an_image_and_a_sky, "in.fits", "out.fits", ["HEALPix", "not restored: HDU 1 (MAP)", "in.fits[1]"], []),
        (a_pyramid, "in.tif", "out.tif", ["pyramid", "series 1", "ModelPixelScale"], ["OME-XML", "voxel"]),
        (a_pyramid, "in.tif", "out.npy", ["pyramid", "series 1", "OME-XML", "voxel size"], []),
        (an_imagej, "in.tif", "out.tif", [], ["lacks"]),
        (an_imagej, "in.tif", "out.ome.tif", ["Info", "finterval"], ["axes"]),
        (an_imagej, "in.tif", "out.fits", ["Info", "names of its axes"], []),
        (described_pages, "in.tif", "out.tif", ["descriptions of all but the first of its 2 series"], []),
        (a_zarr, "in.zarr", "out.zarr", ["without 1, labels", "table"], ["lacks right", "note"]),
        (a_zarr, "in.zarr", "out.tif", ["right, table", "attribute note", "in.zarr[right]"], ["voxel"]),
        (two_arrays, "in.npy", "out.npy", ["further arrays"], []),
    ],
)
def test_it_is_named(make, source, output, named, kept):
    make()
    text = " ".join(run(f"{source} --fwhm 3 {FIXED} -o {output}")["warnings"])
    assert all(name in text for name in named) and not any(name in text for name in kept), text


@pytest.mark.parametrize("source", ["in.fits", "in.tif", "in.zarr", "in.npy"])
def test_a_bare_image_loses_nothing(source):
    fits.writeto("in.fits", SCENE), tifffile.imwrite("in.tif", SCENE), np.save("in.npy", SCENE)
    zarr.save_array("in.zarr", SCENE)
    for output in ("out.fits", "out.tif", "out.zarr", "out.npy"):
        assert not run(f"{source} --fwhm 3 {FIXED} -o {output}")["warnings"]


def test_an_hdu_of_another_format_is_said_to_be_ignored():
    tifffile.imwrite("in.tif", SCENE), np.save("psf.npy", PSF)
    text = said(run(f"in.tif --hdu 1 --psf psf.npy --psf-hdu 1 {FIXED} -o out.tif"), "option-ignored")
    assert "--hdu has no effect" in text and "--psf-hdu has no effect" in text


@pytest.mark.parametrize(
    ("psf", "changed_by"),
    [
        ("--fwhm 3", []),
        ("--psf even.npy", []),
        ("--fwhm 4,2", [6]),
        ("--fwhm 4,2 --angle 45", [2, 6]),
        ("--psf tail.npy", [2, 3, 6]),
    ],
)
def test_a_tiffs_orientation_is_named_if_it_would_change_the_psf(psf, changed_by):
    np.save("even.npy", fd.gaussian_psf(3, shape=(12, 14))), np.save("tail.npy", [[0, 0, 3.0, 2, 1]])
    for orientation in (1, 2, 3, 6):
        tifffile.imwrite("in.tif", SCENE, extratags=[(274, "H", 1, orientation, True)])
        codes = run(f"in.tif {psf} {FIXED} -o out.tif")["warning_codes"]
        assert ("orientation-ignored" in codes) == (orientation in changed_by)
