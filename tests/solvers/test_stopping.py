"""When the iterative solvers stop, and what they say then."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.solvers.methods import METHODS

TRUNCATED = [name for name, method in METHODS.items() if not method.linear and not method.constrained]


@pytest.mark.parametrize("method", ["cg", "hybrid", *TRUNCATED])
def test_a_solve_that_stops_short_says_so(method):
    case, seen = cases.crop("camera", cases.streak(9), 2e-3, 48), []
    with pytest.warns(fd.DeblurWarning, match="stopped after 2 iterations"):
        result = fd.deblur(case.image, case.psf, method=method, max_iterations=2, callback=seen.append)
    assert (result.iterations, result.converged, len(seen)) == (2, False, 2)
    np.testing.assert_allclose(seen[-1], result.image, atol=1e-12)

    def stop(image):
        raise StopIteration

    with pytest.warns(fd.DeblurWarning, match="stopped after 1 iterations"):
        assert not fd.deblur(case.image, case.psf, method=method, callback=stop).converged


@pytest.mark.parametrize("method", ["cg", "hybrid"])
@pytest.mark.parametrize("lam", [0.1, "gcv"])
@pytest.mark.parametrize("level", [0.0, 3.0])
def test_data_that_are_fitted_before_the_first_step(method, lam, level):
    result = fd.deblur(np.full((9, 10), level), np.arange(1.0, 7).reshape(2, 3), lam, "reflexive", method=method)
    assert result.converged and np.allclose(result.image, level) and result.sigma < 1e-6


@pytest.mark.parametrize("method", ["cg", "hybrid"])
def test_a_krylov_space_of_two_dimensions(method):
    wave, psf = np.cos(np.pi * np.arange(16) / 2), np.array([1.0, 3, 2])
    result, direct = (fd.deblur(2 + wave, psf, 0.1, "periodic", method=name) for name in (method, "fft"))
    assert result.converged and np.allclose(result.image, direct.image)


def test_an_offset_does_not_stop_admm_early():
    case = cases.crop("camera", fd.gaussian_psf(3), 0.01, 64)
    plain, raised = (fd.deblur(case.image + offset, case.psf, penalty="tv") for offset in (0, 1e5))
    assert raised.iterations == plain.iterations
    assert np.std(raised.image - plain.image) < 0.01 * plain.sigma
