import numpy as np
import pylops
import pytest
import scipy.sparse.linalg

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.solvers.cg import hybrid
from fastdeblur.solvers.methods import METHODS
from fastdeblur.transforms.fftw import fast_length

from .dense import (
    BOUNDARIES,
    PENALTIES,
    Dense,
    blur_matrix,
    distance,
    global_minimum,
    observation,
)

TRUNCATED = [name for name, method in METHODS.items() if not method.linear and not method.constrained]
PSFS = {
    "asymmetric": lambda rng: rng.random((5, 3)),
    "even": lambda rng: np.ones((4, 4)),
    "separable": lambda rng: np.outer(rng.random(3), rng.random(6)),
    "oversized": lambda rng: rng.random((25, 18)) ** 8,
    "symmetric": lambda rng: fd.gaussian_psf(3),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kind", PSFS)
def test_every_exact_solver_equals_dense(rng, kind, boundary, penalty, weighted):
    shape, psf = (10, 13), PSFS[kind](rng)
    image = observation(rng, shape, blur_matrix(shape, psf, boundary))
    weights = rng.uniform(0.2, 5, shape) * (rng.random(shape) > 0.1) if weighted else None
    dense = Dense.of(image, psf, boundary, penalty, weights)
    for method in ("auto", "cg", "hybrid"):
        result = fd.deblur(image, psf, 0.05, boundary, penalty, weights=weights, method=method)
        assert result.converged and distance(result.image, dense.solve(0.05)) < 1e-4
        assert (result.sigma, result.dof) == pytest.approx(dense.sigma_and_dof(0.05), rel=0.12)


@pytest.mark.parametrize("lam", [1e-3, 30])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape"), [((70,), (6,)), ((22, 21), (6, 7)), ((5, 6, 7), (2, 3, 4))])
def test_holes_and_extreme_lam_in_any_dimension(rng, shape, psf_shape, boundary, lam):
    psf, mask = rng.random(psf_shape), np.zeros(shape, bool)
    mask[tuple(slice(1, 1 + n // 2) for n in shape)] = True
    image = observation(rng, shape, blur_matrix(shape, psf, boundary))
    result = fd.deblur(image, psf, lam, boundary, mask=mask)
    assert np.array_equal(np.isnan(result.image), mask)
    assert distance(result.image[~mask], Dense.of(image, psf, boundary, weights=1.0 * ~mask).solve(lam)[~mask]) < 1e-4


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("method", ["cg", "hybrid"])
@pytest.mark.parametrize(("shape", "psf_shape"), [((9, 11), (4, 3)), ((30,), (7,))])
def test_unknown_boundary_solves_for_a_larger_scene(rng, shape, psf_shape, method, penalty, weighted):
    image, psf = rng.normal(size=shape), rng.random(psf_shape)
    weights = rng.uniform(0, 3, shape) if weighted else np.ones(shape)
    padding = [(0, fast_length(n + size + 15) - n) for n, size in zip(shape, psf_shape, strict=True)]
    expected = Dense.of(np.pad(image, padding), psf, "periodic", penalty, np.pad(weights, padding)).solve(0.1)
    result = fd.deblur(image, psf, 0.1, "unknown", penalty, weights=weights, method=method)
    assert result.boundary == "unknown" and distance(result.image, expected[tuple(map(slice, shape))]) < 1e-4


@pytest.mark.parametrize("lam", [1e8, 1e200])
@pytest.mark.parametrize("boundary", ["reflexive", "unknown"])
def test_an_overwhelming_lam_leaves_the_mean(rng, boundary, lam):
    image = rng.normal(3, 1, (20, 23))
    np.testing.assert_allclose(fd.deblur(image, rng.random((3, 4)), lam, boundary).image, image.mean(), rtol=1e-6)


@pytest.mark.parametrize("method", ["cg", "hybrid"])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_rules_work_on_the_exact_problem(rng, penalty, method):
    shape, psf = (22, 23), fd.gaussian_psf((4, 2), 30)
    weights = rng.uniform(50, 200, shape)
    image = observation(rng, shape, blur_matrix(shape, psf, "zero"), weights**-0.5)
    dense = Dense.of(image, psf, "zero", penalty, weights)
    solver = fd.Deblurrer(shape, psf, boundary="zero", penalty=penalty, weights=weights, method=method)
    assert solver(image, "gcv").lam == pytest.approx(global_minimum(dense.gcv, 1e-2), rel=0.15)
    assert np.std(dense.fit(solver(image, "discrepancy", sigma=1).lam)[0], mean=0) == pytest.approx(1, rel=2e-3)
    assert solver(image).sigma == pytest.approx(1, rel=0.1)


def test_lcurve_on_the_iterative_solver_finds_the_direct_solvers_corner():
    case = cases.sky(64)
    direct = fd.deblur(case.image, case.psf, "lcurve", "reflexive", "identity")
    assert fd.deblur(case.image, case.psf, "lcurve", "reflexive", "identity", method="cg").lam == pytest.approx(
        direct.lam, rel=0.1
    )


def test_hybrid_hands_over_when_its_basis_is_full(rng, monkeypatch):
    monkeypatch.setattr(hybrid, "_MOST_STEPS", 6)
    image, psf = rng.normal(size=(12, 12)), rng.random((3, 3))
    result = fd.deblur(image, psf, 0.1, "zero", method="hybrid")
    assert result.method == "hybrid+cg" and distance(result.image, Dense.of(image, psf, "zero").solve(0.1)) < 1e-4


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
