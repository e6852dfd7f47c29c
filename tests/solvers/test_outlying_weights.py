"""A few weights that are far above the others."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases

from ..dense import Dense, blur_matrix, distance, grid_matrix, observation


@pytest.mark.parametrize("times", [1e4, 1e6, 1e12])
@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("kind", ["symmetric", "tilted", "grid"])
def test_outlying_weights_equal_dense(rng, kind, count, times):
    shape, grid = (20, 22), fd.PSFGrid([[fd.gaussian_psf(w, shape=(7, 7)) for w in (2, 3)]])
    psf = {"symmetric": fd.gaussian_psf(3), "tilted": fd.gaussian_psf((3, 2), 30), "grid": grid}[kind]
    matrix = (grid_matrix if kind == "grid" else blur_matrix)(shape, psf, "reflexive")
    image, weights = observation(rng, shape, matrix), np.ones(shape)
    weights.flat[rng.choice(weights.size, count, replace=False)] = times
    result, dense = (
        fd.deblur(image, psf, 0.3, "reflexive", weights=weights),
        Dense(image, matrix, "reflexive", weights=weights),
    )
    assert result.converged and result.iterations < 100 and distance(result.image, dense.solve(0.3)) < 1e-4
    assert result.sigma == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("times", [1e4, 1e6, 1e12])
def test_one_outlying_weight_with_the_defaults(times):
    case, weights = cases.the_photograph(), np.ones((256, 256))
    weights[100, 77] = times
    result, plain = fd.deblur(case.image, case.psf, weights=weights), fd.deblur(case.image, case.psf)
    assert result.converged and result.iterations < 100
    assert case.error(result.image) == pytest.approx(case.error(plain.image), rel=0.01)
    assert fd.blur(result.image, case.psf)[100, 77] == pytest.approx(case.image[100, 77], abs=0.02)
