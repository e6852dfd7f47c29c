"""Containers, units, weights and options that the library once misread."""

import dask
import dask.array as da
import numpy as np
import pytest
from astropy.nddata import CCDData, NDData, NDDataArray
from astropy.utils.masked import Masked

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.pipeline import stacks

from .dense import Dense, blur_matrix, distance, grid_matrix, observation

TILTED = fd.gaussian_psf((5, 2.5), 30)


def test_an_offset_changes_nothing_with_a_grid_and_a_mask(rng):
    psfs = [[fd.gaussian_psf((4, 3), 40 * (row + col), (15, 15)) for col in range(2)] for row in range(2)]
    grid, truth = fd.PSFGrid(psfs, model="image"), cases.photograph("camera")[100:196, 200:296]
    image, mask = rng.normal(fd.blur(truth, grid), 5e-3), rng.random(truth.shape) < 0.05
    first, *others = (fd.deblur(image + offset, grid, boundary="reflexive", mask=mask) for offset in (0, 100, 1000))
    for result, offset in zip(others, (100, 1000), strict=True):
        assert (result.lam, result.sigma, result.dof) == pytest.approx((first.lam, first.sigma, first.dof), rel=1e-3)
        assert distance(result.image[~mask] - offset, first.image[~mask]) < 1e-4
    assert first.sigma == pytest.approx(5e-3, rel=0.08)


@pytest.mark.parametrize("offset", [3, 1e4])
def test_an_offset_is_no_wrong_boundary(rng, offset):
    image = rng.normal(fd.blur(cases.photograph("camera")[100:196, 200:296], TILTED), 1e-3)
    plain, raised = (fd.deblur(image + level, TILTED, boundary="reflexive") for level in (0, offset))
    assert raised.lam == pytest.approx(plain.lam, rel=1e-3) and distance(raised.image - offset, plain.image) < 1e-3


@pytest.mark.parametrize("rule", ["auto", "gcv", "discrepancy"])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("unit", [1e-19, 1e100])
def test_pooling_does_not_depend_on_the_unit(rng, unit, uneven, rule):
    stack = np.stack([cases.sky(48, 4, seed).image for seed in range(3)])
    weights = 6 * rng.uniform(1 - uneven / 2, 1, (48, 48))
    plain, scaled = (
        fd.Deblurrer((48, 48), fd.gaussian_psf(4), weights=weights / u**2).batch(
            stack * u, rule, pooled=True, sigma=1 if rule == "discrepancy" else None
        )
        for u in (1, unit)
    )
    assert scaled.lam * unit == pytest.approx(plain.lam, rel=1e-3) and distance(scaled.image / unit, plain.image) < 1e-3


@pytest.mark.parametrize("times", [1e4, 1e6, 1e12])
@pytest.mark.parametrize("count", [1, 12])
@pytest.mark.parametrize("kind", ["symmetric", "tilted", "grid"])
def test_outlying_weights_equal_dense(rng, kind, count, times):
    shape, grid = (20, 22), fd.PSFGrid([[fd.gaussian_psf(w, shape=(7, 7)) for w in (2, 3)]])
    psf = {"symmetric": fd.gaussian_psf(3), "tilted": fd.gaussian_psf((3, 2), 30), "grid": grid}[kind]
    matrix = (grid_matrix if kind == "grid" else blur_matrix)(shape, psf, "reflexive")
    image, weights = observation(rng, shape, matrix), np.ones(shape)
    weights.flat[rng.choice(weights.size, count, replace=False)] = times
    result, dense = (
        fd.deblur(image, psf, 0.3, "reflexive", weights=weights),
        Dense(image, matrix, "reflexive", weights=weights),
    )
    assert result.converged and result.iterations < 100 and distance(result.image, dense.solve(0.3)) < 1e-4
    assert result.sigma == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("times", [1e4, 1e6, 1e12])
def test_one_outlying_weight_with_the_defaults(times):
    case, weights = cases.the_photograph(), np.ones((256, 256))
    weights[100, 77] = times
    result, plain = fd.deblur(case.image, case.psf, weights=weights), fd.deblur(case.image, case.psf)
    assert result.converged and result.iterations < 100
    assert case.error(result.image) == pytest.approx(case.error(plain.image), rel=0.01)
    assert fd.blur(result.image, case.psf)[100, 77] == pytest.approx(case.image[100, 77], abs=0.02)


