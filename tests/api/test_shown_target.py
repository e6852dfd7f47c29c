"""A non-linear estimate through a target, and the arguments that a result keeps."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases

CASE = cases.stars_on_a_sky(0, 96)
METHODS = [{"poisson": True, "background": 100}, {"nonnegative": True}, {"penalty": "tv"}, {"method": "cgls"}]
pytestmark = pytest.mark.may_warn("rings")


@pytest.mark.parametrize("options", METHODS)
def test_it_is_the_estimate_convolved_with_the_target(options):
    plain, shown = (fd.deblur(CASE.image, CASE.psf, boundary="reflexive", target=t, **options) for t in (None, 2.5))
    assert np.allclose(shown.image, fd.blur(plain.image, fd.gaussian_psf(2.5)))
    assert shown.fwhm == pytest.approx(2.5, rel=0.01) and np.isnan(shown.noise_gain) and np.isnan(plain.fwhm)


def test_the_automatic_target_is_round_and_a_little_over_half_the_psf():
    psf = fd.gaussian_psf((6, 4), 30)
    image = np.random.default_rng(0).poisson(fd.blur(CASE.truth, psf))
    result = fd.Deblurrer(image.shape, psf, poisson=True, background=100, target="auto").batch([image] * 2)
    assert np.allclose(result.fwhm, [0.56 * np.sqrt(24)] * 2, rtol=0.02) and result.image.min() >= 100


def test_tiles_show_the_same_beam():
    whole = fd.deblur(CASE.image, CASE.psf, target=2.5, **METHODS[0])
    tiled = fd.deblur_tiled(CASE.image, CASE.psf, target=2.5, tile=48, **METHODS[0])
    assert tiled.fwhm == whole.fwhm and np.abs(tiled.image - whole.image).max() < 0.01 * whole.image.max()


@pytest.mark.parametrize("options", [{}, {"lam": 0.3, "mask": CASE.image > 2000, "fill": True}, *METHODS])
def test_a_result_holds_the_arguments_that_repeat_it(options):
    result = fd.deblur(CASE.image, CASE.psf, workers=1, **options)
    assert result.options.keys() == options.keys()
    assert np.array_equal(fd.deblur(CASE.image, result.psf, **result.options).image, result.image)
