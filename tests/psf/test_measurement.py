"""PSFs measured from stars and beads."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases

from ..dense import distance


@pytest.mark.parametrize("seed", range(2))
def test_psf_from_stars(seed):
    image = cases.moffat_stars(noise=3, seed=seed)[0] + 100
    image[40, 200] += 5000
    found = fd.measure_psf(np.minimum(image, np.sort(image, None)[-12]), (41, 41))
    assert distance(found, fd.moffat_psf(4.5, shape=(41, 41))) < 0.03


def test_psf_from_beads(rng):
    def bead(place, shape):
        offsets = (np.moveaxis(np.indices(shape), 0, -1) - place) / (5, 3, 3)
        return 0.5 ** (4 * np.square(offsets).sum(-1))

    places = np.array([(20, 20, 22), (18, 60, 24), (22, 40, 60)]) + rng.random((3, 3))
    stack = rng.poisson(100 + 3000 * sum(bead(place, (40, 80, 80)) for place in places))
    expected = bead((10, 7, 7), (21, 15, 15))
    assert distance(fd.measure_psf(stack, expected.shape), expected / expected.sum()) < 0.03


def test_no_stars(rng):
    with pytest.raises(ValueError, match="no isolated, unsaturated star"):
        fd.measure_psf(rng.normal(size=(64, 64)))
