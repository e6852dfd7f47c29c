"""Conjugate gradients and the hybrid method, against dense matrices."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.solvers.cg import hybrid
from fastdeblur.transforms.fftw import fast_length

from ...dense import (
    BOUNDARIES,
    PENALTIES,
    Dense,
    blur_matrix,
    distance,
    global_minimum,
    observation,
)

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
    # The hybrid method takes the same path whatever the PSF's symmetry.
    for method in ("auto", "cg", "hybrid") if kind == "asymmetric" else ("auto", "cg"):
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


@pytest.mark.parametrize(("penalty", "weighted"), [("laplacian", False), ("identity", True)])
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


@pytest.mark.parametrize(("penalty", "method"), [("identity", "cg"), ("laplacian", "hybrid")])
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
    monkeypatch.setattr(hybrid, "_MAX_STEPS", 6)
    image, psf = rng.normal(size=(12, 12)), rng.random((3, 3))
    result = fd.deblur(image, psf, 0.1, "zero", method="hybrid")
    assert result.method == "hybrid+cg" and distance(result.image, Dense.of(image, psf, "zero").solve(0.1)) < 1e-4
