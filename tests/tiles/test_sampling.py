"""An image that is larger than its sample gets the decision and the warnings of the whole."""

import warnings

import numpy as np
import pytest
import scipy.ndimage

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.tiles import sampling

SHAPE, PSF = (700, 900), fd.gaussian_psf(5)


@pytest.fixture(autouse=True)
def a_small_sample(monkeypatch):
    monkeypatch.setitem(sampling.SAMPLE_SIDE, 2, 512)


def photograph(name="Gaussian, 1% noise"):
    return cases.real_image(name, 900)[0][:700]


def blurred(boundary):
    rng = np.random.default_rng(3)
    return rng.normal(fd.blur(fd.cmb.exponential_sky(SHAPE, rng=rng), PSF, boundary), 0.01)


def spoilt():
    image = photograph()
    image[[90, 401, 650], [620, 33, 850]] = 40, 90, 60
    image[300:320, 500:530] = 0
    image[[10, 600], [300, 700]] = -1.6e30
    return image


def both(image, **options):
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always", fd.DeblurWarning)
        return fd.deblur_tiled(image, PSF, tile=256, **options), fd.deblur(image, PSF, **options)


@pytest.mark.parametrize(
    ("make", "options", "boundary", "codes"),
    [
        (photograph, {}, "unknown", []),
        (photograph, {"boundary": "periodic"}, "periodic", ["wrong-boundary"]),
        (photograph, {"target": 4.5}, "unknown", []),
        (photograph, {"weights": np.linspace(50, 90, 900) * np.ones((700, 1))}, "unknown", []),
        (lambda: photograph("1% NaN"), {}, "unknown", []),
        (lambda: blurred("reflexive"), {}, "reflexive", []),
        (lambda: blurred("reflexive"), {"lam": "gcv"}, "reflexive", []),
        (lambda: blurred("periodic"), {"boundary": "periodic"}, "periodic", []),
    ],
)
def test_the_decision(make, options, boundary, codes):
    tiled, whole = both(make(), **options)
    assert tiled.boundary == whole.boundary == boundary
    assert [text.code for text in tiled.warnings] == [text.code for text in whole.warnings] == codes
    assert (tiled.lam, tiled.dof) == pytest.approx((whole.lam, whole.dof), rel=0.05)


def test_defects_add_up_over_the_tiles():
    tiled, whole = both(spoilt())
    assert sorted(text.code for text in whole.warnings) == ["fill-values", "hot-pixels", "zero-patch"]
    assert set(tiled.warnings) == set(whole.warnings)


@pytest.mark.parametrize("options", [{"nonnegative": True}, {"poisson": True}, {"penalty": "tv"}], ids=str)
def test_a_non_linear_lam(options):
    truth = np.tile(cases.counts("galaxies", 30).truth, (3, 3))[:600]
    image = np.random.default_rng(0).poisson(fd.blur(truth, PSF))
    tiled, whole = both(image, **options)
    assert tiled.lam == pytest.approx(whole.lam, rel=0.3)
    assert np.linalg.norm(tiled.image - truth) < 1.05 * np.linalg.norm(whole.image - truth)


def a_line(monkeypatch):
    """With its PSF. It is ten times as long as its sample, and has noise of 0.1."""
    monkeypatch.setitem(sampling.SAMPLE_SIDE, 1, 4096)
    rng, psf = np.random.default_rng(0), fd.gaussian_psf(5, shape=(21,))
    return rng.normal(fd.blur(scipy.ndimage.gaussian_filter1d(rng.normal(size=40_000), 3), psf), 0.1), psf


@pytest.mark.parametrize("boundary", ["reflexive", "unknown"])
def test_the_fades_of_the_sample_do_not_lower_its_noise(monkeypatch, boundary):
    line, psf = a_line(monkeypatch)
    options = {"lam": "discrepancy", "sigma": 0.1, "boundary": boundary}
    tiled, whole = fd.deblur_tiled(line, psf, tile=8000, **options), fd.deblur(line, psf, **options)
    assert tiled.lam == pytest.approx(whole.lam, rel=0.15) and tiled.sigma == pytest.approx(whole.sigma, rel=0.02)


@pytest.mark.parametrize("lam", [0.3, "gcv", "auto"])
def test_fill_values_that_cover_whole_tiles_and_patches(monkeypatch, lam):
    line, psf = a_line(monkeypatch)
    line[:18_000] = -1.6375e30
    with pytest.warns(fd.DeblurWarning, match=r"18000 pixels, such as \(0,\), with the fill value"):
        tiled = fd.deblur_tiled(line, psf, lam, tile=4000)
    holed = fd.deblur_tiled(np.where(line < -1e30, np.nan, line), psf, lam, tile=4000)
    assert tiled.lam == holed.lam and np.array_equal(tiled.image, holed.image, equal_nan=True)


def test_data_that_every_sample_misses_are_found(monkeypatch):
    monkeypatch.setitem(sampling.SAMPLE_SIDE, 1, 4096)
    line = np.full(1 << 20, np.nan)
    with pytest.raises(ValueError, match="no usable pixel"):
        fd.deblur_tiled(line, [1, 2, 1], 0.1)
    line[4100:4200] = 7
    restored = fd.deblur_tiled(line, [1, 2, 1], 0.01, tile=4096, penalty="identity").image
    assert np.array_equal(np.isnan(restored), np.isnan(line)) and restored[4150] == pytest.approx(7, rel=0.01)
