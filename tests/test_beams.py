"""Results at a known beam, and PSFs as people have them."""

import numpy as np
import pytest
import scipy.ndimage
from astropy import units

import fastdeblur as fd
from benchmarks import cases

from .dense import blur_matrix, distance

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
    with pytest.warns(fd.DeblurWarning, match=r"out of reach: the noise gain is \d.*FWHM of 3\.[56]"):
        fd.deblur(image, MOFFAT, target=2.5)
    with pytest.warns(fd.DeblurWarning, match="ring.*target='auto'.*nonnegative=True"):
        fd.deblur(image, MOFFAT)


@pytest.mark.parametrize("make", [fd.gaussian_psf, fd.moffat_psf, fd.airy_psf])
def test_profiles_have_their_width(make):
    psf = make(6 * units.pix)
    middle = len(psf) // 2
    assert psf.sum() == pytest.approx(1) and psf[middle, middle + 3] / psf.max() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="pixel scale"):
        make(1 * units.arcsec)


@pytest.mark.parametrize("seed", range(2))
def test_psf_from_stars(seed):
    image = cases.moffat_stars(noise=3, seed=seed)[0] + 100
    image[40, 200] += 5000
    found = fd.measure_psf(np.minimum(image, np.sort(image, None)[-12]), (41, 41))
    assert distance(found, fd.moffat_psf(4.5, shape=(41, 41))) < 0.03


def test_psf_from_beads(rng):
    def bead(place, shape):
        offsets = (np.moveaxis(np.indices(shape), 0, -1) - place) / (5, 3, 3)
        return 0.5 ** (4 * np.square(offsets).sum(-1))

    places = np.array([(20, 20, 22), (18, 60, 24), (22, 40, 60)]) + rng.random((3, 3))
    stack = rng.poisson(100 + 3000 * sum(bead(place, (40, 80, 80)) for place in places))
    expected = bead((10, 7, 7), (21, 15, 15))
    assert distance(fd.measure_psf(stack, expected.shape), expected / expected.sum()) < 0.03


def test_no_stars(rng):
    with pytest.raises(ValueError, match="no isolated, unsaturated star"):
        fd.measure_psf(rng.normal(size=(64, 64)))


def rms_error(case, psf, **options):
    return np.sqrt(np.mean((fd.deblur(case.image, psf, **options).image - case.truth) ** 2))


@pytest.mark.parametrize("shift", [3, -16])
def test_a_misplaced_psf(shift):
    case, psf = cases.the_photograph(), np.roll(fd.gaussian_psf(4, shape=(33, 33)), shift, (0, 1))
    with pytest.warns(fd.DeblurWarning, match="center"):
        fd.deblur(case.image, psf, 0.1)
    assert rms_error(case, psf, center="peak") == pytest.approx(rms_error(case, case.psf), rel=1e-3)


def test_a_bead_on_a_camera_offset(rng):
    case, psf = cases.the_photograph(), fd.gaussian_psf(4, shape=(33, 33))
    bead = rng.poisson(100 + 5000 * psf / psf.max())
    with pytest.warns(fd.DeblurWarning, match="flat background.*measure_psf"):
        fd.deblur(case.image, bead, 0.1)
    assert rms_error(case, fd.measure_psf(bead)) < 10


@pytest.mark.parametrize("center", [(15.5, 15.5), "centroid"])
def test_a_psf_centred_between_pixels(center):
    psf, image = 0.5 ** (np.square(np.indices((32, 32)) - 15.5).sum(0) / 4), fd.gaussian_psf(4, shape=(65, 65))
    with pytest.warns(fd.DeblurWarning, match="every source moves"):
        fd.deblur(image, psf, 0.1)
    assert scipy.ndimage.center_of_mass(fd.deblur(image, psf, 0.1, center=center).image) == pytest.approx(
        (32, 32), abs=0.01
    )
