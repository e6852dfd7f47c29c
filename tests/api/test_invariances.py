"""An offset, or the gain of the blur, changes a result only as it must."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases

from ..dense import blur_matrix, distance, observation

TILTED = fd.gaussian_psf((5, 2.5), 30)


def test_an_offset_changes_nothing_with_a_grid_and_a_mask(rng):
    psfs = [[fd.gaussian_psf((4, 3), 40 * (row + col), (15, 15)) for col in range(2)] for row in range(2)]
    grid, truth = fd.PSFGrid(psfs, model="image"), cases.photograph("camera")[100:196, 200:296]
    image, mask = rng.normal(fd.blur(truth, grid), 5e-3), rng.random(truth.shape) < 0.05
    first, *others = (fd.deblur(image + offset, grid, boundary="reflexive", mask=mask) for offset in (0, 100, 1000))
    for result, offset in zip(others, (100, 1000), strict=True):
        assert (result.lam, result.sigma, result.dof) == pytest.approx((first.lam, first.sigma, first.dof), rel=1e-3)
        assert distance(result.image[~mask] - offset, first.image[~mask]) < 1e-4
    assert first.sigma == pytest.approx(5e-3, rel=0.08)


@pytest.mark.parametrize("offset", [3, 1e4])
def test_an_offset_is_no_wrong_boundary(rng, offset):
    image = rng.normal(fd.blur(cases.photograph("camera")[100:196, 200:296], TILTED), 1e-3)
    plain, raised = (fd.deblur(image + level, TILTED, boundary="reflexive") for level in (0, offset))
    assert raised.lam == pytest.approx(plain.lam, rel=1e-3) and distance(raised.image - offset, plain.image) < 1e-3


@pytest.mark.parametrize("gain", [1e-18, 1e18])
@pytest.mark.parametrize(
    ("penalty", "rule"), [("identity", "gcv"), ("identity", "auto"), ("laplacian", "auto"), ("laplacian", 0.2)]
)
def test_separable_blur_of_any_gain(rng, gain, penalty, rule):
    a, b = (blur_matrix((n,), fd.gaussian_psf(3, shape=(9,)), "reflexive") for n in (30, 34))
    image = observation(rng, (30, 34), np.kron(a, b))
    plain, scaled = (fd.Deblurrer(image.shape, fd.SeparableBlur(a * g, b), penalty=penalty) for g in (1, gain))
    expected, found = plain(image, rule), scaled(image, rule if isinstance(rule, str) else rule * gain)
    assert (found.lam / gain, found.sigma, found.fwhm, found.noise_gain * gain) == pytest.approx(
        (expected.lam, expected.sigma, expected.fwhm, expected.noise_gain), rel=1e-3
    )
    assert distance(found.image * gain, expected.image) < 1e-3
    assert distance(scaled.effective_psf(found.lam), plain.effective_psf(expected.lam)) < 1e-3
