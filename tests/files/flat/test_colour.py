"""Mosaics, sRGB pictures, and masks on outputs that have no NaN."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import fastdeblur as fd
from fastdeblur.common import light

from ...dense import distance
from ..running import FIXED, SCENE, fixed, refusal, run

GAINS = np.array([[0.55, 1], [1, 0.4]])
COLOURS = [np.s_[row::2, column::2] for row in range(2) for column in range(2)]


def mosaic(shape=(96, 96), cards=None):
    scene = np.zeros(shape)
    scene[[20, 41, 70], [30, 61, 25]] = 1e5
    light = 300 + fd.blur(scene, fd.gaussian_psf(5))
    raw = np.random.default_rng(0).normal(light * np.tile(GAINS, (50, 50))[: shape[0], : shape[1]], 3)
    fits.writeto("in.fits", raw, fits.Header(cards or {"BAYERPAT": "RGGB"}))
    return raw


@pytest.mark.parametrize(
    ("cards", "shape", "flags"),
    [
        ({"BAYERPAT": "RGGB"}, (96, 96), "--fwhm 5"),
        ({"COLORTYP": "gbrg"}, (95, 93), "--fwhm 5 --plot"),
        ({"BAYERPAT": "VALID"}, (95, 96), "--fwhm 5 --tile 24"),
        ({"BAYERPAT": "BAYER_GRBG"}, (96, 96), "--psf psf.npy"),
    ],
)
def test_each_colour_of_a_mosaic_is_restored_apart(cards, shape, flags):
    raw = mosaic(shape, cards)
    np.save("psf.npy", fd.gaussian_psf(5, shape=(26, 26)))
    record = run(f"in.fits {flags} {FIXED} -o out.fits")
    found = fits.getdata("out.fits")
    assert all(distance(found[c], fixed(raw[c], fd.gaussian_psf(2.5))) < 1e-3 for c in COLOURS)
    assert [np.median(found[c]) for c in COLOURS] == pytest.approx(300 * GAINS.ravel(), rel=0.01)
    assert record["psf_fwhm"] == pytest.approx(5, rel=0.02)
    alone = fd.deblur(raw[COLOURS[0]], fd.gaussian_psf(2.5), 0.3, "reflexive")
    assert record["fwhm"][0] == pytest.approx(2 * alone.fwhm, rel=0.01)


@pytest.mark.parametrize("psf", ["--fwhm 5", "--measure-psf", "--measure-psf in.fits"])
def test_a_mosaics_target_is_in_the_files_pixels(psf):
    mosaic(cards={"BAYERPAT": "RGGB", "PIXSCALE": 1.0})
    record = run(f"in.fits {psf} --target 6 -o out.fits")
    found, header = fits.getdata("out.fits", header=True)
    assert record["fwhm"] == pytest.approx([6] * 4, rel=0.02) and header["BMAJ"] == pytest.approx(6 / 3600)
    assert found[20, 30] / 0.55 - 300 == pytest.approx(1e5 * fd.gaussian_psf(6).max(), rel=0.06)


def test_a_tiff_can_be_a_mosaic():
    raw, pattern = mosaic().astype("u2"), [(33421, "H", 2, (2, 2), True), (33422, "B", 4, (0, 1, 1, 2), True)]
    tifffile.imwrite("in.tif", raw, photometric="cfa", extratags=pattern)
    assert not run(f"in.tif --fwhm 5 {FIXED} -o out.tif")["warnings"]
    assert all(distance(tifffile.imread("out.tif")[c], fixed(raw[c], fd.gaussian_psf(2.5))) < 2e-3 for c in COLOURS)


def test_a_larger_pattern_is_refused(capsys):
    mosaic(cards={"BAYERPAT": "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"})
    assert "demosaic" in refusal("in.fits --fwhm 5 -o out.fits", capsys)


def test_a_picture_that_was_split_into_rgb_is_no_mosaic():
    fits.writeto("in.fits", np.stack([SCENE] * 3), fits.Header({"BAYERPAT": "RGGB"}))
    run(f"in.fits --fwhm 3 {FIXED} -o out.fits")
    assert distance(fits.getdata("out.fits")[1], fixed(SCENE)) < 1e-9


@pytest.mark.parametrize(("name", "more"), [("in.fits", ""), ("in.fits.gz", ""), ("in.fits", "--tile 24")])
def test_three_raw_frames_are_mosaics(name, more):
    raw = mosaic()
    fits.writeto(name, np.stack([raw] * 3), fits.Header({"BAYERPAT": "RGGB"}), overwrite=True)
    run(f"{name} --fwhm 5 {FIXED} {more} -o out.fits")
    assert all(distance(fits.getdata("out.fits")[2][c], fixed(raw[c], fd.gaussian_psf(2.5))) < 1e-3 for c in COLOURS)


@pytest.mark.parametrize("gains", [1, 0.98 ** np.eye(2)])
@pytest.mark.parametrize("slope", [0, 0.5])
def test_noise_and_gradients_are_not_taken_for_a_mosaic(rng, slope, gains):
    planes = rng.normal(1000 + slope * np.indices((64, 64)).sum(0), 1, (3, 64, 64))
    fits.writeto("in.fits", planes * np.tile(gains * np.ones((2, 2)), (32, 32)), fits.Header({"BAYERPAT": "RGGB"}))
    assert len(run(f"in.fits --fwhm 3 {FIXED} -o out.fits")["lam"]) == (3 if np.ndim(gains) == 0 else 12)


@pytest.mark.parametrize(("name", "more"), [("png", ""), ("png", "--light linear"), ("tif", "--tile 24")])
def test_masked_pixels_keep_their_values_in_an_integer_output(name, more):
    pixels = np.dstack([SCENE, SCENE.T, SCENE]).clip(0, 215).astype("u1")
    np.save("mask.npy", bad := (pixels == 215).any(-1))
    Image.fromarray(pixels, "YCbCr" if name == "tif" else "RGB").save(f"in.{name}")
    run(f"in.{name} --fwhm 3 {FIXED} --mask mask.npy {more} -o out.{name}")
    found = tifffile.imread("out.tif") if name == "tif" else np.asarray(Image.open("out.png"))
    assert bad.any() and np.array_equal(found[bad], pixels[bad]) and not np.array_equal(found, pixels)


def test_the_transfer_functions():
    assert light.to_linear([0, 10, 128, 255], 255) / 255 == pytest.approx([0, 0.003035, 0.215861, 1], abs=1e-6)
    values = np.linspace(-0.5, 2, 1001)
    np.testing.assert_allclose(light.to_encoded(light.to_linear(values)), values, atol=1e-7)


@pytest.mark.parametrize(("name", "white", "more"), [("png", 255, "--plot"), ("tif", 65535, "--tile 48")])
def test_a_streak_is_removed_in_linear_light(rng, name, white, more):
    scene, streak = np.kron(rng.choice([0.02, 0.7], (12, 12)), np.ones((8, 8))), np.ones((1, 15)) / 15
    stored = np.rint(white * light.to_encoded(fd.blur(scene, streak, "reflexive"))).astype(np.min_scalar_type(white))
    Image.fromarray(stored).save(f"in.{name}")
    np.save("psf.npy", streak)
    errors = {}
    for kind in ("encoded", "linear"):
        run(f"in.{name} --psf psf.npy --lam 0.01 --boundary reflexive --light {kind} {more} -o {kind}.npy")
        errors[kind] = distance(np.load(f"{kind}.npy").clip(0, white), white * light.to_encoded(scene))
    expected = fd.deblur(light.to_linear(stored, white), streak, 0.01, "reflexive").image.clip(0)
    assert distance(light.to_linear(np.load("linear.npy"), white), expected) < 1e-3
    assert errors["linear"] < 0.6 * errors["encoded"]


def test_only_a_picture_is_decoded(capsys):
    fits.writeto("in.fits", SCENE)
    assert "linear already" in refusal("in.fits --fwhm 3 --light linear -o out.fits", capsys)


@pytest.mark.parametrize("more", ["", "--tile 24"])
def test_floats_far_above_white_are_not_decoded(more, capsys):
    np.save("in.npy", SCENE)
    command = f"in.npy --fwhm 3 {FIXED} --light linear {more} -o out.npy"
    assert "divide them by their white level" in refusal(command, capsys)
    overshooting = SCENE / 200
    overshooting[5, 5:8] = np.nan, np.inf, 1e30
    np.save("in.npy", overshooting)
    run(command)


@pytest.mark.parametrize("more", ["", "--tile 24"])
def test_four_channels_do_not_become_rgba(more):
    np.save("in.npy", np.dstack([SCENE] * 4))
    run(f"in.npy --channel-axis -1 --fwhm 3 {FIXED} {more} -o out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].photometric.name == "MINISBLACK" and not any(tiff.pages[0].extrasamples)
        assert distance(tiff.asarray()[..., 3], fixed(SCENE)) < 1e-3
    assert len(run(f"out.tif --fwhm 3 {FIXED} -o again.tif")["lam"]) == 4


def test_the_refusal_of_a_picture_says_that_fits_is_read_as_floats(capsys):
    fits.writeto("in.fits", SCENE.astype("u1"))
    text = refusal("in.fits --fwhm 3 -o out.png", capsys)
    assert "always read as floats" in text and "float64" not in text
