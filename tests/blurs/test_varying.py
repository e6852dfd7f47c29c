"""A grid of PSFs against dense matrices and the SciPy reference."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur import reference

from ..dense import BOUNDARIES, Dense, distance, grid_matrix, observation

KINDS = [(interpolation, model) for interpolation in ("linear", "nearest") for model in ("source", "image")]


LAYOUTS = {
    "direct sums": ((13, 17), (2, 3, 3, 4), None, None),
    "fft": ((14, 11), (3, 2, 8, 7), None, (1, 6)),
    "uneven": ((12, 15), (3, 2, 9, 6), ([-3, 2.5, 4], [3, 40]), None),
    "oversized": ((6, 5), (2, 2, 15, 18), None, None),
    "more nodes than pixels": ((2, 19), (5, 1, 2, 3), None, None),
}


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("interpolation", "model"), KINDS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_product_and_adjoint_equal_dense(rng, layout, interpolation, model, boundary):
    shape, psf_shape, positions, center = LAYOUTS[layout]
    grid = fd.PSFGrid(rng.random(psf_shape), positions, interpolation, model)
    operator, matrix = (
        fd.blur_operator(shape, grid, boundary, center=center),
        grid_matrix(shape, grid, boundary, center),
    )
    vectors = rng.normal(size=(len(matrix), 3))
    assert distance(operator @ vectors, matrix @ vectors) < 1e-11
    assert distance(operator.H @ vectors, matrix.T @ vectors) < 1e-11


@pytest.mark.parametrize(("side", "boundary"), [(5, "periodic"), (16, "reflexive"), (16, "zero")])
@pytest.mark.parametrize(("interpolation", "model"), KINDS)
def test_large_product_equals_the_reference_on_any_threads(rng, interpolation, model, boundary, side):
    image, psfs = rng.normal(size=(401, 350)), rng.random((3, 4, side, side + 1))
    grid, expected = (
        fd.PSFGrid(psfs, None, interpolation, model),
        reference.blur_grid(image, psfs, None, interpolation, model, boundary),
    )
    one, three = (fd.blur(image, grid, boundary, workers=workers) for workers in (1, 3))
    assert distance(one, expected) < 1e-11 and np.array_equal(one, three)
    single = fd.blur(image.astype(np.float32), grid, boundary)
    assert single.dtype == np.float32 and distance(single, expected) < 1e-5


def test_source_model_keeps_each_sources_flux(rng):
    image = np.pad(rng.random((20, 20)), 5)
    assert fd.blur(image, fd.PSFGrid(rng.random((3, 3, 5, 5))), "zero").sum() == pytest.approx(image.sum())


@pytest.mark.parametrize("method", ["auto", "hybrid"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("model", ["source", "image"])
def test_deblur_equals_dense(rng, model, boundary, method):
    grid = fd.PSFGrid(rng.random((2, 2, 4, 5)), model=model)
    matrix, weights = grid_matrix((12, 13), grid, boundary), rng.uniform(0.5, 2, (12, 13))
    image, mask = observation(rng, (12, 13), matrix).astype(np.float32), rng.random((12, 13)) < 0.1
    result = fd.deblur(image, grid, 0.1, boundary, mask=mask, weights=weights, method=method)
    assert result.image.dtype == np.float32
    assert (
        distance(result.image[~mask], Dense(image, matrix, boundary, weights=weights * ~mask).solve(0.1)[~mask]) < 1e-4
    )


@pytest.mark.parametrize("model", ["source", "image"])
def test_grid_of_equal_psfs_does_as_well_as_one_at_an_unknown_boundary(model):
    case = cases.crop("camera", fd.gaussian_psf((5, 2), 30), 5e-3, 96)
    result = fd.deblur(case.image, fd.PSFGrid(np.broadcast_to(case.psf, (2, 3, *case.psf.shape)), model=model))
    assert result.boundary == "unknown" and case.error(result.image) < 1.03 * case.default_error()


@pytest.mark.filterwarnings("ignore:point sources ring")
def test_star_cluster(data):
    assert cases.star_cluster_grid().default_error(boundary="zero", penalty="identity") <= 0.165


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 3)),), "psfs must have the shape"),
        ((np.ones((2, 2, 3, 3)), ([1, 2], [2, 1])), r"positions\[1\] must be strictly increasing"),
        ((np.ones((2, 2, 3, 3)), ([1], [1, 2])), r"positions\[0\] must list 2"),
        ((np.ones((2, 2, 3, 3)), None, "cubic"), "interpolation must be one of"),
        ((np.ones((2, 2, 3, 3)) * np.eye(2)[..., None, None],), r"psfs\[0, 1\] is all zeros"),
    ],
)
def test_bad_grids(arguments, message):
    with pytest.raises(ValueError, match=message):
        fd.blur(np.ones((8, 8)), fd.PSFGrid(*arguments))
