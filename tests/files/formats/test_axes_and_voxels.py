"""Stacks keep the meaning of their axes and the size of their voxels, in every format that has them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import fastdeblur as fd
from fastdeblur.files.formats import registry
from fastdeblur.psf.models.profiles import upright_gaussian

from ...dense import distance
from ..running import FIXED, SCENE, fixed, ome_zarr, refusal, run, said

STACK = np.random.default_rng(0).normal(100, 5, (10, 2, 26, 30)).astype("f4")
VOLUME, PSF = STACK[:, 0], upright_gaussian([2.5, 1.6, 2.2])
VOXEL = {"X": 0.1, "Y": 0.125, "Z": 0.3}


def described(name):
    return registry.describe(Path(name), 1 << 30)


def imagej(name, data, axes, **metadata):
    tifffile.imwrite(name, data, imagej=True, resolution=(10, 8), metadata={"axes": axes, "unit": "um"} | metadata)


def test_imagej_omits_a_spacing_of_one():
    imagej("in.tif", VOLUME, "ZYX"), imagej("psf.tif", PSF.astype("f4"), "ZYX", spacing=0.5)
    assert "(z: 2)" in run(f"in.tif --psf psf.tif {FIXED} -o out.tif")["psf"]


@pytest.mark.parametrize(
    ("unit", "dots", "size"),
    [
        ("centimeter", 1e5, 0.1),
        ("inch", 254000, 0.1),
        ("centimeter", 500, 20),
        ("centimeter", 28.35, 0),
        ("inch", 300, 0),
    ],
)
def test_a_resolution_is_a_pixel_size_unless_it_is_for_print(unit, dots, size):
    tifffile.imwrite("in.tif", SCENE, resolution=(dots, dots), resolutionunit=unit)
    assert described("in.tif").voxel == pytest.approx({"X": size, "Y": size} if size else {})


@pytest.mark.parametrize("more", ["", "--tile 14"])
@pytest.mark.parametrize("axes", ["xyz", "yzx"])
def test_zarr_axes_go_by_name(rng, axes, more):
    order, bad = ["zyx".index(axis) for axis in axes], rng.random(VOLUME.shape) < 0.002
    ome_zarr("in.zarr", VOLUME.transpose(order), axes)
    ome_zarr("psf.zarr", PSF.T, "xyz")
    np.save("psf.npy", PSF)
    for psf in ("--psf psf.npy", "--psf psf.zarr", "--fwhm 2.5,1.6,2.2"):
        run(f"in.zarr {psf} {FIXED} {more} -o out.zarr")
        assert distance(zarr.open("out.zarr")["0"][...], fixed(VOLUME, PSF).transpose(order)) < 1e-5
    imagej("mask.tif", bad.astype("u1"), "ZYX")
    run(f"in.zarr --psf psf.npy {FIXED} --mask mask.tif {more} -o out.tif")
    assert np.array_equal(np.isnan(tifffile.imread("out.tif")), bad) and described("out.tif").axes == "ZYX"


def test_zarr_axes_go_by_type():
    axes = [{"name": "plane", "type": "space"}, {"name": "dye", "type": "channel"}, "y", "x"]
    ome_zarr("in.zarr", STACK, axes)
    np.save("psf.npy", PSF)
    run(f"in.zarr --psf psf.npy {FIXED} -o out.npy")
    assert distance(np.load("out.npy"), fixed(STACK, PSF, channel_axis=1)) < 1e-5


@pytest.mark.parametrize("more", ["", "--tile 16"])
@pytest.mark.parametrize(("between", "axes"), [("a.zarr", "ZCYX"), ("a.ome.zarr", "CZYX"), ("a.ome.tif", "ZCYX")])
def test_a_round_trip_keeps_axes_and_voxels(between, axes, more):
    imagej("in.tif", STACK, "ZCYX", spacing=0.3)
    np.save("delta.npy", np.ones((1, 1)))
    for source, output in (("in.tif", between), (between, "back.tif")):
        result = fd.deblur_file(source, output, psf="delta.npy", lam=0, boundary="reflexive", tile=more[7:] or None)
        found = described(output)
        assert found.axes == axes and found.voxel == pytest.approx(VOXEL)
        assert np.array_equal(result.image, found.data[...])
    with tifffile.TiffFile("back.tif") as tiff:
        assert tiff.is_ome and distance(tiff.asarray(), STACK.transpose(["ZCYX".index(a) for a in axes])) < 1e-5


@pytest.mark.parametrize(
    ("shape", "flag", "axes"), [((3, 20, 24), "", "ZYX"), ((20, 24, 3), "--channel-axis 2", "CYX")]
)
def test_any_input_can_become_ome(rng, shape, flag, axes):
    np.save("in.npy", rng.normal(size=shape))
    run(f"in.npy --fwhm 2 {FIXED} {flag} -o out.ome.tif")
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert tiff.is_ome and (tiff.series[0].axes, tiff.series[0].shape) == (axes, (3, 20, 24))


@pytest.mark.parametrize("output", ["out.tif", "out.ome.tif"])
def test_four_planes_that_tifffile_stored_as_rgba(output):
    planes, psfs = STACK[:4, 0].astype("u2"), np.array([fd.gaussian_psf(2 + i / 3, shape=(9, 9)) for i in range(4)])
    for name, data in (("in.tif", planes), ("psf.tif", psfs)):
        tifffile.imwrite(name, data, photometric="rgb", planarconfig="separate")
    assert "--channel-axis 0" in said(run(f"in.tif --fwhm 3 {FIXED} -o {output}"), "kept-unchanged")
    assert not said(run(f"in.tif --psf psf.tif {FIXED} --channel-axis 0 -o {output}"), "kept-unchanged")
    assert distance(tifffile.imread(output), fixed(planes, psfs, channel_axis=0).astype("f4")) < 1e-9


def test_two_widths_on_a_stack_are_explained_and_three_are_taken():
    imagej("in.tif", VOLUME, "ZYX")
    assert "--fwhm 2.5,1.6,1.6" in said(run(f"in.tif --fwhm 2.5,1.6 {FIXED} -o out.tif"), "psf-axes")
    assert not run(f"in.tif --fwhm 2.5,1.6 --angle 0 {FIXED} -o out.tif")["warnings"]
    record = run("in.tif --fwhm 2.5,1.6,2.2 --target 3,2,2.5 --boundary reflexive -o out.tif")
    expected = fd.deblur(VOLUME, PSF, boundary="reflexive", target=(3, 2, 2.5)).image
    assert distance(tifffile.imread("out.tif"), expected) < 1e-5 and not record["warnings"]


@pytest.mark.parametrize("psf", ["--psf psf.npy", "--fwhm 2,2,2"])
def test_a_time_series_has_no_depth(psf, capsys):
    imagej("in.tif", VOLUME, "TYX")
    np.save("psf.npy", PSF)
    assert "time series" in refusal(f"in.tif {psf} -o out.tif", capsys)


@pytest.mark.parametrize("more", ["", "--tile 16"])
def test_fits_has_x_on_its_first_axis(more):
    ome_zarr("xyz.zarr", VOLUME.T, "xyz"), ome_zarr("zyx.zarr", VOLUME, "zyx")
    for name in ("xyz", "zyx"):
        run(f"{name}.zarr --fwhm 2.5,1.6,2.2 {FIXED} {more} -o {name}.fits")
    turned, upright = described("xyz.fits"), described("zyx.fits")
    assert turned.shape == VOLUME.shape and distance(turned.data[...], upright.data[...]) < 1e-5


def test_a_picture_has_x_along_its_rows():
    ome_zarr("in.zarr", VOLUME[0].T.astype("u1"), "xy")
    run(f"in.zarr --fwhm 2 {FIXED} -o out.png")
    assert described("out.png").shape == VOLUME[0].shape
