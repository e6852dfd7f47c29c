"""The result is the minimum of the stated objective."""

import numpy as np
import pytest
import skimage

import fastdeblur as fd
from fastdeblur.exposures.scene import Grid
from fastdeblur.psf.kernel import checked_psf

from ..dense import blur_matrix, distance, penalty_matrix
from .fields import SKY, Field, rms

SHAPE, SIGMAS = (14, 17), np.array([0.05, 0.1, 0.07])


def problem(rng, boundary, gains=(1, 1, 1)):
    psfs = [fd.gaussian_psf(2, shape=(5, 5)), fd.gaussian_psf((4, 3), 30, shape=(7, 7)), rng.random((4, 5))]
    psfs = [gain * psf / psf.sum() for gain, psf in zip(gains, psfs, strict=True)]
    grid, edges = Grid(SHAPE, list(map(checked_psf, psfs)), boundary), boundary.replace("unknown", "periodic")
    seen = np.zeros(grid.scene_shape, bool)
    seen[grid.frame] = True
    blurs = [blur_matrix(seen.shape, psf, edges, normalize=False)[seen.ravel()] for psf in psfs]
    scene = fd.cmb.exponential_sky(seen.shape, rng=rng).ravel()
    frames = np.array(
        [rng.normal(blur @ scene, sigma).reshape(SHAPE) for blur, sigma in zip(blurs, SIGMAS, strict=True)]
    )

    def dense(lam, weights=None, penalty="laplacian"):
        each = (SIGMAS**-2 / np.mean(SIGMAS**-2))[:, None, None] * (
            np.ones(frames.shape) if weights is None else weights
        )
        stacked, rough, each = np.vstack(blurs), penalty_matrix(seen.shape, penalty, edges), each.ravel()
        normal = (stacked.T * each) @ stacked + lam**2 * rough.T @ rough
        return np.linalg.solve(normal, stacked.T @ (each * frames.ravel()))[seen.ravel()].reshape(SHAPE)

    return frames, psfs, dense


@pytest.mark.parametrize("penalty", ["laplacian", "identity"])
@pytest.mark.parametrize("boundary", ["periodic", "reflexive", "zero", "unknown"])
def test_a_given_lam_gives_the_dense_solution(rng, boundary, penalty):
    frames, psfs, dense = problem(rng, boundary)
    weights = rng.uniform(0.5, 1.5, frames.shape) * (rng.random(frames.shape) > 0.05)
    weights[0, 3:8, 4:9], weights[2] = 0, 1
    holed = np.where(weights > 0, frames, np.nan)
    options = {"align": False, "sigma": SIGMAS, "boundary": boundary, "penalty": penalty}
    tolerance = 1e-3 if boundary == "unknown" else 1e-5
    assert distance(fd.combine(frames, psfs, 0.1, **options).image, dense(0.1, None, penalty)) < tolerance
    found = fd.combine(holed, psfs, 0.1, weights=weights + (weights == 0), **options)
    assert distance(found.image, dense(0.1, weights, penalty)) < tolerance
    assert (found.lam, found.boundary, found.converged) == (0.1, boundary, True)


def test_the_sum_of_a_psf_can_be_the_transparency(rng):
    frames, psfs, dense = problem(rng, "periodic", (2, 0.5, 1))
    found = fd.combine(frames, psfs, 0.2, sigma=SIGMAS, align=False, boundary="periodic", normalize=False)
    assert distance(found.image, dense(0.2)) < 1e-10


def test_pixels_that_no_frame_has_are_nan_unless_filled(rng):
    frames, psfs, dense = problem(rng, "reflexive")
    mask = np.zeros(SHAPE, bool)
    mask[5:7, 8:10] = True
    options = {"align": False, "sigma": SIGMAS, "boundary": "reflexive", "mask": mask}
    found = fd.combine(frames, psfs, 0.1, **options)
    assert np.array_equal(np.isnan(found.image), mask) and np.array_equal(found.mask, mask)
    assert distance(fd.combine(frames, psfs, 0.1, fill=True, **options).image, dense(0.1, ~mask)) < 1e-5


