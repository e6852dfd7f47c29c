"""Skies, spectra, observations and the Wiener filter."""

import numpy as np
import pytest
import scipy.stats

import fastdeblur as fd
from fastdeblur import cmb

from ..dense import blur_matrix, distance

EDGES = np.arange(100, 2001, 100)


def test_theory_spectrum_has_its_first_peak_at_the_degree_scale():
    cl = cmb.theory_cl()
    band = cl * np.arange(cl.size) * np.arange(1, cl.size + 1) / (2 * np.pi)
    assert 200 < band.argmax() < 240 and 0.005 < band.max() < 0.0065


@pytest.mark.parametrize("make", [cmb.exponential_sky, cmb.johnson_sky])
def test_skies_are_seeded_and_have_the_stated_correlation(make):
    skies = [make((256, 300), 4.0, rng=seed) for seed in range(12)]
    assert np.array_equal(skies[0], make((256, 300), 4.0, rng=0)) and np.var(skies) == pytest.approx(1, abs=0.02)
    expected = np.exp(-np.hypot(*np.mgrid[-8:9, -8:9]) / 4)
    assert np.abs(np.mean([cmb.correlation(sky, max_lag=8) for sky in skies], 0) - expected).max() < 0.012
    assert abs(np.mean([sky[0] * sky[-1] for sky in skies])) < 0.15


def test_johnson_sky_has_the_papers_moments():
    values = cmb.johnson_sky((1000, 1000), 0.5, rng=0).ravel()
    assert (scipy.stats.skew(values), scipy.stats.kurtosis(values)) == pytest.approx((0.22, -0.11), abs=0.015)
    with pytest.raises(ValueError, match="no Johnson SB"):
        cmb.johnson_sky((8, 8), kurtosis=3)


def test_spectrum_estimator_is_unbiased_within_its_error_bars():
    cl = cmb.theory_cl()
    found = [cmb.power_spectrum(cmb.gaussian_sky((340, 340), cl, rng=seed), edges=EDGES) for seed in range(60)]
    ell = 2 * np.pi * np.hypot(*np.ix_(*[np.fft.fftfreq(340, np.radians(3.5 / 60))] * 2))
    expected = scipy.stats.binned_statistic(ell.ravel(), np.interp(ell.ravel(), np.arange(cl.size), cl), bins=EDGES)[0]
    pulls = np.array([(one.cl - expected) for one in found]) / np.mean([one.error for one in found], 0)
    assert np.abs(pulls.mean(0)).max() < 0.5 and pulls.std() == pytest.approx(1, abs=0.12)


def test_cross_correlation_finds_a_shift(rng):
    image = rng.normal(size=(60, 70))
    found = cmb.correlation(image[5:55, 5:65], image[3:53, 6:66], 4)
    assert np.unravel_index(found.argmax(), found.shape) == (4 + 2, 4 - 1) and found.max() == pytest.approx(1, abs=0.05)


def test_wiener_filter_equals_the_dense_formula(rng):
    image, psf = rng.normal(size=(12, 14)), rng.random((3, 4))
    lags = np.abs(np.indices((12, 14)).reshape(2, -1, 1) - np.indices((12, 14)).reshape(2, 1, -1))
    prior, blur = (
        np.exp(-np.hypot(*np.minimum(lags, [[[12]], [[14]]] - lags)) / 1.2),
        blur_matrix((12, 14), psf, "periodic"),
    )
    expected = prior @ blur.T @ np.linalg.solve(blur @ prior @ blur.T + 0.09 * np.eye(168), image.ravel())
    assert distance(cmb.wiener_filter(image, psf, cmb.exponential_power((12, 14), 1.2), 0.3).ravel(), expected) < 1e-10


def test_observation_sees_the_sky_beyond_the_patch(rng):
    sky, channel = cmb.gaussian_sky((120, 120), rng=1), cmb.LFI_CHANNELS[0]
    seen = cmb.observe(sky, channel.psf(), (80, 80), sigma=channel.sigma(), rng=rng)
    assert distance(seen.blurred, fd.blur(sky, channel.psf())[20:100, 20:100]) < 1e-12
    assert np.std(seen.image - seen.blurred) == pytest.approx(0.043, rel=0.03)
    with pytest.raises(ValueError, match="must be at least"):
        cmb.observe(sky, channel.psf(), (100, 100), snr=2)


@pytest.mark.parametrize("target", [None, 18])
def test_channels_reach_one_resolution(rng, target):
    sky = cmb.gaussian_sky((150, 150), rng=2)
    maps = [cmb.observe(sky, fd.gaussian_psf(fwhm / 3.5), (100, 100), sigma=2e-4, rng=rng).image for fwhm in (14, 23)]
    expected = cmb.observe(sky, fd.gaussian_psf((target or 23) / 3.5), (100, 100), sigma=0).image
    for found in cmb.common_resolution(maps, (14, 23), target):
        assert distance(found[8:-8, 8:-8], expected[8:-8, 8:-8]) < 0.015
    with pytest.warns(fd.DeblurWarning, match="target"):
        cmb.common_resolution(maps, (14, 23), 14.5)
