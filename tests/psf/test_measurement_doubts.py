"""Images from which no PSF, or only a doubtful one, can be measured; and real files."""

import numpy as np
import pytest
import scipy
import skimage.data
import tifffile
from astropy.io import fits

import fastdeblur as fd
from benchmarks import star_psfs
from fastdeblur.psf.stars.measurement import measure
from fastdeblur.psf.width import full_width


def codes(image):
    return [each.code for each in measure(image).warnings]


def assert_refused(image):
    with pytest.raises(ValueError, match=r"no isolated, unsaturated star.*give the PSF"):
        fd.measure_psf(image)


@pytest.mark.parametrize(
    ("name", "sigma"), [("astronaut", 2), ("cell", 0), ("coins", 2), ("gravel", 0), ("moon", 0), ("text", 2)]
)
def test_pictures_are_refused(rng, name, sigma):
    grey = np.atleast_3d(getattr(skimage.data, name)()).mean(2)
    assert_refused(rng.normal(scipy.ndimage.gaussian_filter(grey, sigma), sigma / 2))


def test_random_skies_and_cells_are_refused(rng):
    sky = fd.cmb.exponential_sky((256, 256), rng=0)
    assert_refused(rng.normal(fd.blur(sky, fd.gaussian_psf(4)), 0.01 * sky.std()))
    assert_refused(star_psfs.cells())


def test_empty_images_are_refused(rng):
    for image in rng.normal(size=(64, 64)), rng.normal(size=(5, 5)), np.ones((9, 9)), np.full((9, 9, 9), np.nan):
        assert_refused(image)


@pytest.mark.parametrize(("count", "shift"), [(1, 0.25), (300, 0), (300, 0.5)])
def test_defects_are_not_stars(count, shift):
    assert_refused(star_psfs.with_defects(star_psfs.star_field(count=0), count, shift))


def test_clipped_and_flat_fielded_stars():
    assert star_psfs.clipped_stars()[1] == ["stars-flat-topped"]


def test_unclipped_stars_are_preferred(rng):
    psf = fd.measure_psf(np.minimum(star_psfs.star_field(fluxes=(2e5, 2e6)), 2e4) / rng.normal(1, 0.01, (384, 384)))
    assert star_psfs.error(psf, star_psfs.true_psf(psf.shape, 4)) < 0.01


def test_a_crowded_field_is_right_or_warns():
    assert star_psfs.crowded_stars(6000)[1] == ["stars-crowded"]
    assert star_psfs.crowded_stars(600) == (pytest.approx(1, abs=0.01), [])


def test_stars_that_disagree():
    assert codes(star_psfs.star_field(512, 100, lambda _, x: 2.5 + 4 * x)) == ["stars-misfit"]


def test_a_lone_galaxy(rng):
    radii = np.hypot(*(np.indices((81, 81)) - 40.2))
    galaxy = fd.blur(1e5 * np.exp(-7.67 * (radii / 15) ** 0.25), fd.moffat_psf(3))
    with pytest.warns(fd.DeblurWarning, match="galaxy") as caught:
        fd.measure_psf(rng.normal(galaxy, 3))
    assert [each.message.code for each in caught] == ["stars-doubtful"] and caught[0].filename == __file__


@pytest.mark.parametrize("band", range(5))
def test_real_galaxies_are_refused(data, band):
    assert_refused(fits.getdata(data / "fits/hsc/Cut_HSC1.fits")[band])


def test_real_stars_against_their_supplied_psf(data):
    found = measure(fits.getdata(data / "fits/sdss/ic3478rss_256.fits"))
    supplied = fits.getdata(data / "fits/sdss/psf_moffat_51.fits").astype(float)
    assert full_width(found.psf) == pytest.approx(full_width(supplied), rel=0.1)


def test_real_wings(data):
    psf = fd.measure_psf(fits.getdata(data / "fits/muse/IMAGE-HDFS-1.34.fits", "DATA"))
    assert full_width(psf) * 0.2 == pytest.approx(0.75, rel=0.1)  # the seeing in arcseconds
    assert max(psf[[1, -2]].max(), psf[:, [1, -2]].max()) < 2e-5 * psf.max()


def test_real_undersampled_stars(data):
    found = measure(fits.getdata(data / "fits/formats/gc_2mass_k.fits"))
    assert full_width(found.psf) == pytest.approx(1.4, rel=0.1)
    assert [each.code for each in found.warnings] == ["stars-undersampled"]


def test_a_real_resolved_bead(data):
    assert codes(tifffile.imread(data / "micro3d/bead/data.tif")) == ["stars-flat-topped"]


def test_a_star_that_a_cluster_hides_does_not_count_as_a_perfect_fit(data):
    found = measure(fits.getdata(data / "fits/m13_night/M13_blue_0001.fits.gz"))
    assert "stars-misfit" in [each.code for each in found.warnings]
