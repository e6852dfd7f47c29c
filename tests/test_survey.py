"""``lam="auto"`` on images that mislead GCV, and what a result says of itself."""

import pickle
import re

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
import scipy.optimize

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.blurs.argument import checked_blur
from fastdeblur.common.frame import Frame
from fastdeblur.diagnostics.defects import DefectFinder, Defects
from fastdeblur.kernels.survey import periodogram
from fastdeblur.kernels.survey import spectral_fit as fit
from fastdeblur.psf.kernel import checked_psf
from fastdeblur.psf.width import full_width
from fastdeblur.regularization.survey.expected_error import ErrorModel

from .dense import Dense, distance

FAR = np.hypot(*np.mgrid[-100:156, -77:179]) > 60
WAYS = {
    "defaults": {},
    "float32": {"dtype": np.float32},
    "unknown": {"boundary": "unknown"},
    "weights": {"weights": np.linspace(0.7, 1.3, 256) * np.ones((256, 1))},
    "mask": {"mask": np.random.default_rng(0).random((256, 256)) < 0.01},
}


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.fixture(scope="module")
def photograph():
    return cases.the_photograph()


@pytest.mark.parametrize("options", WAYS.values(), ids=WAYS)
def test_a_hot_pixel_decides_nothing(photograph, options):
    solver, hot = fd.Deblurrer((256, 256), photograph.psf, **options), photograph.image.copy()
    hot[100, 77] = 65535
    clean = solver(photograph.image)
    with pytest.warns(fd.DeblurWarning, match=r"1 pixel, at \(100, 77\).*mask"):
        result = solver(hot)
    assert (result.lam, result.sigma) == pytest.approx((clean.lam, clean.sigma), rel=0.06)
    assert rms((result.image - photograph.truth)[FAR]) < 1.01 * rms((clean.image - photograph.truth)[FAR])


@pytest.mark.parametrize("psf", [fd.gaussian_psf(4), fd.gaussian_psf(2), cases.disk(3), cases.streak(9)], ids=range(4))
@pytest.mark.parametrize("side", [64, 256])
def test_many_hot_and_dead_pixels(rng, psf, side):
    case = cases.crop("coffee", psf, 4e-3, side)
    places = tuple(np.mgrid[5 : side - 3 : 19, 7 : side - 3 : 17].reshape(2, -1))
    spoilt = case.image.copy()
    spoilt[places] += rng.choice([-3, 5, 200], places[0].size)
    with pytest.warns(fd.DeblurWarning, match=f"^{places[0].size} pixels, such as"):
        result = fd.deblur(spoilt, psf)
    assert result.lam == pytest.approx(fd.deblur(case.image, psf).lam, rel=0.3)
    assert result.sigma == pytest.approx(4e-3, rel=0.15)


@pytest.mark.parametrize("level", [-1000, 1000])
def test_the_rim_of_a_hole_is_no_spike_but_may_hold_one(photograph, rng, level):
    holes, psf = rng.random((256, 256)) < 0.03, photograph.psf
    holes[49:52, 50:53], holes[50, 50] = False, True
    image = np.where(holes, np.nan, photograph.image + level)
    assert not fd.deblur(image, psf).warnings
    image[50, 51] += 5000
    with pytest.warns(fd.DeblurWarning, match=r"^1 pixel, at \(50, 51\)"):
        fd.deblur(image, psf)


