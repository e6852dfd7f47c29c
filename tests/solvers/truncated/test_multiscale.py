"""``penalty="multiscale"``."""

import numpy as np
import pytest
import scipy

import fastdeblur as fd
from benchmarks import cases

PSF, BEAM = fd.moffat_psf(4), fd.gaussian_psf(2)
SKY = {"penalty": "multiscale", "background": "auto"}


def field(seed=0, side=128):
    """A smooth galaxy between stars of 2,000 to a million counts."""
    y, x = np.indices((side, side)) - side / 2
    galaxy, stars = 400 * np.exp(-np.hypot(y, x) / 12), np.zeros((side, side))
    stars[[15, 20, 110, 105, 64], [20, 100, 25, 108, 12]] = 1e6, 3e4, 1e4, 5e3, 2e3
    return galaxy, stars, np.random.default_rng(seed).poisson(fd.blur(100 + galaxy + stars, PSF)).astype(float)


@pytest.mark.parametrize("options", [{}, {"poisson": True}])
def test_stars_become_points_and_a_galaxy_stays_smooth(options):
    galaxy, stars, image = field()
    result, plain = fd.deblur(image, PSF, target=2, **SKY, **options), fd.deblur(image, PSF, target=2, poisson=True)
    error, middle = result.image - fd.blur(100 + galaxy + stars, BEAM), np.s_[40:88, 40:88]
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(fd.blur(stars, BEAM))
    assert error[middle].std() < 0.5 * (plain.image - 100 - fd.blur(galaxy, BEAM))[middle].std()
    assert np.all(np.abs(49 * scipy.ndimage.uniform_filter(error, 7))[stars > 9e3] < 0.03 * stars[stars > 9e3])
    assert result.image.min() > (95 if options else 80)


@pytest.mark.parametrize("smoothing", [0, 1])
def test_noise_is_not_amplified_even_if_it_is_correlated(smoothing):
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), smoothing)
    result = fd.deblur(noise, PSF, target=2, **SKY)
    # A peak of 4σ in the matched filter is a source by any test, and is sharpened as one. Such peaks are few.
    assert result.image.std() < noise.std() and np.mean(result.image > noise.max()) < 0.005


def test_the_residual_keeps_a_source_that_is_too_faint_to_sharpen():
    image = field()[2]
    kept, bound = (fd.deblur(image, PSF, nonnegative=each, **SKY).image[:10, 40:80].std() for each in (False, True))
    assert kept == pytest.approx(10, rel=0.15) and bound < 3


@pytest.mark.parametrize("shape", [(300,), (12, 32, 32)])
def test_other_dimensions_float32_and_holes(shape):
    psf, scene, place = fd.gaussian_psf(3, shape=(9,) * len(shape)), np.zeros(shape), tuple(n // 2 for n in shape)
    scene[place] = 1e4
    image = np.random.default_rng(0).normal(fd.blur(scene, psf) + 50, 1).astype(np.float32)
    image.flat[5] = np.nan
    result = fd.deblur(image, psf, **SKY)
    assert result.image.dtype == np.float32 and np.isnan(result.image).sum() == 1 and result.image[place] > 8e3


def test_a_grid_tiles_and_units():
    case = cases.stars_on_a_sky(0, 128)
    whole = fd.deblur(case.image, PSF, **SKY).image
    others = [
        fd.deblur(case.image, fd.PSFGrid([[PSF] * 2] * 2), **SKY).image,
        fd.deblur_tiled(case.image, PSF, tile=64, **SKY).image,
        (fd.deblur(1e-20 * case.image - 3e-18, PSF, **SKY).image + 3e-18) * 1e20,
    ]
    assert all(cases.error_of_the_stars(case, each) < cases.error_of_the_stars(case, whole) + 0.04 for each in others)


@pytest.mark.parametrize("options", [{"lam": 0.1}, {"lam": "gcv"}, {"method": "admm"}])
def test_it_takes_no_lam_or_method(options):
    with pytest.raises(ValueError, match=f"leave `{next(iter(options))}` out"):
        fd.deblur(field()[2], PSF, **SKY, **options)


def test_stars_between_pixels_all_have_the_targets_shape():
    image, places = cases.moffat_stars(4, side=128, count=8, noise=0.5)
    expected = cases.moffat_stars(4, side=128, count=8, seen_as=2)[0]
    result = fd.deblur(image, fd.moffat_psf(4), target=2, **SKY)
    assert np.abs(places - np.rint(places)).mean() > 0.2
    assert np.linalg.norm(result.image - expected) < 0.05 * np.linalg.norm(expected)


def test_a_star_wraps_round_a_periodic_edge():
    scene = np.full((64, 64), 100.0)
    scene[2, 30] += 4e4
    image = np.random.default_rng(0).normal(fd.blur(scene, PSF, "periodic"), 1)
    expected = fd.blur(scene, fd.gaussian_psf(5), "periodic")
    result = fd.deblur(image, PSF, boundary="periodic", target=5, **SKY)
    assert np.abs(result.image - expected).max() < 0.02 * expected.max()
