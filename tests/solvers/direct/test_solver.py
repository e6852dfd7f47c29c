"""The direct solvers against dense matrices and the SciPy reference."""

import contextlib

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur import reference
from fastdeblur.blurs.argument import checked_blur
from fastdeblur.common.decision import Decision, Route
from fastdeblur.common.frame import Frame
from fastdeblur.common.options import Options, Rule
from fastdeblur.operators.kronecker_product import kronecker_approximation
from fastdeblur.operators.spectral.binning import Nodes, merged
from fastdeblur.psf.kernel import checked_psf
from fastdeblur.regularization.rules import criteria
from fastdeblur.solvers.direct.solver import DirectSolver
from fastdeblur.solvers.protocol import Problem

from ...dense import (
    BOUNDARIES,
    PENALTIES,
    Dense,
    blur_matrix,
    distance,
    global_minimum,
    observation,
    symmetric_psf,
)

SIZES = [
    ((12, 12), (5, 5)),
    ((11, 14), (3, 7)),
    ((13, 7), (5, 3)),
    ((1, 64), (3, 5)),
    ((23, 1), (5, 3)),
    ((6, 5), (17, 21)),
    ((4, 9), (3, 51)),
    ((37,), (7,)),
    ((5, 6, 7), (3, 5, 3)),
]


SPECTRAL = {"reflexive": "dct", "periodic": "fft"}


def psf_for(rng, boundary, shape):
    return symmetric_psf(rng, shape) if boundary == "reflexive" else rng.random(shape)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("boundary", SPECTRAL)
@pytest.mark.parametrize(("shape", "psf_shape"), SIZES)
def test_given_lam_equals_dense(rng, shape, psf_shape, boundary, penalty):
    image, psf = rng.normal(size=shape), psf_for(rng, boundary, psf_shape)
    dense = Dense.of(image, psf, boundary, penalty)
    result = fd.deblur(image, psf, 0.07, boundary, penalty)
    assert (result.method, result.boundary, result.lam, result.iterations) == (
        SPECTRAL[boundary],
        boundary,
        0.07,
        0,
    )
    assert distance(result.image, dense.solve(0.07)) < 1e-10
    assert (result.sigma, result.dof) == pytest.approx(dense.sigma_and_dof(0.07), rel=1e-5)
    assert distance(reference.deblur(image, psf, 0.07, boundary, penalty).image, dense.solve(0.07)) < 1e-10
    single = fd.deblur(image.astype(np.float32), psf, 0.07, boundary, penalty).image
    assert single.dtype == np.float32 and distance(single, dense.solve(0.07)) < 1e-5


@pytest.mark.parametrize("factor", [1.0, 1.4])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("boundary", SPECTRAL)
@pytest.mark.parametrize("shape", [(11, 14), (101,), (5, 6, 7)])
def test_gcv_equals_dense(rng, shape, boundary, penalty, factor):
    psf = fd.gaussian_psf(2.5, shape=(7,) * len(shape))
    image = observation(rng, shape, blur_matrix(shape, psf, boundary))
    dense = Dense.of(image, psf, boundary, penalty)
    lam = global_minimum(lambda lam: dense.gcv(lam, factor))
    result = fd.deblur(image, psf, "gcv", boundary, penalty, gcv_factor=factor)
    assert (result.lam, result.sigma, result.dof) == pytest.approx((lam, *dense.sigma_and_dof(lam)), rel=1e-4)
    assert result.curve.lam[result.curve.value.argmin()] == result.lam
    assert result.curve.value[-3] == pytest.approx(dense.gcv(result.curve.lam[-3], factor), rel=1e-4)


def test_gcv_takes_the_deeper_of_two_minima(rng):
    x = np.arange(256)
    psf = fd.gaussian_psf(6, shape=(41,))
    image = rng.normal(size=256) + 5 * np.cos(np.pi * (x + 0.5) / 256) + 0.75 * np.cos(40 * np.pi * (x + 0.5) / 256)
    dense = Dense.of(image, psf, "reflexive")
    values = np.array([dense.gcv(lam) for lam in np.geomspace(1e-2, 1e4, 40)])
    assert np.sum((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:])) >= 2
    assert fd.deblur(image, psf, "gcv", "reflexive").lam == pytest.approx(
        global_minimum(dense.gcv, 1e-2, 1e4), rel=1e-4
    )


