"""Richardson-Lucy with momentum, and the held-out pixels that stop it."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases, stacks
from fastdeblur.psf.kernel import checked_psf
from fastdeblur.solvers import validation
from fastdeblur.solvers.truncated import momentum_steps

from ...dense import blur_matrix, distance


def dense_steps(blur, data, weights, floor, steps):
    """The iteration for counts on a background, as its formulas read."""
    background, exposure = blur @ np.full(data.size, floor), blur.T @ weights
    unit = exposure.max() / 254.99**2
    exposure = unit * np.ceil(np.sqrt(exposure / unit)) ** 2  # its root is kept in a byte
    scene = ahead = np.full(data.size, np.mean((data - background)[weights > 0]))
    for step in range(steps):
        gradient = blur.T @ (weights * ((data - background + floor) / (blur @ ahead + floor) - 1))
        last, scene = scene, ahead * (1 + gradient / exposure)
        change = step / (step + 3) * (scene - last)
        ahead = np.where(change > 0, scene + change, scene**2 / (scene - change))
    return scene + floor


@pytest.mark.parametrize("boundary", ["periodic", "reflexive", "zero"])
@pytest.mark.parametrize("floor", [0, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_steps_are_those_of_dense_matrices(rng, monkeypatch, boundary, floor, weighted):
    shape, psf = (7, 8, 9), rng.random((3, 3, 3)) ** 4
    blur = blur_matrix(shape, psf, boundary)
    data = rng.poisson(blur @ (floor + 20 + 300 * (rng.random(504) < 0.05))).astype(float)
    weights = rng.uniform(0.5, 2, 504) * (rng.random(504) > 0.05) if weighted else np.ones(504)
    monkeypatch.setattr(validation.Trial, "steps", 12)
    monkeypatch.setattr(momentum_steps.Iteration, "without_noise_flux", lambda run, *_: run.above_floor())
    options = {"poisson": True, "background": floor, "weights": weights.reshape(shape) if weighted else None}
    found = fd.deblur(data.reshape(shape), psf, boundary=boundary, **options)
    assert (found.method, found.iterations, found.converged) == ("richardson-lucy", 12, True)
    assert distance(found.image.ravel(), dense_steps(blur, data, weights, floor, 12)) < 1e-4


@pytest.mark.parametrize(("option", "limit"), [("poisson", 0.07), ("nonnegative", 0.1)])
def test_stars_on_a_sky(option, limit):
    case = cases.stars_on_a_sky(seed=3)
    found = fd.deblur(case.image, case.psf, background="auto", **{option: True}).image
    assert cases.error_of_the_stars(case, found) < limit and found.min() > 99
    assert found.sum() == pytest.approx(case.image.sum(), rel=0.015)


@pytest.mark.parametrize(("name", "level"), [("filaments", 1), ("galaxies and stars", 100)])
def test_counts_match_the_best_step_of_the_plain_iteration(name, level):
    case = cases.counts(name, level, seed=3)
    assert case.default_error(poisson=True) < 1.03 * cases.best_richardson_lucy_error(case)


@pytest.mark.may_warn("zero-patch")
def test_a_stack_beats_a_hundred_steps_in_scipy():
    case = cases.widefield((32, 64, 64), seed=4)
    baseline = case.error(stacks.lucy_in_scipy(case.image, case.psf))
    assert case.default_error(poisson=True) < baseline and case.default_error(nonnegative=True) < baseline


def test_a_cameras_gain_and_offset_do_not_move_the_stop():
    case = cases.widefield((24, 48, 48), seed=5)
    photons = fd.deblur(case.image + 20, case.psf, poisson=True, background=20)
    units = fd.deblur(7 * (case.image + 20), case.psf, poisson=True, background=140)
    assert units.iterations == photons.iterations and distance(units.image / 7, photons.image) < 1e-3


def test_a_widefield_stack_is_padded_and_that_repeats_it():
    case = cases.nuclei((24, 48, 48))
    result = fd.deblur(case.image, case.psf)
    mirrored, unknown = (
        case.error(fd.deblur(case.image, case.psf, result.lam, b).image) for b in ("reflexive", "unknown")
    )
    assert result.boundary == "padded" and case.error(result.image) < min(0.7 * mirrored, 1.05 * unknown)
    assert distance(fd.deblur(case.image, case.psf, result.lam, result.boundary).image, result.image) < 3e-3


def test_a_large_frame_is_tried_where_its_sources_are():
    case = cases.stars_on_a_sky()
    image = np.random.default_rng(0).poisson(100, (256, 660)).astype(float)
    image[:, -256:] = case.image
    found = fd.deblur(image, case.psf, poisson=True, background=100)
    assert cases.error_of_the_stars(case, found.image[:, -256:]) < 0.07


@pytest.mark.parametrize("option", ["poisson", "nonnegative"])
def test_tiles_keep_the_flux_of_bright_stars(rng, option):
    psf, scene = fd.gaussian_psf(4), np.full((192, 192), 100.0)
    scene[tuple(rng.integers(12, 180, (2, 30)))] += 10 ** rng.uniform(3, 5, 30)
    image, options = rng.normal(fd.blur(scene, psf), 1), {option: True, "background": 100}
    for found in (fd.deblur(image, psf, **options), fd.deblur_tiled(image, psf, tile=96, **options)):
        assert np.sum(found.image - 100) == pytest.approx(np.sum(scene - 100), rel=0.03)


def test_the_skys_noise_is_not_turned_into_flux(rng):
    psf, scene = fd.gaussian_psf(4), np.full((96, 96), 0.2)
    scene[30, 40] = 900
    counts = rng.poisson(fd.blur(scene, psf))
    found = fd.deblur(counts, psf, method="richardson-lucy", poisson=True, background=0.2).image
    assert found.sum() == pytest.approx(
        counts.sum(), abs=np.sqrt(counts.sum())
    )  # the floor may exceed the sky's counts
    assert found[27:34, 37:44].sum() == pytest.approx(counts[24:37, 34:47].sum() - 0.2 * 120, rel=0.04)


def test_max_iterations_and_a_callback_end_it():
    case, seen = cases.widefield((24, 48, 48)), []
    with pytest.warns(fd.DeblurWarning, match="stopped after 3"):
        result = fd.deblur(case.image, case.psf, poisson=True, max_iterations=3, callback=seen.append)
    assert not result.converged and len(seen) == 3 and distance(seen[-1], result.image) < 1e-2


def test_the_real_bead_comes_out_hollow(data):
    found = fd.deblur(*cases.bead(), poisson=True, background="auto").image
    assert found[25, 32, 32] < 0.3 * found[25].max()


def test_a_mask_does_not_change_the_flux(rng):
    psf, scene = fd.gaussian_psf(4), np.full((96, 288), 0.2)
    scene[30, 40] = 900
    counts, mask = rng.poisson(fd.blur(scene, psf)), np.broadcast_to(np.arange(288) >= 96, scene.shape)
    found = fd.deblur(counts, psf, method="richardson-lucy", poisson=True, background=0.2, mask=mask).image
    assert np.nansum(found) == pytest.approx(counts[:, :96].sum(), rel=0.015)


def test_max_iterations_does_not_change_the_method():
    case = cases.stars_on_a_sky(side=128)
    with pytest.warns(fd.DeblurWarning, match="stopped after 20"):
        result = fd.deblur(case.image, case.psf, nonnegative=True, background=100, max_iterations=20)
    assert result.method == "richardson-lucy"


def test_a_psf_with_a_negative_sum_is_refused(rng):
    with pytest.raises(ValueError, match="sum is positive"):
        fd.deblur(rng.random((20, 20)), -fd.gaussian_psf(2), normalize=False, method="richardson-lucy")


def test_only_out_of_focus_light_is_haze(rng):
    compact = np.multiply.outer(fd.gaussian_psf(7, shape=(21,)), fd.gaussian_psf(3, shape=(21, 21)))
    noisy = rng.normal(compact, 3e-3 * compact.max())
    found = [checked_psf(psf).is_hazy for psf in (compact, noisy, cases.widefield_psf(), cases.widefield_psf(9))]
    assert found == [False, False, True, True]


@pytest.mark.parametrize("gain", [0.25, 8])
def test_the_psfs_gain_does_not_look_like_rings(gain):
    case = cases.stars_on_a_sky(side=128)
    assert not fd.deblur(case.image, gain * case.psf, normalize=False, nonnegative=True, background="auto").warnings


def faint_stars(rng, sky):
    psf, scene = fd.gaussian_psf(4), np.zeros((128, 128))
    scene[tuple(rng.integers(10, 118, (2, 7)))] = rng.uniform(2e3, 8e3, 7)
    scene[64, 64] = 1e4
    return cases.Case(scene, rng.poisson(fd.blur(scene + sky, psf)).astype(float), psf)


def test_a_background_that_is_slightly_too_high_costs_a_star_only_its_own_share(rng):
    case = faint_stars(rng, 1000)
    found = fd.deblur(case.image, case.psf, poisson=True, background=1004).image - 1004
    assert found[61:68, 61:68].sum() == pytest.approx(1e4, rel=0.1)


def test_a_few_stars_on_a_bright_sky_are_not_left_blurred(rng):
    case = faint_stars(rng, 155)
    assert case.error(fd.deblur(case.image, case.psf, poisson=True, background=155).image - 155) < 0.4


def test_hot_pixels_do_not_stop_it(rng):
    case = faint_stars(rng, 50)
    case.image[[5, 30, 120], [100, 4, 60]] = 6e4
    assert fd.deblur(case.image, case.psf, poisson=True, background=50).image[63:66, 63:66].sum() > 9e3


def test_a_star_under_a_masked_pixel_keeps_its_flux():
    case = cases.counts("stars", 300)
    mask = np.random.default_rng(0).random(case.image.shape) < 0.15
    result = fd.deblur(case.image, case.psf, nonnegative=True, background="auto", mask=mask, fill=True)
    assert case.error(result.image) < 0.03
