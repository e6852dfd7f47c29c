"""``deblur_file``: what it returns, warns of and raises."""

import json
import subprocess
import sys
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from PIL import Image

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main

from ..dense import distance

SKY, PSF = cases.sky(48, 3).image, fd.gaussian_psf(3)
FIXED = {"lam": 0.3, "boundary": "reflexive"}
RADIO = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CDELT1": -1 / 3600, "CDELT2": 1 / 3600, "BMAJ": 3 / 3600}


def test_it_equals_deblur_and_prints_nothing(capfd):
    np.save("in.npy", SKY)
    result, expected = fd.deblur_file("in.npy", Path("out.npy"), fwhm=3, plot=True), fd.deblur(SKY, PSF)
    assert np.array_equal(result.image, np.load("out.npy")) and np.array_equal(result.image, expected.image)
    for name in ("lam", "sigma", "dof", "fwhm", "noise_gain", "boundary", "method", "criterion", "warnings"):
        assert getattr(result, name) == getattr(expected, name), name
    assert Path("out.npy.plot.png").exists() and capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("error")
def test_it_writes_the_commands_file_and_returns_the_outputs_unit():
    fits.writeto("in.fits", SKY, fits.Header(RADIO | {"BUNIT": "Jy/beam", "DATE-OBS": "2003-01-01"}))
    result = fd.deblur_file("in.fits", "python.fits", target=2.8 * units.arcsec)
    assert main(["run", "in.fits", "--target", "2.8arcsec", "-o", "command.fits"]) == 0
    assert Path("python.fits").read_bytes() == Path("command.fits").read_bytes()
    assert np.array_equal(result.image, fits.getdata("python.fits")) and fits.getval("python.fits", "FDBAREA") > 1.1


def test_a_picture_is_returned_as_it_was_rounded():
    Image.fromarray((128 + 30 * SKY).clip(0, 255).astype("u1")).save("in.png")
    image = fd.deblur_file("in.png", "out.png", fwhm=3, **FIXED).image
    assert image.dtype == "u1" and np.array_equal(image, Image.open("out.png"))


def test_planes_have_findings_of_their_own():
    np.save("in.npy", cube := np.stack([SKY, SKY * np.nan, 3 * SKY.T])[None])
    result = fd.deblur_file("in.npy", "out.npy", fwhm=3)
    assert result.image.shape == cube.shape and result.converged.all() and result.curve[1] is None
    for values in (result.lam, result.sigma, result.dof, result.fwhm, result.noise_gain):
        assert np.isnan(values).tolist() == [False, True, False]
    assert result.lam[2] == fd.deblur(cube[0, 2], PSF).lam


@pytest.mark.parametrize("tile", [None, 24])
def test_arrays_stand_for_files(rng, tile):
    np.save("in.npy", SKY)
    grid = fd.PSFGrid([[PSF, PSF**1.2], [PSF**0.9, PSF]], ([5, 30], [9, 40]), "nearest", "image")
    maps = {"mask": rng.random(SKY.shape) < 0.02, "weights": rng.uniform(1, 2, SKY.shape)}
    for given in (
        {"psf": PSF} | maps,
        {"psf": grid},
        {"psf": PSF.tolist(), "target": fd.gaussian_psf(2.9), "lam": "auto"},
    ):
        found = fd.deblur_file("in.npy", "out.npy", tile=tile, overwrite=True, **FIXED | given).image
        np.testing.assert_allclose(found, fd.deblur(SKY, **FIXED | given).image, atol=2e-3)


@pytest.mark.parametrize("name", ["out.fits", "out.tif", "out.npy", "out.zarr"])
def test_a_tiled_result_slices_from_disk(name):
    np.save("in.npy", np.stack([SKY, SKY.T]))
    image = fd.deblur_file("in.npy", name, fwhm=3, tile=24, **FIXED).image
    whole = np.asarray(image)
    assert not isinstance(image, np.ndarray) and (image.shape, image.dtype) == (whole.shape, whole.dtype)
    assert distance(whole[1], fd.deblur(SKY.T, PSF, **FIXED).image) < 1e-3
    for key in (1, np.s_[:1], np.s_[-1, 3:9], np.s_[..., ::-3], np.s_[0, 2, 5], np.s_[:, 4:4], [1, 0], whole > 0):
        assert np.array_equal(image[key], whole[key]), key


