"""The paper's tables and figures are reproduced."""

import numpy as np
import pytest

from fastdeblur.paper import planck, published, tables, varying
from fastdeblur.paper.simulation import Trials


def test_table_2():
    wiener, rrms, sigma, lam = tables.restoration(Trials(16, 0), 2).mean(0).T
    paper = np.array(published.RESTORATION[2]).T
    assert np.abs(rrms - paper[1]).max() < 2 and np.abs(wiener - paper[0]).max() < 2
    assert np.abs(lam - paper[3]).max() < 0.06 and np.abs(sigma - 1).max() < 0.01


def test_trends_of_tables_4_and_5():
    assert np.all(np.diff(tables.wrong_spectrum(Trials(2, 0))[:, [0, 2, 4]]) > 0)
    _, noisy, deblurred = np.abs(tables.moments(Trials(12, 0)).mean(0))[..., 0].T
    assert np.all(deblurred < noisy)


def test_spectra_are_recovered_and_corrected():
    found = planck.survey(Trials(8, 0))
    assert np.all(planck.reach(found)[:, 1] > published.REACH[::-1])
    for spectra, reach in zip(found.spectra, published.REACH[::-1], strict=True):
        inside = (found.ell > 100) & (found.ell < reach)
        assert spectra[4, inside] == pytest.approx(spectra[0, inside], rel=0.1)


def test_turning_beam(rng):
    errors = varying.compare(rng).errors()
    assert errors["121 PSFs, defaults"] < min(
        1.03 * errors["121 PSFs, best CGLS iterate"], errors["one PSF, best CGLS iterate"]
    )
    assert errors["121 PSFs, CGLS stopped by GCV"] < 1.03 * errors["121 PSFs, best CGLS iterate"]
