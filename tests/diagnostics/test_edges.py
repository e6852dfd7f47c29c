"""The tests of whether a boundary condition fits the image."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.diagnostics import faces
from fastdeblur.diagnostics.edges import slopes_cross_edges
from fastdeblur.operators.spectral.diagonal import Diagonal
from fastdeblur.psf.kernel import checked_psf
from fastdeblur.transforms.fourier import planned

from ..dense import Dense, symmetric_psf
from ..surveyed import warns


def test_auto_boundary_follows_the_data(rng):
    case = cases.crop("astronaut", fd.gaussian_psf(5), 1e-3)
    mirrored = fd.blur(case.truth, case.psf) + rng.normal(0, 1e-3, case.truth.shape)
    assert [fd.deblur(image, case.psf).boundary for image in (mirrored, case.image)] == [
        "reflexive",
        "unknown",
    ]


@pytest.mark.parametrize("shape", [(40,), (12, 19), (13, 16), (5, 6, 7)])
def test_edge_residual_from_the_dct_equals_the_dense_one(rng, shape):
    image, psf, transform = (
        rng.normal(size=shape),
        symmetric_psf(rng, (3,) * len(shape)),
        planned(shape, float, True),
    )
    for face in range(2 * len(shape)):
        loud = image.copy()
        np.moveaxis(loud, face // 2, 0)[-(face % 2)] *= 9
        residual = Dense.of(loud, psf, "reflexive").fit(0.5)[0].reshape(shape)
        with transform.scratch() as modes:
            transform.forward(loud, modes, 1)
            diagonal = Diagonal.of(checked_psf(psf), "laplacian", transform, 1)
            found = faces.FacesFromDCT(transform, diagonal)(modes[None], np.array([0.5]), 1)[0]
        assert found == pytest.approx(faces.face_misfits(residual))


@pytest.mark.parametrize("boundary", ["reflexive", "periodic", "zero"])
def test_a_boundary_that_does_not_fit_is_reported(boundary):
    case = cases.crop("astronaut", fd.gaussian_psf(5), 5e-4)
    with warns("wrong-boundary", "boundary does not fit"):
        assert fd.deblur(case.image, case.psf, boundary=boundary).image.std() < 1.5 * case.image.std()


def test_a_flip_does_not_change_the_test_of_slopes(rng):
    frames = rng.normal(size=(300, 61, 61))
    frames[:, :, 0] += rng.normal(size=(300, 61)) * np.linspace(0, 30, 300)[:, None]
    frames[:, :, :6] += np.arange(6) * np.linspace(0, 4, 300)[rng.permutation(300), None, None]
    crossing = slopes_cross_edges(frames, 1.0)
    assert 0 < crossing.sum() < 300 and np.array_equal(slopes_cross_edges(frames[:, ::-1].copy(), 1.0), crossing)
