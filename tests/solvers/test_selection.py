"""Which solver runs, and that each makes the same checks."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases

from ..dense import distance

TILTED = fd.gaussian_psf((5, 2.5), 30)


@pytest.mark.parametrize(
    ("shape", "method"), [((2000,), "cg"), ((1500, 3), "cg"), ((100,), "kronecker"), ((300, 200), "kronecker")]
)
def test_an_svd_is_made_only_where_it_repays(rng, shape, method):
    psf = fd.gaussian_psf(3, shape=(9,) * len(shape))
    assert fd.deblur(rng.normal(size=shape), psf, 0.1, "zero", "identity").method == method


def test_hybrid_makes_the_same_checks_and_solves_the_same_problem(rng):
    case = cases.crop("camera", TILTED, 0.01, 48)
    by_cg, by_hybrid = (fd.deblur(case.image, case.psf, method=method) for method in ("cg", "hybrid"))
    assert (by_hybrid.lam, by_hybrid.sigma) == (by_cg.lam, by_cg.sigma) and distance(
        by_hybrid.image, by_cg.image
    ) < 1e-3
    with pytest.warns(fd.DeblurWarning, match="cannot decide"):
        fd.deblur(fd.blur(rng.normal(size=(64, 64)), TILTED), TILTED, boundary="reflexive", method="hybrid")


def test_cross_validation_works_for_all_data_with_the_default_boundary(rng):
    case = cases.crop("astronaut", fd.gaussian_psf(4), 2e-3, 64)
    mirrored = rng.normal(fd.blur(fd.cmb.exponential_sky((64, 64), rng=rng), case.psf), 0.3)
    holed = np.where(rng.random((64, 64)) < 0.01, np.nan, mirrored)
    results = [fd.deblur(image, case.psf, "cv") for image in (mirrored, case.image, holed)]
    assert [result.criterion for result in results] == ["CV", "GCV", "GCV"]
    assert results[2].lam == pytest.approx(results[0].lam, rel=0.2)
    assert results[1].lam == fd.deblur(case.image, case.psf, "gcv").lam
