"""PSFs from a formula, and their measured widths."""

import pytest
from astropy import units

import fastdeblur as fd
from fastdeblur.psf.width import full_width


@pytest.mark.parametrize("make", [fd.gaussian_psf, fd.moffat_psf, fd.airy_psf])
def test_profiles_have_their_width(make):
    psf = make(6 * units.pix)
    middle = len(psf) // 2
    assert psf.sum() == pytest.approx(1) and psf[middle, middle + 3] / psf.max() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="pixel scale"):
        make(1 * units.arcsec)


@pytest.mark.parametrize(("fwhm", "shape"), [(3, (31,)), (2.5, (21, 21)), (12, (71, 71)), (4, (21, 21, 21))])
def test_full_width_of_a_gaussian(fwhm, shape):
    assert full_width(fd.gaussian_psf(fwhm, shape=shape)) == pytest.approx(fwhm, rel=0.01)
    assert full_width(fd.gaussian_psf((2 * fwhm, fwhm), 20)) == pytest.approx(2**0.5 * fwhm, rel=0.01)
