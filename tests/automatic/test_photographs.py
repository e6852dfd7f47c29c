"""``restore`` on pictures: their light, their highlights, and the blurs that it must find or leave."""

import io

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image, PngImagePlugin
from scipy import ndimage, signal

import fastdeblur as fd
from benchmarks import star_psfs
from benchmarks.score import photographs, trial
from benchmarks.score.photo_measures import against_truth
from benchmarks.score.photographs import decoded, encoded
from benchmarks.score.scene import Draw
from fastdeblur.observation.arrays import observed_array
from fastdeblur.observation.model import model
from fastdeblur.psf.estimate.judge import likeness

COFFEE = decoded(skimage.data.coffee()[100:292, 180:372] / 255)
pytestmark = pytest.mark.may_warn("psf-too-wide")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blurred(scene, psf):
    padded = np.pad(np.atleast_3d(scene), [*((n // 2,) * 2 for n in psf.shape), (0, 0)], "reflect")
    return signal.fftconvolve(padded, psf[..., None] / psf.sum(), "valid").clip(0).squeeze()


def snapshot(light, psf, quality=None):
    seen = blurred(light, psf)
    picture = np.rint(255 * encoded(np.random.default_rng(0).normal(seen, np.sqrt(seen / 2e4)))).astype(np.uint8)
    if quality is None:
        return picture
    Image.fromarray(picture).save(stream := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(stream))


def gain(picture, result, light):
    return against_truth(picture / 255, result.image.clip(0, 255) / 255, encoded(light))["gain"]


@pytest.mark.parametrize("psf", [fd.disk_psf(3), fd.motion_psf(9, 30), fd.gaussian_psf(4)])
def test_the_light_that_was_blurred_is_found(psf):
    in_software = snapshot(decoded(blurred(encoded(COFFEE), psf)), np.ones((1, 1)))
    assert model(observed_array(snapshot(COFFEE, psf), psf, channel_axis=-1)).white == 255
    assert model(observed_array(in_software, psf, channel_axis=-1)).white is None


@pytest.mark.parametrize("light", ["linear", "encoded"])
def test_run_and_combine_find_the_light_too(light):
    psf, names = fd.disk_psf(3), ["0.png", "1.png"]
    scene = COFFEE if light == "linear" else decoded(blurred(encoded(COFFEE), psf))
    for name in names:
        Image.fromarray(snapshot(scene, psf if light == "linear" else np.ones((1, 1)))[:128, :128]).save(name)
    for call, given in (fd.deblur_file, names[0]), (fd.combine_files, names):
        found, stated = (call(given, "out.npy", disk=3, light=each, overwrite=True).image for each in (None, light))
        assert np.array_equal(found, stated)


def test_a_gamma_of_one_settles_the_light():
    (chunks := PngImagePlugin.PngInfo()).add(b"gAMA", (100000).to_bytes(4))
    Image.fromarray(picture := snapshot(COFFEE, fd.disk_psf(3))).save("in.png", pnginfo=chunks)
    expected = fd.restore(picture, fd.disk_psf(3), light="encoded").image
    assert np.abs(fd.restore_file("in.png", "out.png", disk=3).image - expected.clip(0, 255)).max() < 0.51


def test_linear_stars_in_an_rgb_tiff_keep_their_flux():
    stars = star_psfs.star_field(128, 15)
    tifffile.imwrite("in.tif", np.dstack([stars] * 3).astype(np.uint16), photometric="rgb")
    restored = fd.restore_file("in.tif", "out.tif").image[..., 1]
    assert np.sum(restored[12:-12, 12:-12] - 200) == pytest.approx(np.sum(stars[12:-12, 12:-12] - 200), rel=0.03)


@pytest.mark.parametrize("highlight", ["sky", "lamps"])
def test_a_highlight_does_not_spoil_the_rest(highlight):
    light, psf = COFFEE[..., 1] / 4, np.eye(11) if highlight == "sky" else fd.disk_psf(3)
    if highlight == "sky":
        light[:60] = 6
    else:
        light[ndimage.binary_dilation(np.random.default_rng(1).random(light.shape) < 3e-4, iterations=2)] = 8
    picture = snapshot(light, psf, 92)
    assert gain(picture, fd.restore(picture, psf, kind="picture"), light) > 0.5


def test_a_surface_that_is_only_just_clipped_is_sharpened_too():
    light = 1.6 * COFFEE[..., 0]
    picture = snapshot(light, psf := fd.disk_psf(3))
    assert np.mean(picture == 255) > 0.05 and gain(picture, fd.restore(picture, psf, kind="picture"), light) > 2


@pytest.mark.parametrize("radius", [3, 6])
def test_print_out_of_focus(radius):
    light = decoded(np.asarray(photographs.printed_page(Draw(0, "page", 0), 256).convert("L")) / 255)
    picture = snapshot(light, fd.disk_psf(radius))
    blind, told = (
        gain(picture, fd.restore(picture, psf, kind="picture"), light) for psf in (None, fd.disk_psf(radius))
    )
    assert blind > told - 0.2 > 4


@pytest.mark.parametrize(("seed", "index"), [(913, 10), (920, 22)])
def test_the_spacing_of_moved_print_is_not_taken_for_a_shake(seed, index):
    scene = photographs.photograph(seed, index)
    result = fd.restore(scene.image, kind="picture")
    assert max(result.psf.shape) < 15
    assert trial.measure(scene, scene.image, result.image)["gain"] > 0.25


def test_a_sharp_subject_before_a_soft_background_stays():
    subject = (np.hypot(*np.indices((192, 192)) - 96) < 45)[..., None]
    cat = decoded(skimage.data.chelsea()[60:252, 120:312] / 255)
    picture = snapshot(np.where(subject, cat, blurred(COFFEE, fd.disk_psf(5))), np.ones((1, 1)))
    with pytest.warns(fd.DeblurWarning, match="left as it is"):
        assert np.array_equal(fd.restore(picture).image, picture)


def test_a_shake_that_turns_gets_a_grid(rng):
    scene, (y, x) = skimage.data.astronaut()[..., 1] / 255, np.indices((512, 512)) - 256.0

    def at(time, y, x):
        turn = np.radians(0.75) * time
        return y * np.cos(turn) - x * np.sin(turn) + 3 * (time**2 - 1 / 3), y * np.sin(turn) + x * np.cos(
            turn
        ) + 5 * time

    times = np.linspace(-1, 1, 25)
    seen = np.mean(
        [ndimage.map_coordinates(scene, np.add(at(t, y, x), 256), order=1, mode="reflect") for t in times], 0
    )
    found = model(observed_array(rng.normal(seen, 0.004)))
    psfs = found.kernels[found.middle].values
    for row, column in (0, 0), (2, 2):
        place, true = 171 * (np.array([row, column]) - 1), np.zeros((31, 31))
        np.add.at(true, tuple(np.rint(15 + place[:, None] - at(np.linspace(-1, 1, 200), *place)).astype(int)), 1)
        assert likeness(psfs[row, column], true) > likeness(psfs[2 - row, 2 - column], true)


def test_strength_blends_the_input_with_the_result():
    Image.fromarray(picture := snapshot(COFFEE[:96, :96], psf := fd.disk_psf(3))).save("in.png")
    full, part = (fd.restore(picture, psf, strength=each) for each in (1, 0.3))
    np.testing.assert_allclose(part.image, 0.7 * picture + 0.3 * full.image, atol=1e-9)
    assert np.array_equal(fd.deblur(picture, part.psf, **part.options).image, part.image)
    assert (
        np.abs(fd.restore_file("in.png", "out.png", disk=3, strength=0.3).image - part.image.clip(0, 255)).max() < 0.51
    )
    with pytest.raises(ValueError, match="from 0 to 1"):
        fd.restore(picture, psf, strength=1.5)


def test_strength_blends_in_no_masked_value():
    image, mask = blurred(COFFEE[:64, :64, 1], psf := fd.disk_psf(2)), np.zeros((64, 64), bool)
    mask[30, 30], image[30, 30] = True, -9999
    np.save("in.npy", image)
    assert fd.deblur(image, psf, 0.1, mask=mask, fill=True, strength=0.5).image.min() > -1
    assert fd.deblur_file("in.npy", "out.npy", disk=2, lam=0.1, mask=mask, fill=True, strength=0.5).image.min() > -1


@pytest.mark.parametrize(
    ("psf", "sigma"), [(1 / (1 + np.square(np.indices((15, 15)) - 7).sum(0)), 1.4), (fd.gaussian_psf(0.94), 8)]
)
def test_a_black_line_at_a_periodic_edge(psf, sigma, rng):
    truth = skimage.data.camera()[100:228, 150:278] + 0.0
    truth[0] = truth[:, 0] = 0
    image = rng.normal(fd.blur(truth, psf, "periodic"), sigma)
    adaptive, tv = (
        np.std(fd.deblur(image, psf, "auto", "periodic", each).image - truth) for each in ("adaptive", "tv")
    )
    assert adaptive < 1.05 * tv
