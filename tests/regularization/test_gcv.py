"""GCV through the public call."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases

from ..dense import distance
from ..surveyed import warns


def test_gcv_without_an_interior_minimum_warns():
    with warns("no-optimum", "no interior optimum"):
        fd.deblur(
            fd.blur(cases.photograph("camera")[200:240, 200:240], fd.gaussian_psf(1.5)),
            fd.gaussian_psf(1.5),
            "gcv",
            "reflexive",
        )


def test_equal_weights_only_rescale_lam():
    case = cases.sky(64)
    plain, weighted = (fd.deblur(case.image, case.psf, "gcv", weights=w) for w in (None, np.full((64, 64), 25)))
    assert weighted.method == "dct" and (weighted.lam, weighted.sigma) == pytest.approx(
        (5 * plain.lam, 5 * plain.sigma)
    )
    assert distance(weighted.image, plain.image) < 1e-9
