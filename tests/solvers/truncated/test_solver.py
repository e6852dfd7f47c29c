"""The iterations that regularise by stopping early."""

import numpy as np
import pytest
import scipy.sparse.linalg

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.solvers.methods import METHODS

from ...dense import blur_matrix, distance

TRUNCATED = [name for name, method in METHODS.items() if not method.linear and not method.constrained]


@pytest.mark.parametrize("rule", [{}, {"lam": "discrepancy", "sigma": 0.01}])
@pytest.mark.parametrize("method", TRUNCATED)
def test_truncated_iterations_stop_near_their_best(method, rule):
    case, errors = cases.crop("camera", fd.gaussian_psf(4), 0.01, 96), []
    result = fd.deblur(case.image, case.psf, method=method, **rule)
    with pytest.warns(fd.DeblurWarning):
        options = {
            "sigma": 1e-9,
            "max_iterations": 3 * result.iterations,
            "callback": lambda f: errors.append(case.error(f)),
        }
        fd.deblur(case.image, case.psf, "discrepancy", method=method, **options)
    is_accelerated = method == "richardson-lucy" and not rule
    assert result.converged and (
        is_accelerated or case.error(result.image) == pytest.approx(errors[result.iterations - 1])
    )
    assert case.error(result.image) < min(1.15 * min(errors), case.error(case.image))


def test_cgls_steps_are_those_of_lsqr(rng):
    image, psf = rng.normal(size=(9, 8)), rng.random((3, 4))
    image -= image.mean()
    with pytest.warns(fd.DeblurWarning):
        ours = fd.deblur(image, psf, "discrepancy", "periodic", method="cgls", sigma=1e-9, max_iterations=5)
    expected = scipy.sparse.linalg.lsqr(blur_matrix((9, 8), psf, "periodic"), image.ravel(), iter_lim=5)[0]
    assert distance(ours.image.ravel(), expected) < 1e-9


def test_early_stops(data):
    cluster, filaments = cases.restoretools("star_cluster"), cases.counts("filaments", 100)
    assert cluster.default_error(method="cgls") < 0.2
    result = fd.deblur(filaments.image, filaments.psf, method="richardson-lucy")
    assert result.iterations < 291 / 5 and filaments.error(result.image) < 0.18  # the plain iteration stops at 291


def test_cgls_stays_at_the_least_squares_solution_once_it_is_there(rng):
    image, psf = rng.normal(size=12), np.array([0.5, 0.5])  # it has a zero, so the misfit never meets this sigma
    with pytest.warns(fd.DeblurWarning, match="stopped after 300"):
        result = fd.deblur(image, psf, "discrepancy", "periodic", method="cgls", sigma=1e-9, max_iterations=300)
    assert distance(result.image, np.linalg.pinv(blur_matrix((12,), psf, "periodic")) @ image) < 1e-9
