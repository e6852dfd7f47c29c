"""A sky with holes gets the noise and λ of the whole one, and maps that hide their holes or order get a warning."""

import healpy
import numpy as np
import pytest

import fastdeblur as fd

from ..dense import distance
from .skies import mask_of, observed

T, QU = slice(0, 1), slice(1, 3)


def codes(*arguments, **options):
    return [text.code for text in fd.sphere.deblur(*arguments, **options).warnings]


@pytest.mark.parametrize(
    ("kind", "snr", "rows", "most_error"),
    [
        ("one pixel", 1e3, T, 0.02),
        ("sources", 1e3, T, 0.02),
        ("galaxy", 1e3, QU, 0.04),
        ("patch", 1e3, T, 0.08),
        ("galaxy", 30, T, 0.17),
        ("patch", 1, T, 0.75),
    ],
)
def test_a_masked_sky_has_the_noise_of_the_whole_one(kind, snr, rows, most_error):
    (sky, truth, sigma), mask = observed(snr=snr), mask_of(kind)
    result = fd.sphere.deblur(np.where(mask, healpy.UNSEEN, sky[rows]), 300)
    assert result.sigma == pytest.approx(sigma, rel=0.15) and result.converged
    assert distance(result.image[:, ~mask], truth[rows, ~mask]) < most_error


@pytest.mark.may_warn("noise-free")
@pytest.mark.parametrize(("kind", "most_error"), [(None, 1e-3), ("one pixel", 1e-3), ("galaxy", 0.1)])
def test_faint_noise_is_not_taken_for_smoothed_noise(kind, most_error):
    sky, truth, sigma = observed(snr=1e6)
    seen = ~mask_of(kind) if kind else np.full(sky.shape[1], True)
    result = fd.sphere.deblur(sky[0], 300, mask=~seen)
    assert distance(result.image[seen], truth[0, seen]) < most_error
    assert result.sigma > 0.9 * sigma and (kind == "galaxy" or result.sigma < 2 * sigma)


@pytest.mark.may_warn("smoothed-noise")
def test_smoothed_noise_is_still_told_under_a_mask():
    sky = healpy.smoothing(observed(snr=0.5)[0][0], np.radians(10))
    assert codes(sky, 600, mask=mask_of("galaxy")) == ["smoothed-noise"]


@pytest.mark.may_warn("zero-patch", "clipped-patch")
@pytest.mark.parametrize("kind", ["galaxy", "sources", "patch"])
@pytest.mark.parametrize(("fill", "code"), [(0, "zero-patch"), (-999, "clipped-patch")])
def test_a_constant_in_place_of_missing_data(kind, fill, code):
    mask = mask_of(kind)
    sky = np.where(mask, fill, observed(snr=10)[0])
    assert codes(sky[0], 300, 1) == codes(sky[QU], 300, 1) == [code]
    assert not codes(sky[0], 300, 1, mask=mask)


def test_whole_numbers_and_repeated_pixels_are_no_fill(rng):
    sky = observed(snr=10)[0][0]
    for values in (rng.poisson(0.1, sky.size), np.rint(3 * sky), healpy.ud_grade(sky, 64), np.zeros(sky.size)):
        assert not codes(values, 300, 1)


@pytest.mark.may_warn("wrong-ordering")
@pytest.mark.parametrize(("nside", "snr", "kind"), [(8, 100, "one pixel"), (32, 1, "galaxy"), (128, 10, "patch")])
def test_the_wrong_order(nside, snr, kind):
    rings = np.where(mask_of(kind, nside), healpy.UNSEEN, observed(nside, snr)[0][0])
    for sky, nest in ((rings, False), (healpy.reorder(rings, r2n=True), True)):
        assert codes(sky, 9600 / nside, 30, nest=not nest, lmax=8) == ["wrong-ordering"]
        assert not codes(sky, 9600 / nside, 30, nest=nest, lmax=8)


def test_noise_and_stripes_have_no_wrong_order(rng):
    ring = healpy.pix2ring(32, np.arange(12288))
    for sky in (rng.normal(size=ring.size), rng.normal(rng.normal(size=128)[ring], 0.1)):
        assert not codes(sky, 300, 1) and not codes(healpy.reorder(sky, r2n=True), 300, 1, nest=True)


@pytest.mark.parametrize("name", ["wmap_W", "wmap_W_masked", "wmap_W_smoothed10deg"])
def test_real_maps_raise_no_false_alarm(data, name):
    sky = healpy.read_map(data / f"sphere/{name}.fits", None)
    assert not codes(sky, 180, 1) and not codes(healpy.reorder(sky, r2n=True), 180, 1, nest=True)