def test_a_cosmic_ray(photograph):
    hit = photograph.image.copy()
    hit[np.arange(90, 130), np.arange(80, 160)[::2] // 2] += 3000
    with pytest.warns(fd.DeblurWarning, match="^40 pixels.*cosmic ray"):
        assert fd.deblur(hit, photograph.psf).sigma == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("shape", [(3000,), (24, 40, 44)])
def test_hot_pixels_in_one_and_three_dimensions(rng, shape):
    psf = fd.gaussian_psf(3, shape=(11,) * len(shape))
    scene = scipy.ndimage.gaussian_filter(rng.normal(size=shape), 1)
    scene += 3 * scipy.ndimage.gaussian_filter(rng.normal(size=shape), 3)
    image, place = rng.normal(fd.blur(scene, psf), 0.02), tuple(n // 3 for n in shape)
    clean = fd.deblur(image, psf)
    errors = [distance(fd.deblur(image, psf, clean.lam * f, "reflexive").image, scene) for f in (1, 0.5, 2)]
    assert errors[0] < 1.03 * min(errors) and clean.sigma == pytest.approx(0.02, rel=0.05)
    image[place] = 1e4
    with pytest.warns(fd.DeblurWarning, match=re.escape(f"1 pixel, at {place}")):
        assert fd.deblur(image, psf).lam == pytest.approx(clean.lam, rel=0.25)


def test_each_channel_and_pooled_frame_is_surveyed_without_its_defects(photograph):
    stack = np.stack([photograph.image, photograph.image.T])
    solver = fd.Deblurrer((256, 256), photograph.psf)
    clean = solver.batch(stack, pooled=True)
    stack[1, 50, 60] = 65535
    with pytest.warns(fd.DeblurWarning, match=r"frame 1: 1 pixel, at \(50, 60\)"):
        pooled = solver.batch(stack, pooled=True)
    with pytest.warns(fd.DeblurWarning, match="channel 1: 1 pixel"):
        channels = fd.deblur(stack, photograph.psf, channel_axis=0)
    for result in (pooled, channels):
        assert result.lam == pytest.approx(clean.lam, rel=0.06) and result.sigma == pytest.approx([1, 1], rel=0.03)


@pytest.mark.parametrize("lam", ["auto", "gcv", 0.03])
@pytest.mark.parametrize("values", [[-1.6375e30], [np.finfo("f4").min, 9.96921e36], [1e20]])
def test_fill_values_are_nan(photograph, values, lam):
    filled, holed = (photograph.image[:64, :64].astype("f4") for _ in range(2))
    filled[10 : 10 + len(values), 7], holed[10 : 10 + len(values), 7] = values, np.nan
    with pytest.warns(fd.DeblurWarning, match=r"\(10, 7\).*fill value"):
        found = fd.deblur(filled, photograph.psf, lam).image
    np.testing.assert_array_equal(found, fd.deblur(holed, photograph.psf, lam).image)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("peak", [5e4, 1e6])
@pytest.mark.filterwarnings("ignore:point sources ring")
def test_one_bright_star_leaves_lam(seed, peak):
    faint, bright = (cases.star_field(seed, brightest) for brightest in (0, peak))
    before, after = (fd.deblur(case.image, case.psf) for case in (faint, bright))
    assert 1 / 1.5 < after.lam / before.lam < 1.5 and after.sigma == pytest.approx(500**0.5, rel=0.05)


def test_saturated_stars():
    case = cases.star_field(0, 5e4, 6)
    with pytest.warns(fd.DeblurWarning, match=r"\d+ pixels, such as .* are saturated.*mask"):
        assert fd.deblur(np.minimum(case.image, 8000), case.psf).sigma == pytest.approx(500**0.5, rel=0.1)


@pytest.mark.parametrize(("level", "cause"), [(0, "exactly zero"), (-9999, "filled")])
@pytest.mark.parametrize("inside", [np.s_[20:-20, 20:-20], np.s_[150:, :120]], ids=["border", "corner"])
def test_a_mosaics_empty_border(photograph, level, cause, inside):
    mosaic = np.full((256, 256), float(level))
    mosaic[inside] = photograph.image[inside]
    with pytest.warns(fd.DeblurWarning, match=f"^{np.sum(mosaic == level)} pixels.*{cause}"):
        result = fd.deblur(mosaic, photograph.psf)
    assert result.sigma == pytest.approx(1, rel=0.06)
    assert result.lam == pytest.approx(fd.deblur(photograph.image[inside], photograph.psf).lam, rel=0.35)


@pytest.mark.parametrize("rate", [0.05, 0.5, 20])
def test_photon_counts_are_no_defects(rng, rate):
    psf = fd.gaussian_psf(4)
    counts = rng.poisson(rate * fd.blur(2 * cases.photograph("camera")[100:356, 100:356], psf))
    frame = Frame(counts.astype(float), 0, counts.max())
    assert DefectFinder(counts.shape, checked_psf(psf).values).find(frame).flagged == ()


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        (lambda: cases.jpeg("camera", cases.disk(5), 50), 1.08),
        (lambda: cases.jpeg("chelsea", fd.gaussian_psf(4), 80), 1.05),
        (lambda: cases.correlated("coffee", fd.gaussian_psf(4), 0.6), 1.03),
        (lambda: cases.correlated("chelsea", cases.disk(4), 1.2), 1.03),
        (lambda: cases.wrong_width("camera", 4, 1.1), 1.05),
        (lambda: cases.wrong_width("camera", 4, 0.9), 1.05),
    ],
)
def test_imperfect_data_get_a_lam_near_their_best(case, limit):
    ratio, warnings = cases.over_best(case())
    assert ratio < limit and not any("cannot decide" in text for text in warnings)


