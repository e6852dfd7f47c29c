"""``estimate_psf`` on photographs with a known blur, and its arguments."""

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image

import fastdeblur as fd
from benchmarks import blind_psfs, cases
from fastdeblur.common import light
from fastdeblur.psf.estimate.estimation import estimate
from fastdeblur.psf.estimate.judge import likeness
from fastdeblur.psf.estimate.view import views_of


def photograph(psf, name="camera", size=160):
    return blind_psfs.blurred(blind_psfs.scene(name), psf, 0.005, size).image


def hook():
    """A curved path that differs from its own half turn."""
    time = np.linspace(0, 1, 500)
    counts = np.histogram2d(9 * time**2, 8 * np.sin(2.4 * time), [np.arange(-4, 12), np.arange(-2, 13)])[0]
    return scipy.ndimage.gaussian_filter(counts / counts.sum(), 0.5)


def test_a_shake_is_found_the_right_way_round():
    outcome = blind_psfs.outcome(blind_psfs.blurred(blind_psfs.scene("astronaut"), hook(), 0.005, 200))
    psf = outcome.found.psf
    assert outcome.ratio < 2 and likeness(psf, hook()) > 1.5 * likeness(psf, hook()[::-1, ::-1])
    assert psf.min() >= 0 and psf.sum() == pytest.approx(1) and psf.shape[0] % 2 == psf.shape[1] % 2 == 1
    np.testing.assert_allclose(scipy.ndimage.center_of_mass(psf), np.array(psf.shape) // 2, atol=0.5)


@pytest.mark.parametrize(("model", "arguments"), [("gaussian", (5,)), ("disk", (4.3,)), ("motion", (13, 120))])
def test_auto_picks_the_model_and_its_size(model, arguments):
    found = estimate(photograph(getattr(fd, f"{model}_psf")(*arguments), "astronaut"))
    assert blind_psfs.is_right(found, model, arguments) and not found.is_doubtful


def test_a_wrong_model_is_given_with_a_warning_that_names_the_right_one():
    with pytest.warns(fd.DeblurWarning, match="looks more like a motion") as caught:
        psf = fd.estimate_psf(photograph(fd.motion_psf(13, 30)), model="disk")
    assert [each.message.code for each in caught] == ["psf-doubtful"]
    np.testing.assert_allclose(psf, psf.T, atol=1e-12)


def test_shape_pads_or_crops():
    image = photograph(fd.disk_psf(4), size=128)
    np.testing.assert_allclose(fd.estimate_psf(image, (12, 15)), np.pad(fd.disk_psf(4), [(2, 1), (3, 3)]), atol=0.003)
    cropped = estimate(image, 5)
    assert cropped.psf.shape == (5, 5) and cropped.psf.sum() == pytest.approx(1)
    assert cropped.is_doubtful and [each.code for each in cropped.warnings] == ["psf-cropped"]


def test_scale_and_colours_do_not_matter():
    image = photograph(fd.disk_psf(3), size=96)
    expected = fd.estimate_psf(image)
    for colours in (np.dstack([1e30 * image] * 3), np.dstack([1e-30 * (image - 5), 2e-30 * image])):
        np.testing.assert_allclose(fd.estimate_psf(colours, channel_axis=-1), expected, atol=1e-3)


def test_missing_pixels_are_left_out(rng):
    image = photograph(fd.disk_psf(4))
    image[rng.random(image.shape) < 0.005] = np.nan
    image[20:45, 100:130] = 1e6
    found = estimate(np.ma.masked_greater(image, 10))
    assert blind_psfs.is_right(found, "disk", (4,)) and not found.is_doubtful


def test_the_textured_part_of_a_large_image_is_used(rng):
    image = 0.5 + 0.005 * rng.standard_normal((1700, 2200), np.float32)
    image[1350:1650, 1850:2150] = photograph(fd.disk_psf(5), size=300)
    region = views_of(image[None], None)[0]
    window = region.window().image
    assert region.image.size < image.size and window.size < region.image.size / 4
    assert np.sum(window**2) > 0.9 * np.sum(region.image**2)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones((64, 64)), "flat"),
        (np.full((64, 64), np.nan), "wholly masked"),
        (np.random.default_rng(0).normal(size=(64, 64)), "pure noise"),
        (np.eye(20), "too small"),
    ],
)
def test_an_image_with_nothing_to_measure_says_what_to_give(image, message):
    with pytest.raises(ValueError, match=f"{message}.*a motion, a disk or a Gaussian"):
        fd.estimate_psf(image)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [((64, 64, 3), {}, "channel_axis"), ((64, 64), {"model": "box"}, "model"), ((64, 64), {"shape": (3,) * 3}, "pair")],
)
def test_bad_arguments_are_named(shape, options, message):
    with pytest.raises(ValueError, match=message):
        fd.estimate_psf(np.ones(shape), **options)


@pytest.mark.parametrize(("setting", "decode"), [("encoded", np.asarray), ("linear", light.to_linear)])
def test_a_file_is_estimated_in_the_light_in_which_it_is_restored(tmp_path, setting, decode):
    image = photograph(fd.motion_psf(9, 60), size=128).clip(0, 1)
    stored = np.rint(255 * (light.to_encoded(image) if setting == "linear" else image)).astype(np.uint8)
    Image.fromarray(stored).save(tmp_path / "in.png")
    options = {"light": setting, "lam": 0.1, "boundary": "reflexive"}
    np.save(tmp_path / "psf.npy", fd.estimate_psf(decode(stored / 255)))
    fd.deblur_file(tmp_path / "in.png", tmp_path / "found.png", estimate_psf=True, **options)
    fd.deblur_file(tmp_path / "in.png", tmp_path / "given.png", psf=tmp_path / "psf.npy", **options)
    found, given = (np.asarray(Image.open(tmp_path / f"{name}.png"), int) for name in ("found", "given"))
    assert np.abs(found - given).max() <= 1 < np.abs(found - stored).mean()


def test_real_shake_is_restored_nearly_as_well_as_with_the_measured_kernel(data):
    case = cases.levin(4)
    outcome = blind_psfs.outcome(case._replace(psf=cases.centred_psf(case)))
    assert outcome.ratio < 2 and not outcome.found.is_doubtful


def test_a_shaken_jpeg_is_trusted(data):
    found = estimate(np.asarray(Image.open(data / "photos/fishes.jpg")), channel_axis=2)
    assert found.model == "shake" and not found.is_doubtful and 20 < found.psf.shape[1] < 40
