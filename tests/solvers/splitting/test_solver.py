"""Non-negativity, photon counts and total variation, against general solvers and against the truth."""

import itertools

import cvxpy
import numpy as np
import pytest
import scipy.optimize
import scipy.special

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.solvers.methods import PENALTY_TERMS
from fastdeblur.solvers.splitting.scene_step import Normal
from fastdeblur.solvers.splitting.terms import total_variation
from fastdeblur.solvers.splitting.terms.base import Term
from fastdeblur.solvers.splitting.terms.split import Split

from ...dense import blur_matrix, distance, penalty_matrix

PSF = fd.gaussian_psf(3)


def differences(shape, wraps):
    """For each edge of a cell, the matrix that gives its weighted difference in every cell."""
    axes, unit = len(shape), np.eye(np.prod(shape)).reshape(*shape, -1)
    cells = list(itertools.product(*(range(0 if wraps else -1, n) for n in shape)))
    matrices = []
    for step, corner in itertools.product(np.eye(axes, dtype=int), itertools.product((0, 1), repeat=axes)):
        if not step @ corner:
            matrices.append(matrix := np.zeros((len(cells), unit.shape[-1])))
            for row, start in enumerate(np.add(cells, corner)):
                if wraps or (start.min() >= 0 and (start + step < shape).all()):
                    matrix[row] = unit[tuple((start + step) % shape)] - unit[tuple(start % shape)]
    return [matrix / 2 ** ((axes - 1) / 2) for matrix in matrices]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("shape", "boundary", "weighted"),
    [
        ((40,), "reflexive", False),
        ((9, 10), "periodic", False),
        ((9, 10), "zero", True),
        ((4, 5, 5), "reflexive", True),
        ((3, 4, 5), "periodic", False),
    ],
)
@pytest.mark.parametrize(
    "options",
    [
        {"nonnegative": True},
        {"nonnegative": True, "penalty": "identity", "background": 1.5},
        {"penalty": "tv"},
        {"nonnegative": True, "penalty": "tv"},
        {"poisson": True},
        {"poisson": True, "penalty": "tv", "background": 0.5},
    ],
    ids=str,
)
def test_the_objective_is_cvxpys(rng, shape, boundary, weighted, options):
    psf, lam, penalty = fd.gaussian_psf(2, shape=(3,) * len(shape)), 0.3, options.get("penalty", "laplacian")
    blur, weights = blur_matrix(shape, psf, boundary), rng.uniform(0.5, 3, shape) if weighted else np.ones(shape)
    data = rng.poisson(1.5 + blur @ (40 * (rng.random(blur.shape[1]) < 0.15))).astype(float)
    scene, w = cvxpy.Variable(data.size), weights.ravel()
    cost = w @ (2 * cvxpy.kl_div(data, blur @ scene) if "poisson" in options else cvxpy.square(blur @ scene - data))
    if penalty == "tv":
        cost += lam * cvxpy.sum(
            cvxpy.norm(cvxpy.vstack([d @ scene for d in differences(shape, boundary == "periodic")]), 2, 0)
        )
    else:
        cost += lam**2 * cvxpy.sum_squares(penalty_matrix(shape, penalty, boundary) @ scene)
    bounds = [scene >= options.get("background", 0)] if options.keys() & {"poisson", "nonnegative"} else []
    least = cvxpy.Problem(cvxpy.Minimize(cost), bounds).solve(cvxpy.CLARABEL)
    result = fd.deblur(data.reshape(shape), psf, lam, boundary, weights=weights if weighted else None, **options)
    scene.value = result.image.ravel()
    assert cost.value == pytest.approx(least, rel=1e-4) and all(bound.value(0) for bound in bounds)
    assert (result.lam, result.converged, result.method) == (lam, True, "admm") and np.isnan(result.fwhm)