def test_warnings_are_raised_returned_and_reported_with_codes():
    fits.HDUList([fits.PrimaryHDU(SKY), fits.ImageHDU(np.ones(SKY.shape), name="ERR")]).writeto("in.fits")
    with pytest.warns(fd.DeblurWarning) as caught:
        result = fd.deblur_file("in.fits", "out.fits", fwhm=3, model="image", report="report")
    codes = ["option-ignored", "extension-unused"]
    assert [each.message.code for each in caught] == [notice.code for notice in result.warnings] == codes
    assert caught[0].filename == __file__ and "pass `noise_map='[ERR]'`" in result.warnings[1]
    assert json.loads(Path("report").read_text())["warning_codes"] == codes


@pytest.mark.may_warn("kept-unchanged")
def test_a_folder_gives_results_that_stay_on_disk():
    Path("in").mkdir()
    for index in range(2):
        fits.HDUList([fits.PrimaryHDU(SKY * 0), fits.ImageHDU(SKY + index, name="B")]).writeto(f"in/{index}.fits")
    results = fd.deblur_file("in", "out", fwhm=3, hdu="B", **FIXED)
    for index, result in enumerate(results):
        assert not isinstance(result.image, np.ndarray)
        assert np.array_equal(result.image, fits.getdata(f"out/{index}.fits", "B"))
    assert fd.deblur_file("in", "out", fwhm=3, hdu="B", resume=True, **FIXED) == [None, None]
    assert len(fd.deblur_file(Path("in").glob("0*"), "one", fwhm=3, hdu=1, **FIXED)) == 1
    assert fd.deblur_file([], "none", fwhm=3) == []


def test_the_other_inputs_go_on_and_one_error_names_the_failures():
    np.save("good.npy", SKY)
    Path("empty.npy").touch()
    with pytest.raises(ValueError, match=r"2 of 3 inputs failed:\n  empty.npy: it is empty\n  absent.npy: No such"):
        fd.deblur_file(["empty.npy", "good.npy", "absent.npy"], "out", fwhm=3)
    assert [path.name for path in Path("out").iterdir()] == ["good.npy"]


@pytest.mark.parametrize(
    ("source", "out", "given", "error", "message"),
    [
        ("in.npy", "out.npy", {}, ValueError, "in.npy: no PSF was given; pass `psf`, `fwhm` or `measure_psf`"),
        ("in.npy", "taken.npy", {"fwhm": 3}, ValueError, "already exists; pass `overwrite=True`"),
        ("in.npy", "in.npy", {"fwhm": 3, "overwrite": True}, ValueError, "never overwritten"),
        ("in.npy", "out.npy", {"fwhm": 3, "mask": np.ones((2, 2))}, ValueError, r"`mask` array has shape \(2, 2\)"),
        ("in.npy", "out.npy", {"fwhm": 3, "callback": print}, TypeError, "'callback'"),
        (SKY, "out.npy", {"fwhm": 3}, TypeError, "pass an array to deblur"),
    ],
)
def test_errors_speak_python(source, out, given, error, message):
    np.save("in.npy", SKY)
    Path("taken.npy").touch()
    with pytest.raises(error, match=message):
        fd.deblur_file(source, out, **given)
    assert not Path("out.npy").exists()


def test_a_whole_sky():
    sky = healpy.reorder(cases.whole_sky(16).image, r2n=True)
    healpy.write_map("in.fits", sky, nest=True, dtype=float)
    expected = fd.sphere.deblur(sky, 660, 2, nest=True)
    (listed,) = fd.deblur_file(["in.fits"], "out", fwhm=11 * units.deg, lam=2)
    alone = fd.deblur_file("in.fits", "alone.fits", beam=healpy.gauss_beam(np.radians(11), 47), lam=2, mask=sky > 1e9)
    for result in (listed, alone):
        assert np.allclose(result.image, expected.image, atol=1e-6) and result.fwhm == pytest.approx(expected.fwhm)


def test_help_imports_nothing_heavy():
    code = "import sys, fastdeblur.cli as cli; cli.parser(); sys.exit(bool({'numpy', 'astropy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_volume_has_no_use_for_the_angle_of_a_target(rng):
    np.save("in.npy", rng.random((16, 16, 16)))
    with pytest.warns(fd.DeblurWarning, match="`target_angle` has no effect"):
        fd.deblur_file("in.npy", "out.npy", fwhm=(2, 2, 2), target=(3, 3, 4), target_angle=30, boundary="reflexive")