@pytest.mark.parametrize("boundary", SPECTRAL)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-4), (np.float32, 5e-3)])
def test_large_image_equals_the_reference(boundary, dtype, tolerance):
    case = cases.sky(340, dtype=dtype)
    ours, theirs = (
        fd.deblur(case.image, case.psf, "gcv", boundary),
        reference.deblur(case.image, case.psf, "gcv", boundary),
    )
    assert (ours.lam, ours.sigma, ours.dof) == pytest.approx(theirs[1:], rel=tolerance)
    assert distance(ours.image, theirs.image) < tolerance


@pytest.mark.parametrize("lam", [0.0, 1e-300, 1e300])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_givens_survives_extreme_lam_and_zero_eigenvalues(rng, lam, dtype):
    image, psf = rng.normal(size=(6, 6)).astype(dtype), np.ones((3, 3))
    expected = (
        np.linalg.pinv(blur_matrix((6, 6), psf, "periodic")) @ image.ravel() if lam < 1 else np.full(36, image.mean())
    )
    assert distance(fd.deblur(image, psf, lam, "periodic").image.ravel(), expected) < 1e-5


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape"), [((11, 18), (4, 5)), ((5, 6), (13, 8)), ((4, 5, 6), (2, 3, 3))])
@pytest.mark.filterwarnings("ignore:the PSF stands on a flat background")  # random values do
def test_separable_psf_is_detected_and_equals_dense(rng, shape, psf_shape, boundary):
    psf = np.prod(np.meshgrid(*(rng.random(n) for n in psf_shape), indexing="ij"), axis=0)
    image = observation(rng, shape, blur_matrix(shape, psf, boundary))
    result = fd.deblur(image, psf, 0.05, boundary, "identity", method="kronecker" if boundary == "periodic" else "auto")
    assert result.method == "kronecker"
    assert distance(result.image, Dense.of(image, psf, boundary, "identity").solve(0.05)) < 1e-10


def test_space_variant_separable_blur(rng):
    a, b = (
        np.exp(-0.5 * ((np.arange(n) - np.arange(n)[:, None]) / np.linspace(0.8, 1.3, n)) ** 2) / 4 for n in (13, 17)
    )
    blur, matrix = fd.SeparableBlur(a, b), np.kron(a, b)
    image = observation(rng, (13, 17), matrix)
    assert distance(fd.blur(image, blur), a @ image @ b.T) < 1e-14
    dense, result = (
        Dense(image, matrix, "reflexive", "identity"),
        fd.deblur(image, blur, "gcv", penalty="identity"),
    )
    assert result.method == "kronecker" and result.lam == pytest.approx(global_minimum(dense.gcv), rel=1e-4)
    assert distance(result.image, dense.solve(result.lam)) < 1e-10
    smooth = fd.deblur(image, blur)
    assert distance(smooth.image, Dense(image, matrix, "reflexive").solve(smooth.lam)) < 1e-4


@pytest.mark.parametrize(
    ("boundary", "penalty"), [("reflexive", "laplacian"), ("periodic", "laplacian"), ("zero", "identity")]
)
def test_other_rules_equal_their_dense_definitions(rng, boundary, penalty):
    shape, psf = (11, 12), fd.gaussian_psf(3)
    image = observation(rng, shape, blur_matrix(shape, psf, boundary), 0.05)
    dense = Dense.of(image, psf, boundary, penalty)
    solver = fd.Deblurrer(shape, psf, boundary=boundary, penalty=penalty)
    assert solver(image, "cv").lam == pytest.approx(global_minimum(dense.cv), rel=1e-3)
    assert np.std(dense.fit(solver(image, "discrepancy", sigma=0.05).lam)[0], mean=0) == pytest.approx(0.05, rel=1e-4)

    logs = np.linspace(np.log(2e-3), np.log(3), 100)
    x, y = np.log(
        [
            [np.linalg.norm(dense.fit(lam)[0]), np.linalg.norm(dense.penalty @ dense.solve(lam).ravel())]
            for lam in np.exp(logs)
        ]
    ).T
    dx, dy = np.gradient(x), np.gradient(y)
    curvature = (dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy) ** 3
    corner = solver(image, "lcurve")
    assert corner.lam == pytest.approx(np.exp(logs[curvature.argmax()]), rel=0.08)
    assert corner.curve.value.max() == pytest.approx(curvature.max(), rel=0.03)


