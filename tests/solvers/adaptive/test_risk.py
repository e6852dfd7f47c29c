"""Stein's estimate against the true error, and the other measurements that the passes rest on."""

import numpy as np
import pytest
import scipy.optimize

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.diagnostics.response import Modes
from fastdeblur.solvers.adaptive import passes, risk
from fastdeblur.solvers.adaptive.blocks import CELL
from fastdeblur.solvers.adaptive.local_noise import fine_energy, local_variance
from fastdeblur.transforms.fourier import planned

SHAPE, LAM = (192, 192), 0.15


def model_for(colour):
    modes = Modes(SHAPE, "laplacian")
    blur = np.fft.rfft2(np.fft.ifftshift(np.pad(fd.gaussian_psf(3, shape=(13, 13)), (90, 89))))
    return passes.UnitProblem.of(modes, np.abs(blur) ** 2, LAM, colour), blur


def filtered(factor, image):
    return np.fft.irfft2(factor * np.fft.rfft2(image))


@pytest.mark.parametrize("colour", [(0.0, 0.0), (0.9, 0.5)])
def test_the_estimated_gain_of_each_pass_is_the_true_one(rng, colour):
    (model, blur), truth = model_for(colour), 100 * cases.photograph("camera")[100:292, 150:342]
    penalty, transform = LAM**2 * model.modes.penalty, planned(SHAPE, np.dtype(np.float32), False)
    image = filtered(blur, truth) + filtered(np.sqrt(model.noise), rng.normal(size=SHAPE))
    linear = filtered(blur.conj() / (model.power + penalty), image).astype(np.float32)
    delta, power, noise = (transform.from_natural(x * (1 + 1j)) for x in (model.modes.delta, model.power, model.noise))
    spectra = passes.GridSpectra(power, delta[0, :, 0], delta[:, 0])
    field = passes.PassInput(linear, None, np.ones(np.floor_divide(SHAPE, CELL), np.float32))
    found = risk.risk_of_passes(field, np.ones(SHAPE, bool), model, spectra, noise if colour[0] else 1.0, 1)

    def error(scene):
        return np.sum(filtered(model.power / (model.power + risk.REFERENCE * penalty), scene - truth) ** 2)

    before, refined = error(linear), passes.refinements(field, model, spectra, len(found.gains), 1)
    true = np.array([before - error(scene) for scene in refined])
    assert true.max() > 0.3 * before
    np.testing.assert_allclose(2 * found.gains - found.gram.diagonal(), true, rtol=0, atol=0.1 * before)


@pytest.mark.parametrize("scale", [-1, 0.05, 3])
def test_the_shares_minimise_the_quadratic_on_the_simplex(rng, scale):
    root = rng.normal(size=(5, 12))
    gram, gains = root @ root.T, scale * rng.uniform(0, 10, 5)
    best = scipy.optimize.minimize(
        lambda a: a @ gram @ a - 2 * gains @ a,
        np.zeros(5),
        bounds=[(0, 1)] * 5,
        constraints={"type": "ineq", "fun": lambda a: 1 - a.sum()},
        tol=1e-13,
    )
    np.testing.assert_allclose(risk.least_on_simplex(gram, gains), best.x, atol=1e-5)


def test_weak_noise_is_measured_and_strong_noise_and_holes_count_as_typical(rng):
    image, weights = rng.normal(size=SHAPE) * np.repeat([0.6, 6], 96), np.ones(SHAPE)
    image[:64], weights[:64] = 0, 0
    local = local_variance(fine_energy(image + np.arange(192.0), weights, 2.0), model_for((0.0, 0.0))[0])
    assert local[24:, :12].mean() == pytest.approx(0.3**2, rel=0.1)
    assert (local[:, 30:] == 1).all() and (local[:8] == 1).all()
