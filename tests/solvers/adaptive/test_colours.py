"""Correlated channels are restored together."""

import functools

import numpy as np
import pytest
import skimage.data

import fastdeblur as fd
from benchmarks import adaptive as benchmark
from fastdeblur.solvers.adaptive.colour_basis import colour_basis

from .scenes import adaptive, decibels


@functools.cache
def portrait():
    return benchmark.observed(skimage.data.astronaut()[60:188, 160:288] / 255, fd.gaussian_psf(3, shape=(11, 11)), 0.01)


def apart(image, psf, **options):
    return np.stack([adaptive(channel, psf, **options).image for channel in np.moveaxis(image, -1, 0)], -1)


def test_together_is_better_and_has_less_false_colour():
    overall, colour = benchmark.colour_gain(portrait())
    assert overall > 0.3 and colour > 1


def test_the_basis_whitens_the_noise_and_puts_the_detail_first(rng):
    sigmas, detail = np.array([1.0, 2, 4]), 50 * rng.normal(size=(64, 64))
    basis = colour_basis([detail + rng.normal(0, sigma, detail.shape) for sigma in sigmas], sigmas, None, 3)
    np.testing.assert_allclose(basis * sigmas**2 @ basis.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(basis.sum(1), [np.linalg.norm(1 / sigmas), 0, 0], atol=2e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_result_has_the_units_of_each_channel_and_repeats(dtype):
    _, image, psf, _ = portrait()
    plain, scales = adaptive(image, psf, channel_axis=-1), np.array([1e-12, 1, 300])
    scaled = np.moveaxis(image * scales, -1, 0).astype(dtype)
    result = adaptive(scaled, 8 * psf, channel_axis=0, normalize=False, workers=2, callback=lambda _: None)
    assert result.image.dtype == dtype and result.lam[0] == result.lam.min()
    np.testing.assert_allclose(result.sigma / scales, 0.01, rtol=0.1)
    np.testing.assert_allclose(8 * np.moveaxis(result.image, 0, -1) / scales, plain.image, atol=2e-3)
    np.testing.assert_array_equal(fd.deblur(scaled, result.psf, workers=1, **result.options).image, result.image)


def test_each_channel_keeps_its_own_bad_pixels():
    truth, image, psf, _ = portrait()
    image = image.copy()
    image[30, 40, 0], image[70, 20, 2] = np.nan, 5
    result = adaptive(image, psf, channel_axis=-1, mask="auto")
    assert result.mask[30, 40].tolist() == [True, False, False] and result.mask[70, 20].tolist() == [False, False, True]
    np.testing.assert_array_equal(np.isnan(result.image), result.mask)
    filled = adaptive(image, psf, channel_axis=-1, mask="auto", fill=True).image
    assert np.isfinite(filled).all() and decibels(apart(image, psf, mask="auto", fill=True), filled, truth) > 0.3
    with pytest.warns(fd.DeblurWarning, match="channel 2: .*hot"):
        adaptive(image, psf, channel_axis=-1)


def test_clipped_highlights():
    truth, image, psf, _ = portrait()
    image, options = np.minimum(image, 0.88), {"mask": "auto", "fill": True}
    result = adaptive(image, psf, channel_axis=-1, **options)
    assert result.mask.any() and decibels(apart(image, psf, **options), result.image, truth) > 0


@pytest.mark.parametrize("kind", ["unrelated", "copies", "large hole", "bound"])
def test_channels_that_do_not_suit_stay_apart(kind):
    _, image, psf, _ = portrait()
    grey, options = image[..., 1], {"nonnegative": kind == "bound"}
    others = {
        "unrelated": np.dstack([grey, grey.T, grey[::-1, ::-1]]),
        "copies": np.dstack([grey] * 3),
        "large hole": np.dstack([image[..., ::2], np.where(np.arange(len(grey)) < 20, np.nan, grey)]),
    }
    image = others.get(kind, image)
    np.testing.assert_array_equal(adaptive(image, psf, channel_axis=-1, **options).image, apart(image, psf, **options))


def test_a_weight_of_zero_is_a_mask():
    _, image, psf, _ = portrait()
    image, hole = image + np.array([30, 10, 20]), np.zeros(image.shape[:2], bool)
    hole[30:50, 30:50] = True
    masked = adaptive(image, psf, channel_axis=-1, mask=hole, fill=True)
    np.testing.assert_allclose(adaptive(image, psf, channel_axis=-1, weights=~hole).image, masked.image, atol=1e-4)
