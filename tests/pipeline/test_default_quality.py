"""The error of ``deblur(image, psf)``, on samples of the sets that the benchmarks track."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases


def test_crops_of_photographs_beat_the_best_mirror_solve():
    psfs = fd.gaussian_psf(5), cases.disk(4)
    crops = [
        cases.crop(name, psf, noise, 160)
        for name in ("astronaut", "camera")
        for psf in psfs
        for noise in (5e-4, 4e-3, 2e-2)
    ]
    gains = [20 * np.log10(cases.best_reflexive_error(case) / case.default_error()) for case in crops]
    assert min(gains) > -0.5 and np.mean(gains) > 0.5


def test_levin_photographs(data):
    photographs = [cases.levin(number) for number in range(1, 9)]
    rivals = (cases.best_skimage_error(case, ["linear_ramp"]) for case in photographs)
    assert sum(case.default_error() for case in photographs) <= sum(rivals)


@pytest.mark.parametrize("name", cases.RESTORETOOLS)
@pytest.mark.filterwarnings("ignore:point sources ring")
def test_restoretools(data, name):
    case = cases.restoretools(name)
    assert case.default_error() <= 1.1 * cases.best_skimage_error(case)


@pytest.mark.parametrize("fwhm", [10, 14, 23, 33])
def test_the_papers_sky_takes_the_direct_path(fwhm):
    case = cases.sky(340, fwhm / 3.5, seed=fwhm)
    result = fd.deblur(case.image, case.psf)
    assert (result.method, result.boundary) == ("dct", "reflexive")
    assert case.error(result.image) < 1.01 * case.default_error(lam="gcv", boundary="reflexive")
