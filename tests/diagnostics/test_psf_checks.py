"""A PSF that is off centre, or on a background, is reported and can be corrected."""

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
import scipy.optimize

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.diagnostics.psf_checks import corrected

from ..surveyed import warns


def rms_error(case, psf, **options):
    return np.sqrt(np.mean((fd.deblur(case.image, psf, **options).image - case.truth) ** 2))


@pytest.mark.parametrize(("shift", "code"), [(3, "psf-off-centre"), (-16, "psf-wrapped")])
def test_a_misplaced_psf(shift, code):
    case, psf = cases.the_photograph(), np.roll(fd.gaussian_psf(4, shape=(33, 33)), shift, (0, 1))
    with warns(code, "center"):
        fd.deblur(case.image, psf, 0.1)
    assert rms_error(case, psf, center="peak") == pytest.approx(rms_error(case, case.psf), rel=1e-3)


def test_a_bead_on_a_camera_offset(rng):
    case, psf = cases.the_photograph(), fd.gaussian_psf(4, shape=(33, 33))
    bead = rng.poisson(100 + 5000 * psf / psf.max())
    with warns("psf-background", "flat background.*measure_psf"):
        fd.deblur(case.image, bead, 0.1)
    assert rms_error(case, fd.measure_psf(bead)) < 10


@pytest.mark.parametrize("center", [(15.5, 15.5), "centroid"])
def test_a_psf_centred_between_pixels(center):
    psf, image = 0.5 ** (np.square(np.indices((32, 32)) - 15.5).sum(0) / 4), fd.gaussian_psf(4, shape=(65, 65))
    with warns("psf-off-centre", "every source moves"):
        fd.deblur(image, psf, 0.1)
    assert scipy.ndimage.center_of_mass(fd.deblur(image, psf, 0.1, center=center).image) == pytest.approx(
        (32, 32), abs=0.01
    )


def test_streaks_and_disks_are_used_as_they_are():
    streaks = [fd.motion_psf(length, angle) for length in np.arange(8, 45, 1.5) for angle in (0, 1, 30, 45, 90)]
    for psf in *streaks, *map(fd.disk_psf, np.arange(3, 12, 0.1)), np.ones((9, 9)), np.ones((1, 21)):
        values, notices = corrected(psf)
        assert np.array_equal(values, psf) and not notices, psf.shape