@pytest.mark.parametrize("smoothing", [0.6, 1.0])
def test_sigma_is_that_of_correlated_noise(smoothing):
    case = cases.correlated("camera", fd.gaussian_psf(5), smoothing, 0.02)
    assert fd.deblur(case.image, case.psf).sigma == pytest.approx(0.02, rel=0.12)


def test_a_frame_of_mostly_noise_says_that_it_was_smoothed(rng):
    psf, scene = fd.gaussian_psf(3), np.zeros((128, 128))
    scene[tuple(rng.integers(10, 118, (2, 5)))] = 8
    with pytest.warns(fd.DeblurWarning, match="times as wide as the PSF"):
        assert fd.deblur(rng.normal(fd.blur(scene, psf), 1), psf).fwhm > 2.5 * 3


@pytest.mark.parametrize("options", WAYS.values(), ids=WAYS)
def test_passing_the_choice_back_gives_the_same_image(photograph, options):
    result = fd.Deblurrer((256, 256), photograph.psf, **options)(photograph.image)
    again = fd.Deblurrer((256, 256), photograph.psf, **options | {"boundary": result.boundary})(
        photograph.image, result.lam
    )
    assert rms(again.image - result.image) < 0.02 * result.noise_gain * result.sigma
    assert result.curve.lam[result.curve.value.argmin()] == result.lam and result.dof == pytest.approx(
        again.dof, rel=1e-3
    )
    assert result.curve.value.min() == pytest.approx(rms(result.image - photograph.truth), rel=0.35)


def test_gcv_factor_makes_the_automatic_lam_larger(photograph):
    plain, careful = (fd.deblur(photograph.image, photograph.psf, gcv_factor=factor).lam for factor in (1, 4))
    assert 1.5 < careful / plain < 2.5


def test_the_survey_reads_no_more_tiles_of_a_larger_image(rng, monkeypatch):
    counts, measure = [], periodogram.tile_periodograms
    monkeypatch.setattr(
        periodogram, "tile_periodograms", lambda *given: counts.append(given[2].size) or measure(*given)
    )
    for side in (400, 1600):
        fd.deblur(np.pad(cases.sky(400).image, (0, side - 400), "symmetric"), fd.gaussian_psf(6.5))
    assert counts[0] == counts[1] < 50


@pytest.mark.parametrize("shape", [(700,), (40, 50), (130, 70), (12, 50, 20)])
def test_survey_equals_numpys_periodogram(rng, shape):
    image = rng.normal(50, 2, shape)
    survey = ErrorModel(checked_blur(np.ones((3,) * len(shape)), shape), "laplacian").survey
    tiling, index, axes = survey._tiling, survey.bins.index, tuple(range(1, len(shape) + 1))
    tiles, window = tiling.cut(image, tiling.corners(tiling.most)), tiling.window
    tapered = (tiles - np.sum(tiles * window, axes, keepdims=True) / window.sum()) * window
    power = np.mean(np.abs(np.fft.rfftn(tapered, axes=axes)) ** 2, 0) / np.sum(window**2)
    found = survey.of_frame(Frame(image, image.min(), image.max()), Defects()).power[0]
    np.testing.assert_allclose(found, scipy.ndimage.mean(power, index, np.arange(found.size)), rtol=1e-4)
    assert np.average(found, weights=survey.bins.observed[fit.MODES]) == pytest.approx(4, rel=0.15)


