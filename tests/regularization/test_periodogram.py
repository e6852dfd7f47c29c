"""The survey's periodogram, with bright sources, holes and weights."""

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
import scipy.optimize

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.blurs.argument import checked_blur
from fastdeblur.common.frame import Frame
from fastdeblur.diagnostics.defects import Defects
from fastdeblur.kernels.survey import periodogram
from fastdeblur.kernels.survey import spectral_fit as fit
from fastdeblur.regularization.survey.expected_error import ErrorModel

from ..dense import distance


def test_the_survey_reads_no_more_segments_of_a_larger_image(rng, monkeypatch):
    counts, measure = [], periodogram.segment_periodograms
    monkeypatch.setattr(
        periodogram, "segment_periodograms", lambda *given: counts.append(given[2].size) or measure(*given)
    )
    for side in (400, 1600):
        fd.deblur(np.pad(cases.sky(400).image, (0, side - 400), "symmetric"), fd.gaussian_psf(6.5))
    assert counts[0] == counts[1] < 50


@pytest.mark.parametrize("shape", [(700,), (40, 50), (130, 70), (12, 50, 20)])
def test_survey_equals_numpys_periodogram(rng, shape):
    image = rng.normal(50, 2, shape)
    survey = ErrorModel(checked_blur(np.ones((3,) * len(shape)), shape), "laplacian").survey
    layout, index, axes = survey.segments, survey.bins.index, tuple(range(1, len(shape) + 1))
    segments, window = layout.cut(image, layout.corners(layout.most)), layout.window
    tapered = (segments - np.sum(segments * window, axes, keepdims=True) / window.sum()) * window
    power = np.mean(np.abs(np.fft.rfftn(tapered, axes=axes)) ** 2, 0) / np.sum(window**2)
    found = survey.of_frame(Frame(image, image.min(), image.max()), Defects()).power[0]
    np.testing.assert_allclose(found, scipy.ndimage.mean(power, index, np.arange(found.size)), rtol=1e-4)
    assert np.average(found, weights=survey.bins.observed[fit.MODES]) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("peak", [5e4, 1e6])
@pytest.mark.filterwarnings("ignore:point sources ring")
def test_one_bright_star_leaves_lam(seed, peak):
    faint, bright = (cases.star_field(seed, brightest) for brightest in (0, peak))
    before, after = (fd.deblur(case.image, case.psf) for case in (faint, bright))
    assert 1 / 1.5 < after.lam / before.lam < 1.5 and after.sigma == pytest.approx(500**0.5, rel=0.05)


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
