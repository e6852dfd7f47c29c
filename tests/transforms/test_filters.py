"""The filters against SciPy's, and the lattice of Gaussians against its adjoint."""

import numpy as np
import pytest
from scipy import ndimage

from fastdeblur.transforms import filters

SHAPES = [(1,), (300,), (1, 5), (17, 130), (150, 64), (5, 9, 70)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("wraps", [False, True])
def test_the_gaussian_is_scipys(rng, shape, wraps):
    values = rng.random(shape, np.float32)
    expected = ndimage.gaussian_filter(values, 2.1, truncate=3, mode="wrap" if wraps else "reflect")
    assert np.abs(filters.gaussian(values, 2.1, 2, wraps) - expected).max() < 1e-6


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("side", [1, 3, 11])
def test_the_extremes_and_sums_are_scipys(rng, shape, side):
    values = rng.random(shape)
    assert np.array_equal(filters.maximum(values, side), ndimage.maximum_filter(values, side))
    assert np.array_equal(filters.minimum(values, side), ndimage.minimum_filter(values, side))
    assert np.allclose(filters.sums(values), 3 ** len(shape) * ndimage.uniform_filter(values, 3))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("wraps", [False, True])
def test_blobs_keep_a_level_and_gather_is_their_adjoint(rng, shape, wraps):
    blobs = filters.Blobs(shape, 2.5, 3.3, wraps)
    heights, field = rng.random(blobs.lattice, np.float32), rng.random(shape, np.float32)
    assert np.allclose(blobs.spread(np.ones(blobs.lattice), 2), np.ones(shape), atol=1e-5)
    assert np.mean(blobs.spread(heights, 2) * field) == pytest.approx(np.mean(heights * blobs.gather(field, 2)), 1e-5)
