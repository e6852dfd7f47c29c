"""What a decision holds is true of its own λ."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.pipeline.arguments import checked_options
from fastdeblur.pipeline.choose import choose
from fastdeblur.pipeline.frame_evidence import FrameEvidence
from fastdeblur.pipeline.plan_cache import new_plan

PSF = fd.gaussian_psf(4)


def one_star_on_an_empty_sky():
    scene = np.zeros((256, 256))
    scene[100, 140] = 3e4
    return np.random.default_rng(0).normal(fd.blur(scene, PSF), 1)


@pytest.mark.parametrize(
    ("make", "given"),
    [(one_star_on_an_empty_sky, {}), (lambda: cases.crop("camera", PSF, 0.003).image, {"boundary": "periodic"})],
    ids=["lowered for a bright source", "raised for a wrong boundary"],
)
def test_a_corrected_lam_has_its_own_restored_noise_and_choosing_again_changes_nothing(make, given):
    image, options = make(), checked_options(**given)
    plan = new_plan(PSF, image.shape, image.dtype, options)
    with FrameEvidence(plan, plan.prepare(image, options).frame, options) as evidence:
        decision, again = choose(evidence, options), choose(evidence, options)
    assert not 0.5 < decision.lam / evidence.estimate(1.0).best < 2
    spread = fd.Deblurrer(image.shape, PSF, boundary="periodic").noise_map(decision.lam, decision.noise.sigma)
    assert decision.noise.restored == pytest.approx(spread.mean(), rel=0.05)
    assert (again.lam, again.route, again.noise) == (decision.lam, decision.route, decision.noise)
