"""One λ for many frames."""

import numpy as np
import pytest
from PIL import Image

import fastdeblur as fd
from benchmarks import cases
from fastdeblur import reference

from ..dense import distance, global_minimum

PSF = fd.gaussian_psf(4)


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


@pytest.fixture(scope="module")
def stack():
    return np.stack([cases.sky(48, 4, seed).image * (1 + seed) for seed in range(12)])


@pytest.fixture(scope="module")
def solver():
    return fd.Deblurrer((48, 48), PSF)


def test_pooled_lam_minimises_the_joint_gcv(stack, solver):
    plain = reference.Deblurrer((48, 48), PSF)
    amplitude = np.sqrt(sum(plain.forward(frame) ** 2 for frame in stack))

    def gcv(lam):
        misfit, free = plain.sums(amplitude, lam, np.empty((48, 48)))
        return misfit / free**2

    result = solver.batch(stack, "gcv", pooled=True)
    assert result.lam == pytest.approx([global_minimum(gcv)] * len(stack), rel=1e-4)
    assert np.array_equal(result.image[3], solver(stack[3], result.lam[0]).image)


def test_pooling_takes_weights_and_nan():
    frames = np.stack([cases.sky(160, 4, seed).image for seed in range(3)])
    plain = fd.Deblurrer((160, 160), PSF).batch(frames, pooled=True).lam[0]
    frames[1, 5, 5] = np.nan
    weighted = fd.Deblurrer((160, 160), PSF, weights=np.full((160, 160), 9))
    assert weighted.batch(frames, pooled=True).lam == pytest.approx(3 * plain, rel=0.1)


def test_one_frame_pools_to_its_own_lam_and_the_curve_shows_it(stack, solver):
    result = solver.batch(stack[:1], pooled=True)
    lams, errors = result.curve
    assert result.lam[0] == pytest.approx(solver(stack[0]).lam) and lams[errors.argmin()] == result.lam[0]


def test_a_pool_is_near_the_best_lam_for_all_and_ignores_constant_frames():
    crops = [cases.crop(name, PSF, 0.01, 96) for name in ("camera", "moon", "grass", "coffee")]
    truth, frames = (np.stack(arrays) for arrays in list(zip(*crops, strict=True))[:2])
    solver = fd.Deblurrer((96, 96), PSF, boundary="unknown")
    result = solver.batch(frames, pooled=True)
    least = min(distance(solver.batch(frames, lam).image, truth) for lam in np.geomspace(0.02, 1, 12))
    assert distance(result.image, truth) < 1.02 * least
    assert solver.batch([*frames, np.ones((96, 96))], pooled=True).lam[0] == result.lam[0]
    assert not solver.batch(np.zeros((2, 96, 96)), pooled=True).image.any()


@pytest.mark.may_warn("smoothed-noise", "saturated")
def test_the_colours_of_a_photograph_share_a_lam_among_their_own_and_keep_their_warnings(data):
    colours = np.moveaxis(np.asarray(Image.open(data / "photos/IMG_0141_small.jpg")), -1, 0)
    kernel = np.asarray(Image.open(data / "photos/IMG_0141_small_kernel.png").convert("L"))
    solver = fd.Deblurrer(colours.shape[1:], kernel)
    alone, pooled = solver.batch(colours), solver.batch(colours, pooled=True)
    assert alone.lam.min() <= pooled.lam[0] <= alone.lam.max() and pooled.warnings == alone.warnings