def test_symmetric_approximation_is_the_mean_of_the_flips(rng):
    image, psf = rng.normal(size=(12, 13)), fd.gaussian_psf((3, 1.5), 30, (7, 7))
    mean = psf + psf[::-1] + psf[:, ::-1] + psf[::-1, ::-1]
    result = fd.deblur(image, psf, 0.1, method="symmetric-approx")
    assert result.method == "symmetric-approx"
    assert distance(result.image, Dense.of(image, mean, "reflexive").solve(0.1)) < 1e-10


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_kronecker_approximation_is_optimal(rng, boundary):
    (rows, columns), psf = (6, 7), rng.random((5, 8))
    exact = blur_matrix((rows, columns), psf, boundary)
    rearranged = exact.reshape(rows, columns, rows, columns).transpose(0, 2, 1, 3).reshape(rows**2, -1)
    nearest = kronecker_approximation(checked_psf(psf), (rows, columns), boundary)
    error = np.linalg.norm(exact - blur_matrix((rows, columns), nearest.values, boundary, normalize=False))
    assert error == pytest.approx(np.linalg.norm(np.linalg.svd(rearranged, compute_uv=False)[1:]), rel=1e-10)
    image = rng.normal(size=(rows, columns))
    result = fd.deblur(image, psf, 0.1, boundary, "identity", method="kronecker-approx")
    assert distance(result.image, Dense.of(image, nearest.values, boundary, "identity").solve(0.1)) < 1e-10


@pytest.mark.parametrize(
    ("boundary", "penalty", "weighted"),
    [
        ("reflexive", "laplacian", False),
        ("periodic", "laplacian", False),
        ("zero", "identity", False),
        ("zero", "laplacian", True),
    ],
)
def test_noise_map_equals_dense(rng, boundary, penalty, weighted):
    shape, psf = (8, 11), fd.gaussian_psf(2)
    weights = rng.uniform(1, 9, shape) if weighted else None
    inverse = Dense.of(np.zeros(shape), psf, boundary, penalty, weights).inverse(0.2)
    found = fd.Deblurrer(shape, psf, boundary=boundary, penalty=penalty, weights=weights).noise_map(0.2, 3.0)
    assert distance(found.ravel(), 3 * np.linalg.norm(inverse, axis=1)) < (1e-3 if weighted else 1e-10)


@pytest.mark.parametrize("boundary", ["reflexive", "unknown"])
def test_noise_map_equals_monte_carlo(rng, boundary):
    solver = fd.Deblurrer((17, 18), fd.gaussian_psf(3), boundary=boundary)
    spread = solver.batch(rng.normal(0, 2, (200, 17, 18)), 0.1).image.std(0)
    ratio = solver.noise_map(0.1, 2.0) / spread
    assert ratio.mean() == pytest.approx(1, abs=0.02) and ratio.std() < 0.08


class MatrixBasis:
    """A basis with a layout of its own: a dict that holds a flat vector."""

    beam = None

    def __init__(self, blur, shape):
        (self.left, self.singular, self.right), self.shape = np.linalg.svd(blur), shape
        self.counts = merged(Nodes(self.singular**2, np.ones(len(blur))))

    def scratch(self):
        return contextlib.nullcontext({})

    def transform_and_bin(self, image, coefficients, workers):
        coefficients["flat"] = image.ravel() @ self.left
        return merged(Nodes(self.singular**2, coefficients["flat"] ** 2))

    def restore(self, coefficients, lam, out, workers):
        out.flat = coefficients["flat"] * self.singular / (self.singular**2 + lam**2) @ self.right


def test_the_direct_solver_takes_any_basis(rng):
    psf = fd.gaussian_psf((3, 2), 30)
    matrix = blur_matrix((12, 13), psf, "zero")
    image, problem = (
        observation(rng, (12, 13), matrix),
        Problem(checked_blur(psf, (12, 13)), "zero", "identity", "svd", np.dtype(float), 1),
    )
    solver, frame = DirectSolver(problem, MatrixBasis(matrix, (12, 13))), Frame(image, 0, 0)
    with solver.transformed(frame, 1, with_spectrum=True) as transformed:
        lam = criteria.apply_rule(transformed.spectrum, Options(Rule.GCV)).lam
        result = solver.finish(frame, transformed, Decision(Route("svd", "zero", direct=True), lam), 1)
    dense = Dense(image, matrix, "zero", "identity")
    assert result.lam == pytest.approx(global_minimum(dense.gcv), rel=1e-4)
    assert distance(result.image, dense.solve(result.lam)) < 1e-10
