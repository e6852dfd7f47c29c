"""The adaptive penalty with the other options, and through each way in."""

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.cli import main

from .scenes import adaptive, decibels, gain, photograph

HOLES = np.random.default_rng(0).random((128, 128)) < 0.05
OPTIONS = {
    "default": {},
    "lam": {"lam": 0.1},
    "mask": {"mask": HOLES},
    "fill": {"mask": HOLES, "fill": True},
    "auto mask": {"mask": "auto"},
    "padded": {"boundary": "padded"},
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", OPTIONS)
def test_it_gains_and_its_options_repeat_it(name, dtype):
    truth, image, psf, _ = photograph()
    image, kept = image.astype(dtype), image.astype(dtype)
    assert gain(truth, image, psf, **OPTIONS[name]) > 1
    result = adaptive(image, psf, workers=2, **OPTIONS[name])
    assert (result.image.dtype, result.method) == (dtype, "adaptive")
    np.testing.assert_array_equal(fd.deblur(image, result.psf, workers=1, **result.options).image, result.image)
    np.testing.assert_array_equal(image, kept)


def test_its_lam_and_boundary_repeat_it():
    result = adaptive(*photograph()[1:3])
    np.testing.assert_array_equal(adaptive(*photograph()[1:3], result.lam, result.boundary).image, result.image)


@pytest.mark.parametrize("boundary", ["reflexive", "periodic", "zero"])
def test_a_named_boundary(rng, boundary):
    truth, _, psf, _ = photograph()
    image = fd.blur(truth, psf, boundary=boundary) + rng.normal(0, 0.01, truth.shape)
    assert gain(truth, image, psf, boundary=boundary) > 0.5


def test_weights(rng):
    truth, blurred, psf, _ = photograph(0)
    weights = rng.uniform(0.5e4, 2e4, truth.shape)
    assert gain(truth, blurred + rng.normal(0, weights**-0.5), psf, weights=weights) > 0.8


def test_hot_pixels_are_found_and_filled(rng):
    truth, image, psf, _ = photograph()
    assert gain(truth, np.where(rng.random(image.shape) < 0.002, 3, image), psf, mask="auto", fill=True) > 1


def test_a_grid_of_psfs(rng):
    grid = fd.PSFGrid(np.array([[fd.gaussian_psf(fwhm, shape=(11, 11)) for fwhm in (2.8, 3.2)]] * 2))
    truth = photograph().truth
    assert gain(truth, fd.blur(truth, grid) + rng.normal(0, 0.01, truth.shape), grid) > 0.8


def test_a_target_smooths_the_estimate():
    _, image, psf, _ = photograph()
    shown, inner = adaptive(image, psf, target=2.5), np.s_[10:-10, 10:-10]
    assert shown.fwhm == pytest.approx(2.5, rel=0.05)
    expected = fd.blur(adaptive(image, psf).image, fd.gaussian_psf(2.5))
    np.testing.assert_allclose(shown.image[inner], expected[inner], atol=2e-3)


@pytest.mark.parametrize("background", [0.0, np.full((128, 128), -0.001)])
def test_a_bound_holds_and_helps(rng, background):
    truth, psf = np.maximum(photograph().truth - 0.3, 0), photograph().psf
    image = fd.blur(truth, psf) + rng.normal(0, 0.01, truth.shape)
    bounded = adaptive(image, psf, nonnegative=True, background=background).image
    assert (bounded >= background).all() and decibels(adaptive(image, psf).image, bounded, truth) > 0


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e15, 0), (1, 1e4)])
def test_units_do_not_matter(scale, offset):
    _, image, psf, _ = photograph()
    scaled = (adaptive(scale * image + offset, psf).image - offset) / scale
    np.testing.assert_allclose(scaled, adaptive(image, psf).image, atol=2e-3)  # a fifth of the noise


@pytest.mark.may_warn("image-too-small", "noise-free", "mostly-noise")
@pytest.mark.parametrize("shape", [(1,), (5,), (1, 1), (2, 2), (9, 1), (17, 6), (2, 3, 4)])
def test_tiny_and_constant_images(rng, shape):
    psf = np.ones([3] * len(shape)) + np.pad(np.ones([1] * len(shape)), 1)
    np.testing.assert_allclose(adaptive(np.full(shape, 3.0), psf).image, 3)
    restored = adaptive(rng.normal(size=shape), psf).image
    assert restored.shape == shape and np.isfinite(restored).all()


@pytest.mark.parametrize("options", [{"poisson": True}, {"method": "cg"}, {"lam": "gcv"}])
def test_what_it_cannot_honour_is_an_error(options):
    with pytest.raises(ValueError, match="adaptive"):
        adaptive(*photograph()[1:3], **options)


def test_batches_and_streams_give_each_frame_its_own_result():
    frames, psf = np.array([photograph().image, photograph(0.03).image]), photograph().psf
    solver, alone = fd.Deblurrer((128, 128), psf, penalty="adaptive"), [adaptive(frame, psf).image for frame in frames]
    np.testing.assert_array_equal(solver.batch(frames).image, alone)
    np.testing.assert_array_equal([result.image for result in solver.stream(iter(frames))], alone)


@pytest.mark.parametrize("target", [None, 2.5])
def test_tiles_agree_with_the_whole(rng, target):
    truth, psf = np.pad(photograph().truth, ((0, 64), (0, 320)), "symmetric"), photograph().psf
    image = fd.blur(truth, psf) + rng.normal(0, 0.01, truth.shape)
    whole = adaptive(image, psf, target=target).image
    tiled = fd.deblur_tiled(image, psf, tile=112, penalty="adaptive", target=target).image
    assert np.std(tiled - whole) < 0.2 * np.std(whole - truth)


def test_the_command(tmp_path):
    _, image, psf, _ = photograph()
    source, blur, out = (str(tmp_path / f"{name}.npy") for name in ("image", "psf", "out"))
    np.save(source, image)
    np.save(blur, psf)
    assert main(["run", source, "--psf", blur, "--penalty", "adaptive", "-o", out]) == 0
    np.testing.assert_allclose(np.load(out), adaptive(image, psf).image, atol=1e-6)
