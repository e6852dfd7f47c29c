"""The effective PSF, the FWHM and the noise gain of a result."""

import pickle

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
import scipy.optimize

import fastdeblur as fd
from benchmarks import cases

from ..dense import Dense, distance


@pytest.mark.parametrize("penalty", ["laplacian", "identity"])
@pytest.mark.parametrize("boundary", ["reflexive", "periodic", "zero"])
def test_effective_psf_equals_dense(rng, boundary, penalty):
    psf, weights, point = rng.random((4, 3)), rng.uniform(2, 4, (11, 12)), np.zeros((11, 12))
    point[5, 6] = 1
    for given in (None, weights):
        expected = Dense.of(fd.blur(point, psf, boundary), psf, boundary, penalty, given).solve(0.2)
        solver = fd.Deblurrer((11, 12), psf, boundary=boundary, penalty=penalty, weights=given)
        assert distance(solver.effective_psf(0.2), expected) < 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary": "unknown", "penalty": "identity"},
        {"weights": np.full((96, 96), 400.0)},
        {"psf": 50 * fd.gaussian_psf(5), "normalize": False},
        {"psf": fd.PSFGrid([[fd.gaussian_psf(width, shape=(25, 25)) for width in (4.5, 5.5)]]), "boundary": "zero"},
    ],
    ids=["dct", "unknown", "weights", "gain", "grid"],
)
def test_fwhm_and_noise_gain_are_those_of_a_restored_source_and_restored_noise(rng, options):
    solver = fd.Deblurrer((96, 96), **{"psf": fd.gaussian_psf(5), "boundary": "reflexive"} | options)
    result = pickle.loads(pickle.dumps(solver.batch(rng.normal(size=(6, 96, 96)), 0.1)))
    profile = scipy.interpolate.CubicSpline(np.arange(96) - 48, solver.effective_psf(0.1)[:, 48])
    radius = scipy.optimize.brentq(lambda r: profile(r) - profile(0) / 2, 0, 4)
    assert result.fwhm == pytest.approx([2 * radius] * 6, rel=0.02)
    assert result.noise_gain == pytest.approx([result.image[:, 20:-20, 20:-20].std()] * 6, rel=0.06)


def test_a_method_that_stops_early_has_no_width():
    _, image, psf, _ = cases.sky(32, 3)
    solver = fd.Deblurrer(image.shape, psf, method="cgls")
    assert np.isnan([solver(image).fwhm, solver(image).noise_gain, *solver.batch([image] * 2).fwhm]).all()
    with pytest.raises(ValueError, match="no effective PSF"):
        solver.effective_psf(0.1)
