"""The model of the scene and the noise, on data that mislead GCV."""

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.blurs.argument import checked_blur
from fastdeblur.common.frame import Frame
from fastdeblur.diagnostics.defects import Defects
from fastdeblur.kernels.survey import spectral_fit as fit
from fastdeblur.regularization.survey.expected_error import ErrorModel


def test_the_fit_recovers_a_known_model():
    model = ErrorModel(checked_blur(cases.disk(3), (256, 256)), "laplacian")
    table, surveyed = model.survey.bins.observed, model.survey.of_frame(Frame(np.zeros((256, 256)), 0, 0), Defects())
    scene, noise = np.exp(9 - 1.6 * table[: fit.SLOPES].sum(0)), 0.1 + 5 * np.exp(-0.6 * table[fit.FREQUENCY])
    fitted = model.noise_model.fit(
        surveyed._replace(power=(table[fit.BLUR] * scene + noise)[None], samples=np.array([1e4]))
    )
    x = fitted.parameters[0]
    found = (*x[1 : 1 + fit.SLOPES], *np.exp(x[[fit.WHITE, fit.COLOURED]]) * fitted.variance, x[fit.LENGTH])
    assert found == pytest.approx((1.6, 1.6, 1.6, 1.6, 0.1, 5, 0.6), rel=0.03)


@pytest.mark.parametrize("smoothing", [0.6, 1.0])
def test_sigma_is_that_of_correlated_noise(smoothing):
    case = cases.correlated("camera", fd.gaussian_psf(5), smoothing, 0.02)
    assert fd.deblur(case.image, case.psf).sigma == pytest.approx(0.02, rel=0.12)


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        (lambda: cases.jpeg("camera", cases.disk(5), 50), 1.08),
        (lambda: cases.correlated("chelsea", cases.disk(4), 1.2), 1.03),
        (lambda: cases.wrong_width("camera", 4, 1.1), 1.05),
    ],
)
def test_imperfect_data_get_a_lam_near_their_best(case, limit):
    ratio, warnings = cases.over_best(case())
    assert ratio < limit and not {"noise-free", "smoothed-noise"} & {warning.code for warning in warnings}
