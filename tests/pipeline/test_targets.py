"""Results at a known beam."""

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
import scipy.optimize

import fastdeblur as fd
from benchmarks import cases

from ..dense import blur_matrix, distance
from ..surveyed import warns

MOFFAT = fd.moffat_psf(4.5, shape=(101, 101))


def test_moffat_stars_reach_the_target():
    (image, places), (expected, _) = cases.moffat_stars(count=12), cases.moffat_stars(count=12, seen_as=3.6)
    result = fd.deblur(image + np.random.default_rng(0).normal(0, 0.01, image.shape), MOFFAT, target=3.6)
    assert distance(result.image, expected) < 0.02 and result.image.min() > -0.002 * expected.max()
    assert result.fwhm == pytest.approx(3.6, rel=0.01) and result.noise_gain == pytest.approx(2.0, rel=0.1)
    for place in places:
        aperture = np.hypot(*(np.indices(image.shape) - place[:, None, None])) < 8
        assert result.image[aperture].sum() == pytest.approx(expected[aperture].sum(), rel=0.005)


@pytest.mark.parametrize("options", [{}, {"method": "cg"}, {"method": "hybrid"}, {"penalty": "identity"}])
@pytest.mark.parametrize("boundary", ["reflexive", "periodic", "zero"])
def test_target_is_the_plain_solution_seen_through_it(rng, boundary, options):
    image, psf, target = rng.normal(size=(11, 12)), fd.gaussian_psf(2.5), rng.random((3, 3))
    plain = fd.deblur(image, psf, 0.2, boundary, **options).image
    expected = blur_matrix(image.shape, target, boundary) @ plain.ravel()
    assert distance(fd.deblur(image, psf, 0.2, boundary, target=target, **options).image.ravel(), expected) < 1e-4


@pytest.mark.parametrize("flaw", ["none", "mask", "weights", "grid"])
@pytest.mark.parametrize("width", [3.7, 6.0])
def test_one_beam_over_the_field(rng, flaw, width):
    scene, psf, options = scipy.ndimage.gaussian_filter(rng.normal(size=(96, 96)), 1), fd.gaussian_psf(4), {}
    if flaw == "grid":
        psf = fd.PSFGrid([[fd.gaussian_psf(fwhm, shape=(19, 19)) for fwhm in (3.6, 4.2)]] * 2)
    elif flaw != "none":
        options[flaw] = rng.random(scene.shape) < 0.01 if flaw == "mask" else rng.uniform(0.5, 2, scene.shape)
    image = fd.blur(scene, psf) + rng.normal(0, 1e-4, scene.shape)
    found, expected = fd.deblur(image, psf, target=width, **options).image, fd.blur(scene, fd.gaussian_psf(width))
    known = np.isfinite(found[8:-8, 8:-8])
    assert distance(found[8:-8, 8:-8][known], expected[8:-8, 8:-8][known]) < 0.01


def test_a_cube_gets_one_automatic_beam(rng):
    psfs = np.array([fd.moffat_psf(fwhm, shape=(41, 41)) for fwhm in (3.5, 4.5)])
    result = fd.deblur(rng.normal(size=(2, 96, 96)), psfs, channel_axis=0, target="auto")
    assert result.fwhm[0] == pytest.approx(result.fwhm[1], rel=0.01) and 3.4 < result.fwhm[0] < 3.8
    assert result.noise_gain.max() == pytest.approx(2, rel=0.05)


def test_each_channel_has_its_own_psf(rng):
    cube, psfs = rng.normal(size=(20, 24, 2)), np.stack([fd.gaussian_psf(w, shape=(9, 9)) for w in (2, 3)], -1)
    found = fd.deblur(cube, psfs, 0.1, channel_axis=2).image
    assert all(np.array_equal(found[..., i], fd.deblur(cube[..., i], psfs[..., i], 0.1).image) for i in range(2))


def test_batch_and_volume_take_a_target(rng):
    frames, solver = rng.normal(size=(9, 32, 32)), fd.Deblurrer((32, 32), fd.gaussian_psf(3), target=2.8)
    assert distance(solver.batch(frames).image, np.array([solver(frame).image for frame in frames])) < 1e-9
    volume = fd.deblur(rng.normal(size=(24, 24, 24)), fd.gaussian_psf(3, shape=(11, 11, 11)), target=(4, 3, 3))
    assert volume.fwhm == pytest.approx(36 ** (1 / 3), rel=0.02)


def test_warnings_name_the_way_out():
    image = cases.moffat_stars(noise=0.3)[0]
    with warns("target-out-of-reach", r"out of reach: the noise gain is \d.*FWHM of 3\.[56]"):
        fd.deblur(image, MOFFAT, target=2.5)
    with warns("rings", "ring.*target='auto'.*nonnegative=True"):
        fd.deblur(image, MOFFAT)