def test_a_grid_with_a_mask_is_nnls(rng):
    grid, mask = fd.PSFGrid(rng.random((2, 2, 3, 3))), rng.random((10, 11)) < 0.1
    blur = fd.blur_operator(mask.shape, grid, "zero") @ np.eye(mask.size)
    data = blur @ (rng.random(mask.size) < 0.2) + rng.normal(0, 0.05, mask.size)
    matrix = np.vstack([blur[~mask.ravel()], 0.1 * np.eye(mask.size)])
    expected = scipy.optimize.nnls(matrix, np.append(data[~mask.ravel()], np.zeros(mask.size)))[0].reshape(mask.shape)
    found = fd.deblur(data.reshape(mask.shape), grid, 0.1, "zero", "identity", mask=mask, nonnegative=True).image
    assert distance(found[~mask], expected[~mask]) < 5e-3 and np.isnan(found[mask]).all()


def test_an_idle_bound_leaves_the_linear_solution_with_an_unknown_boundary():
    case = cases.crop("camera", PSF, 0.01, 48)
    linear, bounded = (
        fd.deblur(case.image + 5, PSF, 0.1, "unknown", nonnegative=flag).image - 5 for flag in (False, True)
    )
    assert distance(bounded, linear) < 3e-3


@pytest.mark.parametrize(
    "options", [{"nonnegative": True, "background": 0.03, "method": "admm"}, {"penalty": "tv"}], ids=str
)
def test_units_change_nothing(options):
    image, weights = cases.crop("camera", PSF, 0.01, 48).image, np.full((48, 48), 1e40)
    plain = fd.deblur(image, PSF, **options)
    options |= {"background": 0.03e-23} if "background" in options else {}
    scaled = fd.deblur(image * 1e-20, PSF * 1e3, normalize=False, weights=weights, **options)
    assert distance(scaled.image * 1e23, plain.image) < 1e-3
    again = fd.deblur(
        image * 1e-20, PSF * 1e3, scaled.lam, scaled.boundary, normalize=False, weights=weights, **options
    )
    assert distance(again.image, scaled.image) < 0.01


@pytest.mark.may_warn("rings")  # its sky lies above the bound
@pytest.mark.parametrize(("penalty", "limit"), [("laplacian", 0.15), ("tv", 0.14)])
def test_turbulence(data, penalty, limit):
    assert cases.restoretools("AtmosphericBlur10").default_error(nonnegative=True, penalty=penalty) < limit


@pytest.mark.parametrize(("name", "level"), [("galaxies", 0.1), ("photograph", 10)])
def test_counts_beat_richardson_lucy(name, level):
    case = cases.counts(name, level, seed=1)
    found = fd.deblur(case.image, case.psf, poisson=True).image
    assert case.error(found) < cases.best_richardson_lucy_error(case) and found.min() >= 0
    assert found.sum() == pytest.approx(case.image.sum(), rel=0.01)


def test_tv_sharpens_a_photograph():
    case = cases.crop("astronaut", cases.disk(4), 0.003, 128)
    assert case.default_error(penalty="tv") < 0.9 * case.default_error()


def test_stars_stop_ringing_above_an_automatic_background():
    case = cases.star_field(0, 5e4)
    found = fd.deblur(case.image.astype(np.float32), case.psf, nonnegative=True, background="auto").image
    assert found.dtype == np.float32 and found.min() == pytest.approx(500, abs=3)


def test_channels_batches_and_callbacks():
    frames = np.array([cases.crop("camera", PSF, 0.01, 40, seed).image for seed in range(3)])
    floors = np.array([0.0, 0.01, 0.02])[:, None, None] * np.ones(frames.shape)
    alone = [fd.deblur(f, PSF, nonnegative=True, background=b).image for f, b in zip(frames, floors, strict=True)]
    assert np.allclose(fd.deblur(frames, PSF, nonnegative=True, background=floors, channel_axis=0).image, alone)
    solver, seen = fd.Deblurrer((40, 40), PSF, nonnegative=True, background=0.02), []
    assert np.allclose(solver.batch(frames).image[2], alone[2])
    assert solver(frames[2], callback=seen.append).iterations == len(seen)
    result = fd.deblur(frames[2], PSF, nonnegative=True, method="admm", callback=(seen := []).append)
    assert len(seen) == result.iterations and np.array_equal(seen[-1], result.image)
    with pytest.warns(fd.DeblurWarning, match="stopped after 2"):
        assert not solver(frames[2], max_iterations=2).converged
    with pytest.raises(ValueError, match=r"non-linear.*no noise map"):
        solver.noise_map(0.1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poisson": True}, "negative values"),
        ({"nonnegative": True, "background": 1.5}, "above most of the data"),
        ({"nonnegative": True, "background": np.ones((3, 3))}, "background has shape"),
        ({"background": 1}, "pass one of them too"),
        ({"penalty": "tv", "lam": "gcv"}, "rule for linear problems"),
        ({"penalty": "tv", "method": "cg"}, "cannot take"),
        ({"method": "admm"}, "needs `nonnegative`"),
    ],
)
def test_bad_arguments_are_named(rng, options, message):
    with pytest.raises(ValueError, match=message):
        fd.deblur(rng.normal(size=(32, 32)), PSF, **options)