@pytest.mark.parametrize(("options", "power"), [({}, 0.5), ({"target": 2.5}, 0.5), ({"penalty": "tv"}, 1)])
def test_frames_with_one_psf_are_their_mean(rng, options, power):
    psf = fd.disk_psf(2)
    frames = rng.normal(fd.blur(np.kron(rng.random((6, 6)), np.ones((8, 8))), psf, "periodic"), 0.02, (4, 48, 48))
    expected = fd.deblur(frames.mean(0), psf, 0.04 / 4**power, "periodic", **options)
    found = fd.combine(frames, psf, 0.04, align=False, sigma=0.02, boundary="periodic", **options)
    assert distance(found.image, expected.image) < 1e-3
    assert found.fwhm == pytest.approx(expected.fwhm, rel=0.01, nan_ok=True)


def test_it_beats_the_deblurred_mean(rng):
    truth, inner = skimage.data.camera()[60:252, 130:322] / 255, (slice(16, -16),) * 2
    psfs = np.array([fd.moffat_psf(fwhm, 3, shape=(33, 33)) for fwhm in np.linspace(2.8, 8, 6)])
    frames = [rng.normal(fd.blur(truth, psf)[inner], 0.01) for psf in psfs]
    found, plain = fd.combine(frames, psfs), fd.deblur(np.mean(frames, 0), psfs.mean(0))
    assert 20 * np.log10(rms(plain.image - truth[inner]) / rms(found.image - truth[inner])) > 0.4
    assert found.sigma == pytest.approx(0.01, rel=0.1)


def test_a_target_is_held_at_the_edges_and_where_few_frames_overlap():
    field = Field()
    found = fd.combine(*field.frames([4, 3, 5, 3.5], [(0, 0), (20.3, -9.6), (-14.5, 25.2), (18.8, 21.1)]), target=4)
    errors = np.abs(found.image - field.seen(4))
    assert found.fwhm == pytest.approx(4, rel=0.01)
    assert rms(errors) < 1 and errors[3:-3, 3:-3].max() < 5


@pytest.mark.parametrize(("scale", "brightest", "words"), [(0.005, 3e4, "were added"), (1, 2e3, "matched filter")])
def test_counts_keep_their_flux_and_beat_one_frame(scale, brightest, words):
    field, widths = Field(side=64, brightest=brightest, area_per_star=500), [4, 3, 5, 3.5]
    frames, psfs = (
        [field.rng.poisson(scale * field.seen(width)) for width in widths],
        list(map(fd.gaussian_psf, widths)),
    )
    options, truth = {"poisson": True, "background": scale * SKY, "target": 3}, scale * field.seen(3)
    found, alone = fd.combine(frames, psfs, align=False, **options), fd.deblur(frames[0], psfs[0], **options)
    assert words in found.reasons[-1] and found.image.min() >= 0.999 * scale * SKY
    assert found.image.sum() == pytest.approx(truth.sum(), rel=0.03)
    assert rms(found.image - truth) < 0.8 * rms(alone.image - truth)


def test_a_given_lam_for_counts_is_that_of_the_summed_deviance():
    field, psf = Field(side=40), fd.gaussian_psf(3)
    frames, options = field.rng.poisson(field.seen(3), (3, 40, 40)), {"poisson": True, "boundary": "reflexive"}
    expected = fd.deblur(frames.sum(0), psf, 0.03 / 3, **options).image / 3
    found = fd.combine(frames, psf, 0.03, align=False, sigma=10, **options)
    assert distance(found.image, expected) < 5e-3 and found.lam == pytest.approx(0.03)


@pytest.mark.may_warn("not-converged")
def test_a_callback_sees_each_step_and_max_iterations_ends_them(rng):
    frames, psfs, _ = problem(rng, "unknown")
    seen = []
    found = fd.combine(frames, psfs, 0.1, align=False, callback=seen.append, max_iterations=3)
    assert len(seen) == 3 and np.array_equal(seen[-1], found.image)
    assert not found.converged and [each.code for each in found.warnings] == ["not-converged"]
