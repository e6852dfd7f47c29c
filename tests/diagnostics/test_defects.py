"""Hot pixels, saturation and filled borders are reported, and do not decide λ."""

import re

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
import scipy.optimize

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.common.frame import Frame
from fastdeblur.diagnostics.defects import DefectFinder
from fastdeblur.psf.kernel import checked_psf

from ..dense import distance
from ..surveyed import OPTION_SETS, rms, warns

FAR = np.hypot(*np.mgrid[-100:156, -77:179]) > 60  # from the hot pixel


@pytest.fixture(scope="module")
def photograph():
    return cases.the_photograph()


@pytest.mark.parametrize("options", OPTION_SETS.values(), ids=OPTION_SETS)
def test_a_hot_pixel_decides_nothing(photograph, options):
    solver, hot = fd.Deblurrer((256, 256), photograph.psf, **options), photograph.image.copy()
    hot[100, 77] = 65535
    clean = solver(photograph.image)
    with warns("hot-pixels", r"1 pixel, at \(100, 77\).*mask"):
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
    with warns("hot-pixels", f"^{places[0].size} pixels, such as"):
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
    with warns("hot-pixels", r"^1 pixel, at \(50, 51\)"):
        fd.deblur(image, psf)


def test_a_cosmic_ray(photograph):
    hit = photograph.image.copy()
    hit[np.arange(90, 130), np.arange(80, 160)[::2] // 2] += 3000
    with warns("hot-pixels", "^40 pixels.*cosmic ray"):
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
    with warns("hot-pixels", re.escape(f"1 pixel, at {place}")):
        assert fd.deblur(image, psf).lam == pytest.approx(clean.lam, rel=0.25)


def test_each_channel_and_pooled_frame_is_surveyed_without_its_defects(photograph):
    stack = np.stack([photograph.image, photograph.image.T])
    solver = fd.Deblurrer((256, 256), photograph.psf)
    clean = solver.batch(stack, pooled=True)
    stack[1, 50, 60] = 65535
    with warns("hot-pixels", r"frame 1: 1 pixel, at \(50, 60\)"):
        pooled = solver.batch(stack, pooled=True)
    with warns("hot-pixels", "channel 1: 1 pixel"):
        channels = fd.deblur(stack, photograph.psf, channel_axis=0)
    for result in (pooled, channels):
        assert result.lam == pytest.approx(clean.lam, rel=0.06) and result.sigma == pytest.approx([1, 1], rel=0.03)


@pytest.mark.parametrize(
    ("values", "lam"), [([-1.6375e30], "gcv"), ([np.finfo("f4").min, 9.96921e36], "auto"), ([1e20], 0.03)]
)
def test_fill_values_are_nan(photograph, values, lam):
    filled, holed = (photograph.image[:64, :64].astype("f4") for _ in range(2))
    filled[10 : 10 + len(values), 7], holed[10 : 10 + len(values), 7] = values, np.nan
    with warns("fill-values", r"\(10, 7\).*fill value"):
        found = fd.deblur(filled, photograph.psf, lam).image
    np.testing.assert_array_equal(found, fd.deblur(holed, photograph.psf, lam).image)


@pytest.mark.may_warn("rings")
def test_the_only_star_of_a_small_field_is_not_smeared_because_it_is_clipped(rng):
    scene, psf = np.full((96, 96), 0.1), fd.gaussian_psf(4)
    scene[57, 14] = 40
    image = rng.normal(fd.blur(scene, psf), 7e-4)
    with warns("saturated", "6 pixels"):
        result = fd.deblur(np.minimum(image, np.sort(image, None)[-6]), psf)
    assert result.fwhm < 1.25 * 4


def test_saturated_stars():
    case = cases.star_field(0, 5e4, 6)
    with warns("saturated", r"\d+ pixels, such as .* are saturated.*mask"):
        assert fd.deblur(np.minimum(case.image, 8000), case.psf).sigma == pytest.approx(500**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("level", "code", "cause"), [(0, "zero-patch", "exactly zero"), (-9999, "clipped-patch", "filled")]
)
@pytest.mark.parametrize("inside", [np.s_[20:-20, 20:-20], np.s_[150:, :120]], ids=["border", "corner"])
def test_a_mosaics_empty_border(photograph, level, code, cause, inside):
    mosaic = np.full((256, 256), float(level))
    mosaic[inside] = photograph.image[inside]
    with warns(code, f"^{np.sum(mosaic == level)} pixels.*{cause}"):
        result = fd.deblur(mosaic, photograph.psf)
    assert result.sigma == pytest.approx(1, rel=0.06)
    assert result.lam == pytest.approx(fd.deblur(photograph.image[inside], photograph.psf).lam, rel=0.35)


@pytest.mark.parametrize("rate", [0.05, 0.5, 20])
def test_photon_counts_are_no_defects(rng, rate):
    psf = fd.gaussian_psf(4)
    counts = rng.poisson(rate * fd.blur(2 * cases.photograph("camera")[100:356, 100:356], psf))
    frame = Frame(counts.astype(float), 0, counts.max())
    assert DefectFinder(counts.shape, checked_psf(psf).values).find(frame).flagged == ()
