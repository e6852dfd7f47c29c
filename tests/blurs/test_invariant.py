"""What the survey takes from one PSF."""

import numpy as np
import pytest
import scipy.signal

from fastdeblur.blurs.invariant import InvariantBlur
from fastdeblur.psf.kernel import PSF


@pytest.mark.parametrize("shape", [(6,), (1, 5), (4, 7), (3, 1, 4), (5, 4, 6)])
def test_the_autocorrelation(rng, shape):
    values = rng.normal(size=shape)
    found = InvariantBlur((16,) * len(shape), PSF.at_middle(values)).autocorrelation
    np.testing.assert_allclose(found.values, scipy.signal.correlate(values, values), atol=1e-12)


@pytest.mark.parametrize("grid", [(1, 2), (3, 4), (7, 9), (12, 20)])
@pytest.mark.parametrize("center", [(0, 0), (3, 4), (6, 8)])
def test_a_psf_wraps_around_a_grid_of_any_size(rng, grid, center):
    values, expected = rng.normal(size=(7, 9)), np.zeros(grid)
    for place in np.ndindex(values.shape):
        expected[tuple(np.subtract(place, center) % grid)] += values[place]
    np.testing.assert_allclose(PSF(values, center).wrapped(grid), expected, atol=1e-12)