def test_low_counts_are_pointed_out():
    with pytest.warns(fd.DeblurWarning) as caught:
        fd.deblur(cases.counts("galaxies", 0.5).image, PSF)
    assert any("poisson=True" in str(warning.message) for warning in caught)


def test_counts_through_a_separable_blur(rng):
    counts = rng.poisson(5, (12, 14))
    found = fd.deblur(counts, fd.SeparableBlur(np.eye(12), np.eye(14)), poisson=True).image
    assert found.sum() == pytest.approx(counts.sum()) and found.std() < counts.std()


def test_filaments_in_a_widefield_stack_stay_whole():
    assert cases.widefield((24, 64, 64), seed=1).default_error(poisson=True) < 0.45


@pytest.mark.parametrize("options", [{}, {"penalty": "tv"}, {"nonnegative": True}], ids=str)
def test_a_grid_of_equal_psfs_equals_the_one_psf_at_low_noise(options):
    psf = fd.gaussian_psf(4)
    case = cases.crop("camera", psf, 1e-4, 80)
    one, grid = (fd.deblur(case.image, each, **options) for each in (psf, fd.PSFGrid([[psf, psf], [psf, psf]])))
    assert grid.converged and case.error(grid.image) == pytest.approx(case.error(one.image), rel=0.02)
    assert not options or grid.iterations <= 2 * one.iterations  # a linear solve waits for two checks of its change


class Lasso(Term):
    """λ Σ |f|, as an example of a new penalty."""

    degree = 1

    def __init__(self, start, lam):
        super().__init__(start, lam)
        self.split = Split(start.scene.copy(), start.scene_rho, 1.0, start.workers)

    def normal(self):
        return Normal(scene=self.split.rho)

    def update(self, run):
        split = self.split
        shifted = run.iterate + split.dual
        value = np.sign(shifted) * np.maximum(abs(shifted) - self.lam / 2 / split.rho, 0)
        split.moved, split.pushed = np.linalg.norm(value - split.value), np.linalg.norm(run.iterate - value)
        split.value, split.dual = value, shifted - value
        run.pull += split.rho * (split.value - split.dual)

    def cost(self, run):
        return self.lam * abs(run.scene).sum()


def test_a_new_penalty_is_one_class_and_one_row(rng, monkeypatch):
    monkeypatch.setattr(total_variation, "Lasso", Lasso, raising=False)
    monkeypatch.setitem(PENALTY_TERMS, "tv", "splitting.terms.total_variation:Lasso")
    psf = fd.gaussian_psf(2, shape=(3, 3))
    blur, scene = blur_matrix((9, 10), psf, "periodic"), cvxpy.Variable(90)
    data = rng.normal(blur @ (40 * (rng.random(90) < 0.15)))
    cost = cvxpy.sum_squares(blur @ scene - data) + 0.3 * cvxpy.norm1(scene)
    least = cvxpy.Problem(cvxpy.Minimize(cost)).solve(cvxpy.CLARABEL)
    scene.value = fd.deblur(data.reshape(9, 10), psf, 0.3, "periodic", "tv").image.ravel()
    assert cost.value == pytest.approx(least, rel=1e-4)