def test_the_fit_recovers_a_known_model():
    model = ErrorModel(checked_blur(cases.disk(3), (256, 256)), "laplacian")
    table, evidence = model.survey.bins.observed, model.survey.of_frame(Frame(np.zeros((256, 256)), 0, 0), Defects())
    scene, noise = np.exp(9 - 1.6 * table[: fit.SLOPES].sum(0)), 0.1 + 5 * np.exp(-0.6 * table[fit.FREQUENCY])
    fitted = model.noise_model.fit(
        evidence._replace(power=(table[fit.BLUR] * scene + noise)[None], samples=np.array([1e4]))
    )
    x = fitted.parameters[0]
    found = (*x[1 : 1 + fit.SLOPES], *np.exp(x[[fit.WHITE, fit.COLOURED]]) * fitted.variance, x[fit.LENGTH])
    assert found == pytest.approx((1.6, 1.6, 1.6, 1.6, 0.1, 5, 0.6), rel=0.03)


@pytest.mark.parametrize(("fwhm", "shape"), [(3, (31,)), (2.5, (21, 21)), (12, (71, 71)), (4, (21, 21, 21))])
def test_full_width_of_a_gaussian(fwhm, shape):
    assert full_width(fd.gaussian_psf(fwhm, shape=shape)) == pytest.approx(fwhm, rel=0.01)
    assert full_width(fd.gaussian_psf((2 * fwhm, fwhm), 20)) == pytest.approx(2**0.5 * fwhm, rel=0.01)


@pytest.mark.parametrize("penalty", ["laplacian", "identity"])
@pytest.mark.parametrize("boundary", ["reflexive", "periodic", "zero"])
def test_effective_psf_equals_dense(rng, boundary, penalty):
    psf, weights, point = rng.random((4, 3)), rng.uniform(2, 4, (11, 12)), np.zeros((11, 12))
    point[5, 6] = 1
    for given in (None, weights):
        expected = Dense.of(fd.blur(point, psf, boundary), psf, boundary, penalty, given).solve(0.2)
        solver = fd.Deblurrer((11, 12), psf, boundary=boundary, penalty=penalty, weights=given)
        assert distance(solver.effective_psf(0.2), expected) < 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"boundary": "unknown", "penalty": "identity"},
        {"weights": np.full((96, 96), 400.0)},
        {"psf": 50 * fd.gaussian_psf(5), "normalize": False},
        {"psf": fd.PSFGrid([[fd.gaussian_psf(width, shape=(25, 25)) for width in (4.5, 5.5)]]), "boundary": "zero"},
    ],
    ids=["dct", "unknown", "weights", "gain", "grid"],
)
def test_fwhm_and_noise_gain_are_those_of_a_restored_source_and_restored_noise(rng, options):
    solver = fd.Deblurrer((96, 96), **{"psf": fd.gaussian_psf(5), "boundary": "reflexive"} | options)
    result = pickle.loads(pickle.dumps(solver.batch(rng.normal(size=(6, 96, 96)), 0.1)))
    profile = scipy.interpolate.CubicSpline(np.arange(96) - 48, solver.effective_psf(0.1)[:, 48])
    radius = scipy.optimize.brentq(lambda r: profile(r) - profile(0) / 2, 0, 4)
    assert result.fwhm == pytest.approx([2 * radius] * 6, rel=0.02)
    assert result.noise_gain == pytest.approx([result.image[:, 20:-20, 20:-20].std()] * 6, rel=0.06)


def test_a_method_that_stops_early_has_no_width():
    _, image, psf, _ = cases.sky(32, 3)
    solver = fd.Deblurrer(image.shape, psf, method="cgls")
    assert np.isnan([solver(image).fwhm, solver(image).noise_gain, *solver.batch([image] * 2).fwhm]).all()
    with pytest.raises(ValueError, match="no effective PSF"):
        solver.effective_psf(0.1)
