"""The automatic λ, and the warnings where the data cannot decide it."""

import numpy as np
import pytest
import scipy.ndimage

import fastdeblur as fd
from benchmarks import cases

from ..surveyed import OPTION_SETS, rms, warns


@pytest.fixture(scope="module")
def photograph():
    return cases.the_photograph()


@pytest.mark.parametrize("options", OPTION_SETS.values(), ids=OPTION_SETS)
def test_passing_the_choice_back_gives_the_same_image(photograph, options):
    result = fd.Deblurrer((256, 256), photograph.psf, **options)(photograph.image)
    again = fd.Deblurrer((256, 256), photograph.psf, **options | {"boundary": result.boundary})(
        photograph.image, result.lam
    )
    assert rms(again.image - result.image) < 0.02 * result.noise_gain * result.sigma
    assert result.curve.lam[result.curve.value.argmin()] == result.lam and result.dof == pytest.approx(
        again.dof, rel=1e-3
    )
    assert result.curve.value.min() == pytest.approx(rms(result.image - photograph.truth), rel=0.35)


def test_gcv_factor_makes_the_automatic_lam_larger(photograph):
    plain, careful = (fd.deblur(photograph.image, photograph.psf, gcv_factor=factor).lam for factor in (1, 4))
    assert 1.5 < careful / plain < 2.5


def test_a_frame_of_mostly_noise_says_that_it_was_smoothed(rng):
    psf, scene = fd.gaussian_psf(3), np.zeros((128, 128))
    scene[tuple(rng.integers(10, 118, (2, 5)))] = 8
    with warns("mostly-noise", "times as wide as the PSF"):
        assert fd.deblur(rng.normal(fd.blur(scene, psf), 1), psf).fwhm > 2.5 * 3


@pytest.mark.parametrize("white", [0, 1e-3])
@pytest.mark.parametrize("psf", [fd.gaussian_psf(4), fd.gaussian_psf((7, 3), 20)])
def test_noise_that_the_beam_has_smoothed_is_not_amplified(rng, psf, white):
    image = fd.blur(rng.normal(size=(200, 200)), psf)[20:-20, 20:-20] + white * rng.normal(size=(160, 160))
    with warns("smoothed-noise", "cannot decide.*smoothed"):
        assert fd.deblur(image, psf).image.std() < 2.2 * image.std()


@pytest.mark.parametrize("side", [48, 200])
def test_noise_blurred_with_a_smooth_scene_is_reported(rng, side):
    psf = fd.gaussian_psf(3)
    image = fd.blur(fd.cmb.exponential_sky((side, side), rng=rng) + rng.normal(0, 0.7, (side, side)), psf)
    with warns("smoothed-noise", "cannot decide.*smoothed"):
        assert fd.deblur(image, psf).lam > 0.01


def test_noise_free_data_are_still_sharpened():
    case = cases.crop("camera", fd.gaussian_psf(4), 0)
    with warns("noise-free", "noise-free"):
        assert case.default_error() < 0.7 * case.error(case.image)


@pytest.mark.parametrize("galaxy", [0, 150])
@pytest.mark.filterwarnings("ignore:point sources ring")
def test_point_sources_get_a_lam_near_their_best(rng, galaxy):
    truth = galaxy * np.exp(-np.hypot(*np.mgrid[-96:96, -96:96]) / 8)
    truth[tuple(rng.integers(20, 172, (2, 40)))] += rng.uniform(100, 900, 40)
    psf = (1 + (np.hypot(*np.mgrid[-10:11, -10:11]) / 2.2) ** 2) ** -2.5
    case = cases.Case(truth, fd.blur(truth, psf) + rng.normal(0, 0.5, truth.shape), psf)
    assert case.default_error() < 1.05 * cases.best_reflexive_error(case)


def star_field(seed, side, count, width=1.7):
    rng, scene = np.random.default_rng(seed), np.zeros((side, side))
    scene[tuple(rng.integers(12, side - 12, (2, count)))] = 1000
    return scene, rng.normal(scipy.ndimage.gaussian_filter(scene, width), 0.05)


@pytest.mark.may_warn("rings")
@pytest.mark.parametrize(("side", "count"), [(64, 12), (128, 40), (128, 120)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_wings_of_bright_stars_are_not_smoothed_noise(side, count, sign):
    scene, image = star_field(count, side, count)
    result = fd.deblur(sign * image, fd.gaussian_psf(4))
    assert result.lam < 1e-3 and result.sigma == pytest.approx(0.05, rel=0.1)
    assert rms(sign * result.image - scene) < 0.8 * rms(scene)


@pytest.mark.may_warn("rings")
def test_one_nan_among_bright_stars_leaves_sigma():
    for seed in range(25):
        image = star_field(seed, 64, 12)[1]
        image[5, 5] = np.nan
        assert fd.deblur(image, fd.gaussian_psf(4)).sigma == pytest.approx(0.05, rel=0.1)


@pytest.mark.may_warn("rings")
def test_smoothed_noise_is_found_between_crowded_sources(rng):
    image = fd.blur(star_field(0, 160, 300)[0] + rng.normal(0, 3, (160, 160)), fd.gaussian_psf(4))
    with warns("smoothed-noise"):
        assert fd.deblur(rng.normal(image, 0.01), fd.gaussian_psf(4)).noise_gain < 2


@pytest.mark.may_warn("rings")
def test_the_ring_warning_stays_until_its_advice_is_followed(rng):
    psf, scene = fd.gaussian_psf(4), np.full((128, 128), 8000.0)
    scene[tuple(rng.integers(12, 116, (2, 8)))] += 3e5
    image = rng.normal(fd.blur(scene, psf), 90)
    for options in ({}, {"nonnegative": True}):
        assert "background='auto'" in fd.deblur(image, psf, **options).warnings[0]
    result = fd.deblur(image, psf, nonnegative=True, background="auto")
    assert not result.warnings and result.image.min() > 7950


def test_a_background_that_cuts_into_a_photograph_is_reported():
    case = cases.crop("text", fd.gaussian_psf(3), 2e-3, 128)
    with warns("background-too-high"):
        fd.deblur(case.image, case.psf, nonnegative=True, background="auto")


@pytest.mark.parametrize("options", [{"poisson": True}, {"nonnegative": True}], ids=str)
def test_a_frame_smaller_than_its_psf_is_reported(rng, options):
    with warns("image-too-small"):
        fd.deblur(rng.poisson(20, (12, 12)), fd.gaussian_psf(20), **options)


def test_a_target_leaves_gcv_factor_no_effect(photograph):
    with pytest.raises(ValueError, match="`gcv_factor` has no effect with `target`"):
        fd.deblur(photograph.image, photograph.psf, target="auto", gcv_factor=2)
