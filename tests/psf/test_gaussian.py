"""The Gaussian PSF."""

import numpy as np
import pytest

import fastdeblur as fd


def test_gaussian_psf_has_the_stated_width_and_direction():
    psf = fd.gaussian_psf((8, 4), 30, (61, 61))
    y, x = np.mgrid[-30:31, -30:31].reshape(2, -1)
    variances, axes = np.linalg.eigh(np.cov(x, y, aweights=psf.ravel(), ddof=0))
    assert np.sqrt(variances * 8 * np.log(2)) == pytest.approx([4, 8])
    assert np.degrees(np.arctan(axes[1, 1] / axes[0, 1])) == pytest.approx(30)
    assert np.unravel_index(fd.gaussian_psf(2, shape=(6, 7)).argmax(), (6, 7)) == (3, 3)
