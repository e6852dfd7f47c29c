"""``deblur(image, psf)`` with nothing else. The benchmarks track the full sets; these are samples of them."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.diagnostics import faces
from fastdeblur.operators.spectral.diagonal import Diagonal
from fastdeblur.psf.kernel import checked_psf
from fastdeblur.transforms.fourier import planned

from .dense import Dense, distance, symmetric_psf


def test_crops_of_photographs_beat_the_best_mirror_solve():
    psfs = fd.gaussian_psf(5), cases.disk(4)
    crops = [
        cases.crop(name, psf, noise, 160)
        for name in ("astronaut", "camera")
        for psf in psfs
        for noise in (5e-4, 4e-3, 2e-2)
    ]
    gains = [20 * np.log10(cases.best_reflexive_error(case) / case.default_error()) for case in crops]
    assert min(gains) > -0.5 and np.mean(gains) > 0.5


def test_levin_photographs(data):
    photographs = [cases.levin(number) for number in range(1, 9)]
    rivals = (cases.best_skimage_error(case, ["linear_ramp"]) for case in photographs)
    assert sum(case.default_error() for case in photographs) <= sum(rivals)


@pytest.mark.parametrize("name", cases.RESTORETOOLS)
@pytest.mark.filterwarnings("ignore:point sources ring")
def test_restoretools(data, name):
    case = cases.restoretools(name)
    assert case.default_error() <= 1.1 * cases.best_skimage_error(case)


@pytest.mark.parametrize("fwhm", [10, 14, 23, 33])
def test_the_papers_sky_takes_the_direct_path(fwhm):
    case = cases.sky(340, fwhm / 3.5, seed=fwhm)
    result = fd.deblur(case.image, case.psf)
    assert (result.method, result.boundary) == ("dct", "reflexive")
    assert case.error(result.image) < 1.01 * case.default_error(lam="gcv", boundary="reflexive")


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
    with pytest.warns(fd.DeblurWarning, match="boundary does not fit"):
        assert fd.deblur(case.image, case.psf, boundary=boundary).image.std() < 1.5 * case.image.std()


@pytest.mark.parametrize("white", [0, 1e-3])
@pytest.mark.parametrize("psf", [fd.gaussian_psf(4), fd.gaussian_psf((7, 3), 20)])
def test_noise_that_the_beam_has_smoothed_is_not_amplified(rng, psf, white):
    image = fd.blur(rng.normal(size=(200, 200)), psf)[20:-20, 20:-20] + white * rng.normal(size=(160, 160))
    with pytest.warns(fd.DeblurWarning, match="cannot decide.*smoothed"):
        assert fd.deblur(image, psf).image.std() < 2.2 * image.std()


@pytest.mark.parametrize("galaxy", [0, 150])
@pytest.mark.filterwarnings("ignore:point sources ring")
def test_point_sources_get_a_lam_near_their_best(rng, galaxy):
    truth = galaxy * np.exp(-np.hypot(*np.mgrid[-96:96, -96:96]) / 8)
    truth[tuple(rng.integers(20, 172, (2, 40)))] += rng.uniform(100, 900, 40)
    psf = (1 + (np.hypot(*np.mgrid[-10:11, -10:11]) / 2.2) ** 2) ** -2.5
    case = cases.Case(truth, fd.blur(truth, psf) + rng.normal(0, 0.5, truth.shape), psf)
    assert case.default_error() < 1.05 * cases.best_reflexive_error(case)


@pytest.mark.parametrize("side", [48, 200])
def test_noise_blurred_with_a_smooth_scene_is_reported(rng, side):
    psf = fd.gaussian_psf(3)
    image = fd.blur(fd.cmb.exponential_sky((side, side), rng=rng) + rng.normal(0, 0.7, (side, side)), psf)
    with pytest.warns(fd.DeblurWarning, match="cannot decide.*smoothed"):
        assert fd.deblur(image, psf).lam > 0.01


def test_noise_free_data_are_still_sharpened():
    case = cases.crop("camera", fd.gaussian_psf(4), 0)
    with pytest.warns(fd.DeblurWarning, match="noise-free"):
        assert case.default_error() < 0.7 * case.error(case.image)


def test_gcv_without_an_interior_minimum_warns():
    with pytest.warns(fd.DeblurWarning, match="no interior optimum"):
        fd.deblur(
            fd.blur(cases.photograph("camera")[200:240, 200:240], fd.gaussian_psf(1.5)),
            fd.gaussian_psf(1.5),
            "gcv",
            "reflexive",
        )


@pytest.mark.parametrize("kind", ["scattered mask", "wide hole", "uneven noise"])
def test_masks_and_weights_leave_lam_near_its_best(rng, kind):
    case, bad, weights = cases.crop("camera", fd.gaussian_psf(4), 0, 128), np.zeros((128, 128), bool), None
    noise = np.full(bad.shape, 0.01)
    if kind == "uneven noise":
        noise[:, 70:] = 0.1
        weights = noise**-2
    else:
        bad[rng.random(bad.shape) < 0.3 if kind == "scattered mask" else np.s_[30:90, 40:100]] = True
    solver = fd.Deblurrer(bad.shape, case.psf, mask=bad, weights=weights)
    image = rng.normal(case.image, noise)
    chosen = solver(image)
    errors = [
        distance(r.image[~bad], case.truth[~bad])
        for r in (chosen, solver(image, chosen.lam / 2), solver(image, chosen.lam * 2))
    ]
    assert errors[0] < 1.04 * min(errors)
    assert chosen.sigma == pytest.approx(0.01 if weights is None else 1, rel=0.05)


def test_equal_weights_only_rescale_lam():
    case = cases.sky(64)
    plain, weighted = (fd.deblur(case.image, case.psf, "gcv", weights=w) for w in (None, np.full((64, 64), 25)))
    assert weighted.method == "dct" and (weighted.lam, weighted.sigma) == pytest.approx(
        (5 * plain.lam, 5 * plain.sigma)
    )
    assert distance(weighted.image, plain.image) < 1e-9
