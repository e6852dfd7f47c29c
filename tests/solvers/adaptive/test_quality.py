"""How close the adaptive penalty comes to the truth."""

import numpy as np
import pytest
import scipy.ndimage

import fastdeblur as fd
from benchmarks import adaptive as benchmark
from benchmarks import cases

from .scenes import gain, photograph


def test_it_beats_tv_in_the_six_scenarios(data):
    scenarios = benchmark.standard_cases(periodic=True)
    gains = [
        benchmark.gains(case, {"penalty": "adaptive"}, {"penalty": "tv"}, boundary="periodic") for case in scenarios
    ]
    ours, tv = np.mean(gains, 0)
    assert ours > tv + 0.3


@pytest.mark.parametrize("number", [4, 5])
def test_it_matches_tv_on_real_shake(data, number):
    ours, tv = benchmark.gains(cases.levin(number), {"penalty": "adaptive"}, {"penalty": "tv"})
    assert ours > max(tv - 0.2, 0)


@pytest.mark.parametrize(
    "make",
    [
        lambda: cases.crop("grass", cases.disk(3), 0.01, 128),
        lambda: cases.crop("page", np.ones((9, 9)) / 81, 0.002, 160),
        lambda: cases.sky(128),
        lambda: cases.jpeg("gravel", cases.disk(3), 60),
        lambda: cases.correlated("grass", fd.gaussian_psf(3), 0.8),
    ],
    ids=["texture", "text", "Gaussian sky", "JPEG", "correlated noise"],
)
def test_it_is_no_worse_than_linear(make):
    assert gain(*make()) > -0.1


@pytest.mark.parametrize(("cells", "cell"), [((60,), 40), ((1, 60), 40), ((3, 4, 4), 8)])
def test_it_gains_on_steps_in_one_and_three_dimensions(rng, cells, cell):
    truth = np.kron(rng.random(cells), np.ones([cell if n > 1 else 1 for n in cells]))
    psf = scipy.ndimage.gaussian_filter(np.pad(np.ones([1] * len(cells)), [(4 * (n > 1),) * 2 for n in cells]), 1.3)
    assert gain(truth, fd.blur(truth, psf) + rng.normal(0, 0.02, truth.shape), psf) > 1


def test_shadows_in_linear_light_keep_their_detail():
    case = benchmark.in_linear_light("gravel", fd.gaussian_psf(3.5, shape=(15, 15)))
    overall, shadow = benchmark.linear_light_gain(case)
    assert overall > 0.5 and shadow > 2  # with one level of noise for the whole frame, the shadow gains nothing


def test_hot_pixels_are_not_sharpened(rng):
    truth, image, psf, _ = photograph()
    with pytest.warns(fd.DeblurWarning, match="hot"):
        assert gain(truth, np.where(rng.random(image.shape) < 0.002, 3, image), psf) > -0.1


def test_the_ringing_of_a_wrong_boundary_is_not_sharpened():
    assert gain(*photograph(), boundary="periodic") > -0.1


def test_a_region_of_heavy_weights_is_not_sharpened_too_much(rng):
    truth, blurred, psf, _ = cases.crop("grass", cases.disk(3), 0, 128)
    weights = np.broadcast_to(np.where(np.arange(128) < 45, 30.0, 1), truth.shape)
    assert gain(truth, blurred + rng.normal(0, 0.01 / np.sqrt(weights)), psf, weights=weights) > -0.1