CONTAINERS = {
    "CCDData": lambda data, mask: CCDData(data, mask=mask, unit="adu"),
    "NDData": lambda data, mask: NDData(data, mask=mask),
    "NDDataArray": lambda data, mask: NDDataArray(data, mask=mask),
    "Masked": Masked,
    "list of rows": lambda data, mask: list(np.ma.array(data, mask=mask)),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_a_containers_mask_is_used(container):
    _, image, psf, _ = cases.sky(40, 3)
    mask = np.zeros(image.shape, bool)
    image[10:13, 20:23], mask[10:13, 20:23] = 65535, True
    solver, given = fd.Deblurrer(image.shape, psf), container(image, mask)
    expected = solver(np.where(mask, np.nan, image)).image
    for found in (fd.deblur(given, psf), solver(given), solver.batch([given]), next(solver.stream([given]))):
        np.testing.assert_array_equal(found.image.squeeze(), expected)
    for refuses in (lambda: fd.blur(given, psf), lambda: fd.deblur(image, psf, weights=given)):
        with pytest.raises(ValueError, match="masked values"):
            refuses()


def test_a_containers_mask_adds_to_the_argument_in_each_channel():
    _, image, psf, _ = cases.sky(40, 3)
    own, given = np.zeros((40, 40, 2), bool), np.zeros((40, 40), bool)
    own[3, 4, 1] = given[20, 21] = True
    found = fd.deblur(Masked(np.dstack([image, image]), own), psf, mask=given, channel_axis=2).image
    assert np.array_equal(np.isnan(found), own | given[..., None])


class Borrowed:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


@pytest.mark.parametrize("view", [memoryview, Borrowed, list])
def test_stream_copies_any_view_of_a_reused_buffer(rng, view):
    frames, buffer = rng.normal(size=(8, 24, 24)), np.empty((24, 24))

    def camera():
        for frame in frames:
            buffer[...] = frame
            yield view(buffer)

    solver = fd.Deblurrer((24, 24), fd.gaussian_psf(3), boundary="reflexive", workers=4)
    found = [result.image for result in solver.stream(camera(), 0.5)]
    assert np.array_equal(found, [solver(frame, 0.5).image for frame in frames])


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


@pytest.mark.parametrize("gain", [1e-18, 1e18])
@pytest.mark.parametrize(
    ("penalty", "rule"), [("identity", "gcv"), ("identity", "auto"), ("laplacian", "auto"), ("laplacian", 0.2)]
)
def test_separable_blur_of_any_gain(rng, gain, penalty, rule):
    a, b = (blur_matrix((n,), fd.gaussian_psf(3, shape=(9,)), "reflexive") for n in (30, 34))
    image = observation(rng, (30, 34), np.kron(a, b))
    plain, scaled = (fd.Deblurrer(image.shape, fd.SeparableBlur(a * g, b), penalty=penalty) for g in (1, gain))
    expected, found = plain(image, rule), scaled(image, rule if isinstance(rule, str) else rule * gain)
    assert (found.lam / gain, found.sigma, found.fwhm, found.noise_gain * gain) == pytest.approx(
        (expected.lam, expected.sigma, expected.fwhm, expected.noise_gain), rel=1e-3
    )
    assert distance(found.image * gain, expected.image) < 1e-3
    assert distance(scaled.effective_psf(found.lam), plain.effective_psf(expected.lam)) < 1e-3


def test_cross_validation_works_for_all_data_with_the_default_boundary(rng):
    case = cases.crop("astronaut", fd.gaussian_psf(4), 2e-3, 64)
    mirrored = rng.normal(fd.blur(fd.cmb.exponential_sky((64, 64), rng=rng), case.psf), 0.3)
    holed = np.where(rng.random((64, 64)) < 0.01, np.nan, mirrored)
    results = [fd.deblur(image, case.psf, "cv") for image in (mirrored, case.image, holed)]
    assert [result.criterion for result in results] == ["CV", "GCV", "GCV"]
    assert results[2].lam == pytest.approx(results[0].lam, rel=0.2)
    assert results[1].lam == fd.deblur(case.image, case.psf, "gcv").lam


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "identity", "method": "cgls"},
        {"sigma": 0.3},
        {"sigma": 0.3, "lam": 0.5},
        {"gcv_factor": 1.4, "lam": 0.5},
        {"callback": print, "method": "dct"},
        {"max_iterations": 3, "method": "fft", "lam": 0.5},
    ],
    ids=str,
)
def test_an_option_without_effect_warns(options):
    _, image, psf, _ = cases.sky(32, 3)
    name, *_ = options
    with pytest.warns(fd.DeblurWarning, match=f"{name} has no effect"):
        result = fd.deblur(image, psf, **options)
    without = fd.deblur(image, psf, **{key: value for key, value in options.items() if key != name})
    assert len(result.warnings) == 1 and np.array_equal(result.image, without.image)


def test_a_pooled_dask_batch_does_not_keep_its_blocks_for_the_solve(monkeypatch):
    stack, events, solve = np.stack([cases.sky(32, 3, seed).image for seed in range(8)]), [], stacks.solve_frames

    def read(block_id=None):
        events.append(1)
        return stack[block_id[0], None]

    monkeypatch.setattr(stacks, "solve_frames", lambda *given: events.append(-1) or solve(*given))
    solver = fd.Deblurrer((32, 32), fd.gaussian_psf(3))
    lazy = solver.batch(da.map_blocks(read, chunks=((1,) * 8, 32, 32), meta=stack[:0]), pooled=True)
    image, fwhm = dask.compute(lazy.image, lazy.fwhm, scheduler="synchronous")
    # Each block is read for the survey and dropped. Read again, it is solved before the others pile up.
    assert events[:8] == [1] * 8 and events.count(1) == 16 and np.cumsum(events[8:]).max() <= 2
    expected = solver.batch(stack, pooled=True)
    assert distance(image, expected.image) < 1e-9 and fwhm == pytest.approx(expected.fwhm)
