"""The public blur operator, against dense matrices and in other libraries' solvers."""

import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

import fastdeblur as fd

from ..dense import BOUNDARIES, Dense, blur_matrix, distance


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf_shape"), [((7, 9), (4, 3)), ((3, 4), (15, 12)), ((1, 5), (3, 3)), ((3, 4, 5), (2, 3, 4))]
)
def test_blur_operator_and_adjoint_equal_dense(rng, shape, psf_shape, boundary):
    psf, center = rng.random(psf_shape), [n - 1 for n in psf_shape]
    operator, matrix = (
        fd.blur_operator(shape, psf, boundary, center=center),
        blur_matrix(shape, psf, boundary, center),
    )
    assert distance(operator @ np.eye(len(matrix)), matrix) < 1e-13
    assert distance(operator.H @ np.eye(len(matrix)), matrix.T) < 1e-13


def test_blur_operator_serves_scipy_and_pylops(rng):
    image, psf = rng.normal(size=(9, 8)), rng.random((3, 4))
    operator, expected = (
        fd.blur_operator(image.shape, psf),
        Dense.of(image, psf, "reflexive", "identity").solve(0.2).ravel(),
    )
    assert distance(scipy.sparse.linalg.lsqr(operator, image.ravel(), 0.2, 1e-12, 1e-12)[0], expected) < 1e-8
    wrapped = pylops.aslinearoperator(operator)
    assert pylops.utils.dottest(wrapped)
    assert distance(pylops.cgls(wrapped, image.ravel(), niter=200, damp=0.2, tol=1e-24)[0], expected) < 1e-8
