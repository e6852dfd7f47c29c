"""The fast path for real edges, holes and weights: its parts against dense matrices, and its early stop."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.psf.kernel import checked_psf
from fastdeblur.solvers.cg.bands import Band
from fastdeblur.solvers.cg.completion import CompletionSystem
from fastdeblur.solvers.cg.misfit import Misfit
from fastdeblur.solvers.cg.pad import Pad

from ...dense import Dense, distance


@pytest.mark.parametrize("penalty", ["laplacian", "identity"])
@pytest.mark.parametrize(
    ("grid", "axis", "width"), [((40,), 0, 11), ((14, 18), 0, 5), ((14, 18), 1, 7), ((6, 7, 8), 1, 3)]
)
def test_a_band_is_solved_exactly(rng, grid, axis, width, penalty):
    psf, places = rng.random((3,) * len(grid)), np.moveaxis(np.arange(np.prod(grid)).reshape(grid), axis, 0)[-width:]
    dense = Dense.of(np.zeros(grid), psf, "periodic", penalty)
    misfit = (np.eye(dense.data.size) - dense.blur @ dense.inverse(0.2))[np.ix_(places.ravel(), places.ravel())]
    band = Band(Misfit(checked_psf(psf), penalty, grid, False, np.dtype(float), 1), axis, width, False)
    expected = rng.normal(size=band.shape)
    values = (misfit @ expected.ravel()).reshape(band.shape)
    band.solve(band.factor(0.2, values.dtype), values, 2)
    assert distance(values, expected) < 1e-5


@pytest.mark.parametrize(("dtype", "limit"), [("f8", 1e-5), ("f4", 1e-3)])
@pytest.mark.parametrize("grid", [(20, 40), (12, 7, 36)])
def test_the_first_band_is_solved_within_a_product(rng, grid, dtype, limit):
    misfit = Misfit(checked_psf(rng.random((3,) * len(grid))), "laplacian", grid, False, np.dtype(dtype), 1)
    band, start = Band(misfit, 0, 5, True), rng.normal(size=grid)
    wanted = rng.normal(size=band.shape)
    values, field = wanted.astype(dtype), start.astype(dtype)
    band.solve_while_applying(band.factor(0.2, values.dtype), 0.2, values, field, 2)
    start[-5:] += values
    assert distance(field, misfit.apply(start, 0.2, start, 1)) < limit and distance(field[-5:], wanted) < limit


def test_the_first_band_of_a_tall_frame_is_exact_where_the_filter_rings_far(rng):
    misfit = Misfit(checked_psf(np.ones((25, 1))), "laplacian", (1600, 32), False, np.dtype(float), 1)
    band, field = Pad((1560, 16), misfit).band(0), rng.normal(size=misfit.grid)
    band.solve_while_applying(band.factor(0.01, field.dtype), 0.01, np.zeros(band.shape), field, 1)
    assert np.abs(field[1560:]).max() < 1e-4 * np.abs(field).max()


def test_only_the_lowest_frequencies_of_a_band_keep_float64(rng):
    band = Band(
        Misfit(checked_psf(fd.gaussian_psf(5)), "laplacian", (160, 320), False, np.dtype("f4"), 1), 1, 32, False
    )
    exact, (low, high) = rng.normal(size=band.shape), band.factor(0.05, np.dtype("f4"))
    assert (low.spectra.dtype, high.spectra.dtype) == ("f8", "f4") and 0 < len(low.spectra) < len(high.spectra)
    rounded = exact.astype("f4")
    band.solve(band.factor(0.05, exact.dtype), exact, 1)
    band.solve([low, high], rounded, 2)
    assert distance(rounded, exact) < 1e-4


def spoilt(kind, rng):
    noise = 1e-3 if kind == "quiet" else 1e-2
    case, options = cases.crop("astronaut", cases.streak(11), noise, 200), {}
    if kind == "weights":
        options["weights"] = rng.uniform(0.7, 1.3, (200, 200))
    elif kind == "scattered":
        options["mask"] = rng.random((200, 200)) < 0.01
    elif kind == "round":
        options["mask"] = np.hypot(*np.mgrid[-99.5:100, -99.5:100]) > 100
    return case.image.astype("f4" if kind == "float32" else "f8"), case.psf, options


@pytest.mark.parametrize("kind", ["plain", "quiet", "float32", "weights", "scattered", "round"])
def test_the_default_stops_within_two_percent_of_the_restored_noise(rng, kind):
    image, psf, options = spoilt(kind, rng)
    quick = fd.deblur(image, psf, **options)
    exact = fd.deblur(image.astype(float), psf, quick.lam, "unknown", **options)
    assert np.nanstd(quick.image - exact.image) < 0.02 * quick.noise_gain * quick.sigma
    assert quick.iterations < (exact.iterations + 1 if kind == "round" else min(exact.iterations, 12))


@pytest.mark.parametrize("kind", ["bright stack", "surrounded"])
def test_shortcuts_stay_within_two_percent_of_the_restored_noise(monkeypatch, kind):
    if kind == "bright stack":
        (_, image, psf, _), options = cases.widefield((32, 64, 64), 1e5), {}
    else:
        _, image, psf, _ = cases.crop("astronaut", fd.gaussian_psf(5), 1e-2, 160)
        options = {"mask": np.hypot(*np.mgrid[-79.5:80, -79.5:80]) > 70}
    used, restore = set(), Misfit.restore
    monkeypatch.setattr(
        Misfit, "restore", lambda self, field, *rest: used.add(field.dtype) or restore(self, field, *rest)
    )
    quick = fd.deblur(image.astype(float), psf, **options)
    assert used == {np.dtype("f4")} and quick.image.dtype == np.float64
    exact = fd.deblur(image.astype(float), psf, quick.lam, quick.boundary, **options)
    assert np.nanstd(quick.image - exact.image) < 0.02 * quick.noise_gain * quick.sigma


def test_a_very_wide_psf_at_low_noise_is_not_left_to_float32(data):
    case = cases.restoretools("Grain")
    quick = fd.deblur(case.image, case.psf, center=case.center)
    assert distance(quick.image, fd.deblur(case.image, case.psf, quick.lam, "unknown", center=case.center).image) < 3e-3


@pytest.mark.parametrize(("lam", "dtype"), [("auto", "f4"), (0.1, "f4"), (1e-4, "f8")])
def test_float32_is_solved_in_float32_where_that_is_accurate(rng, monkeypatch, lam, dtype):
    (image, psf, _), used, restore = spoilt("float32", rng), [], Misfit.restore
    monkeypatch.setattr(
        Misfit, "restore", lambda self, field, *rest: used.append(field.dtype) or restore(self, field, *rest)
    )
    result = fd.deblur(image, psf, lam)
    assert used == [np.dtype(dtype)] and result.image.dtype == np.float32
    assert lam == "auto" or distance(result.image, fd.deblur(image.astype(float), psf, lam).image) < 1e-4


@pytest.mark.parametrize("kind", ["plain", "weights", "scattered"])
def test_dof_without_a_solve_equals_that_of_a_probe(rng, monkeypatch, kind):
    image, psf, options = spoilt(kind, rng)
    estimated = fd.deblur(image, psf, 0.1, **options)
    monkeypatch.setattr(CompletionSystem, "free_dimensions", lambda self, roughly: None)
    probed = fd.deblur(image, psf, 0.1, **options)
    assert estimated.dof != probed.dof and (estimated.dof, estimated.sigma) == pytest.approx(
        (probed.dof, probed.sigma), rel=0.015
    )


def test_a_cached_plan_follows_its_psf_and_options(rng):
    image, psf = rng.normal(size=(12, 13)), rng.random((3, 3))
    for center, penalty in [(None, "laplacian"), ((0, 2), "laplacian"), ((0, 2), "identity")] * 2:
        expected = Dense.of(image, psf, "periodic", penalty, center=center).solve(0.2)
        assert distance(fd.deblur(image, psf, 0.2, "periodic", penalty, center=center).image, expected) < 1e-10
        psf[0, 0] += penalty == "identity"
