"""``match`` and ``cmb.separate``, on patches and on the sphere."""

import healpy
import numpy as np
import pytest
from scipy import ndimage

import fastdeblur as fd
from benchmarks import bands
from fastdeblur.sphere.pixelisation import pixel_window

from ..exposures.fields import Field, rms

NSIDE, WIDTHS = 32, [600, 480, 400]


def point(psf, side=96):
    scene = np.zeros((side, side))
    scene[side // 2, side // 2] = 1
    return fd.blur(scene, psf)


@pytest.mark.parametrize("target", ["auto", 28 / 3.5])
def test_the_responses_agree_wherever_the_target_passes_anything(target):
    psfs = [fd.gaussian_psf(33 / 3.5, shape=(61, 61)), fd.moffat_psf((5, 3), 2.5, 30), fd.airy_psf(3)]
    found = fd.match([point(psf) for psf in psfs], psfs, target)
    wanted = np.abs(np.fft.rfft2(point(fd.gaussian_psf(found[-1].fwhm if target == "auto" else target))))
    first, *others = (np.fft.rfft2(each.image)[wanted > 0.011] for each in found)
    assert all(np.abs(each / first - 1).max() < 0.01 for each in others) and abs(first[0] - 1) < 1e-3
    assert target != "auto" or (found[0].fwhm < 33 / 3.5 and 1.9 < found[0].noise_gain <= 2.01)


def test_a_band_that_cannot_reach_the_target_is_named():
    psfs = [fd.gaussian_psf(3), fd.gaussian_psf(8)]
    with pytest.warns(fd.DeblurWarning, match="band 1 cannot reach the target: its response falls short") as caught:
        fd.match([point(psf) for psf in psfs], psfs, 4)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_variances_and_the_noise_spectrum_are_those_of_the_result(rng):
    variance, psf = np.where(np.arange(192) < 96, 1.0, 9.0) * np.ones((192, 1)), fd.gaussian_psf(3)
    (band,) = fd.match([rng.normal(0, variance**0.5)], [psf], 4, variances=[variance])
    for half in np.s_[:, :90], np.s_[:, 102:]:
        assert rms(band.image[half]) == pytest.approx(band.variance[half].mean() ** 0.5, rel=0.06)
    expected = 5 * np.exp(-((2 * np.pi / 2.3548 * band.frequency) ** 2) * (4**2 - 3**2))
    assert band.noise_spectrum == pytest.approx(expected, rel=0.03, abs=0.03)


def test_stars_give_the_psfs_and_a_hole_stays():
    field = Field(side=128, brightest=3e4, area_per_star=900)
    images = field.frames([3, 5])[0]
    images[0][:30, :30] = np.nan
    first, second = fd.match(images, target=5)
    assert np.isnan(first.image[:30, :30]).all() and rms((first.image - second.image)[40:-8, 40:-8]) < 2


def test_common_resolution_gives_equal_responses(rng):
    maps = [point(fd.gaussian_psf(width / 3.5)) + rng.normal(0, 1e-9, (96, 96)) for width in (33, 10)]
    wide, narrow = (np.abs(np.fft.rfft2(each))[0, [7, 9]] for each in fd.cmb.common_resolution(maps, (33, 10), 28))
    assert wide == pytest.approx(narrow, rel=0.01)


def test_the_pixel_window_is_that_of_averaging_over_pixels():
    lmax, rng, measured = 64, np.random.default_rng(0), 0
    for _ in range(4):
        coefficients = np.exp(2j * np.pi * rng.random(healpy.Alm.getsize(lmax)))
        coefficients[: lmax + 1] = np.sign(coefficients[: lmax + 1].real)
        averaged = healpy.map2alm(healpy.ud_grade(healpy.alm2map(coefficients, 512), NSIDE), lmax, iter=5)
        measured += healpy.alm2cl(averaged, coefficients) / healpy.alm2cl(coefficients) / 4
    assert measured == pytest.approx(pixel_window(NSIDE, lmax), abs=0.006)


def sky_of(coefficients, fwhm, nside):
    """Each pixel is the mean of the sky over it."""
    fine = healpy.alm2map(coefficients.squeeze(), 256, fwhm=np.radians(fwhm / 60), pol=len(coefficients) == 3)
    return healpy.ud_grade(fine, nside)


def drawn(seed, count=1, slope=-1.0):
    np.random.seed(seed)  # noqa: NPY002 - healpy takes no generator
    return np.array([healpy.synalm((np.arange(97) + 5.0) ** slope, 96) for _ in range(count)])


@pytest.mark.parametrize("count", [1, 3])
def test_skies_of_two_nsides_go_to_the_first_with_its_pixel_window(count):
    coefficients = drawn(0, count)
    maps = [sky_of(coefficients, 500, NSIDE), sky_of(coefficients, 200, 64)]
    found = fd.match([healpy.reorder(each, r2n=True) for each in maps], [500, 200], 480, nest=True)
    expected = healpy.reorder(sky_of(coefficients, 480, NSIDE), r2n=True)
    assert all(rms(each.image - expected) < 0.01 * rms(expected) for each in found)
    assert np.atleast_2d(found[1].beam)[0, :50] == pytest.approx(healpy.gauss_beam(np.radians(8), 49), rel=0.01)


def test_a_skys_variance_and_holes_are_carried_over(rng):
    height = healpy.pix2vec(64, np.arange(12 * 64**2))[2]
    variance = np.where(height > 0, 1.0, 16.0)
    noise = np.where(np.abs(height - 0.8) < 0.03, healpy.UNSEEN, rng.normal(0, variance**0.5))
    _, band = fd.match([np.zeros(12 * NSIDE**2), noise], [400, 200], 400, variances=[1, variance])
    height = healpy.pix2vec(NSIDE, np.arange(band.image.size))[2]
    assert np.all(band.image[np.abs(height - 0.8) < 0.02] == healpy.UNSEEN)
    for zone in (height > 0.1) & (height < 0.7), height < -0.1:
        assert rms(band.image[zone]) == pytest.approx(band.variance[zone].mean() ** 0.5, rel=0.08)


def test_the_cmb_has_less_error_than_after_smoothing_to_the_widest_beam():
    assert bands.error_over_smoothing() < 0.88


def test_a_mask_keeps_a_bright_source_out_and_response_picks_a_component():
    cmb, maps = bands.patches(160, noise=0.1)
    truth, mask = bands.seen(cmb, bands.PSFS[1]), np.hypot(*np.mgrid[-80:80, -80:80]) < 20
    clean = fd.cmb.separate(maps, bands.PSFS, target=23 / 3.5)
    masked = fd.cmb.separate([np.where(mask, 50, each) for each in maps], bands.PSFS, target=23 / 3.5, mask=mask)
    assert np.isnan(masked.image[mask]).all() and np.std((masked.image - truth)[~mask]) < 1.2 * np.std(
        clean.image - truth
    )
    sizes = bands.foreground_sizes()[0]
    other = fd.cmb.separate(maps, bands.PSFS, response=sizes, target=10)
    assert (sizes @ other.weights)[:30] == pytest.approx(1) and abs(
        np.corrcoef(other.image.ravel(), truth.ravel())[0, 1]
    ) < 0.3


@pytest.mark.parametrize("is_masked", [False, True])
def test_a_foreground_is_taken_out_of_a_whole_sky(rng, is_masked):
    cmb, dust = drawn(1), drawn(2, slope=-2.0) * 8
    maps = [
        rng.normal(sky_of(cmb + size * dust, width, nside), 0.01)
        for size, width, nside in zip((0.2, 1, 3), WIDTHS, (NSIDE, 64, NSIDE), strict=True)
    ]
    if is_masked:
        maps[1][np.abs(healpy.pix2vec(64, np.arange(maps[1].size))[2]) < 0.1] = np.nan
    found, truth = fd.cmb.separate(maps, WIDTHS, target=500), sky_of(cmb, 500, NSIDE)
    errors, is_far = found.image - truth, np.abs(healpy.pix2vec(NSIDE, np.arange(truth.size))[2]) > 0.25 * is_masked
    assert np.nanstd(errors) < 0.12 * truth.std()  # most of it lies within a beam of the mask
    assert np.std(errors[is_far]) < 0.08 * truth.std() and np.isnan(found.image).any() == is_masked
    assert found.weights[:, :60].sum(0) == pytest.approx(1) and found.fwhm == pytest.approx(500, rel=0.01)


@pytest.mark.parametrize(
    ("maps", "options", "text"),
    [
        ([np.ones((32, 32))], {}, "at least two bands"),
        ([np.ones((32, 32)), np.ones((32, 30))], {}, r"band 1 has shape \(32, 30\)"),
        ([np.ones((32, 32))] * 2, {"response": [1]}, "a number for each of the 2 bands"),
        ([np.ones((32, 32)), np.full((32, 32), np.nan)], {}, "band 1: it has no usable pixel"),
        ([np.ones((3, 4))] * 2, {}, "band 0 is under two of its beams wide"),
        ([np.ones((4, 32, 32))] * 2, {}, "neither an image nor a HEALPix map"),
    ],
)
def test_bad_input_is_named(maps, options, text):
    with pytest.raises(ValueError, match=text):
        fd.cmb.separate(maps, [fd.gaussian_psf(3)] * len(maps), **options)


@pytest.mark.parametrize(
    "smooth", [lambda *a: fd.match(*([each] for each in a), 12)[0], lambda *a: fd.deblur(*a, target=12)]
)
def test_a_wide_target_does_not_continue_the_noise_past_edges_and_gaps(rng, smooth):
    noise = rng.normal(size=(160, 160))
    noise[:, -6:] = np.nan
    found = smooth(noise, fd.moffat_psf((3.5, 2.5), 3, 30)).image
    assert np.isnan(found[:, -6:]).all() and np.nanmax(np.abs(found)) < 9 * found[20:-20, 20:-26].std()


def test_a_bad_pixel_on_a_star_is_filled_in():
    star, psf = point(fd.gaussian_psf(4)), fd.gaussian_psf(4)
    star[48, 48] = np.nan
    (band,) = fd.match([star], [psf], 6)
    assert band.image.sum() == pytest.approx(1, abs=0.005) and np.isfinite(band.variance).all()


def test_the_variance_holds_for_resampled_noise_and_at_the_edges(rng):
    draws = ndimage.gaussian_filter(rng.normal(size=(12, 136, 136)), (0, 0.8, 0.8))[:, 4:-4, 4:-4]
    found = fd.match(draws, [fd.gaussian_psf(4)] * 12, 7)
    ratios = np.array([each.image / each.variance**0.5 for each in found])
    assert rms(ratios) == pytest.approx(1, abs=0.15) and rms(ratios[:, [0, -1]]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("psf", [np.ones((5, 5)), np.ones((1, 15)), fd.airy_psf(4)])
def test_the_automatic_target_ends_before_a_zero_of_the_spectrum(psf):
    psfs = [psf, fd.gaussian_psf(2)]
    first, second = (np.fft.rfft2(each.image) for each in fd.match([point(each, 400) for each in psfs], psfs))
    assert np.abs(first[np.abs(second) > 0.01] / second[np.abs(second) > 0.01] - 1).max() < 0.01


def test_a_wider_polarisation_beam_widens_the_target(rng):
    maps, narrow, wide = rng.normal(size=(3, 12288)), *(healpy.gauss_beam(np.radians(each), 96) for each in (4, 8))
    first, second = fd.match([maps, maps], [np.transpose([narrow, wide]), narrow])
    assert first.fwhm == pytest.approx(second.fwhm, rel=0.01) and first.noise_gain.max() < 2.01


def test_chance_adds_little_where_there_is_nothing_to_remove(rng):
    sky, psfs = fd.cmb.gaussian_sky((280, 280), rng=1), [fd.gaussian_psf(5), fd.gaussian_psf(3)]
    maps = [rng.normal(bands.seen(sky, psf), 1e-3 * sky.std()) for psf in psfs]
    errors = fd.cmb.separate(maps, psfs, target=7).image - bands.seen(sky, fd.gaussian_psf(7))
    assert errors[10:-10, 10:-10].std() < 0.01 * sky.std()


@pytest.mark.parametrize("scale", [1.0, 1e-20])
def test_a_masked_skys_noise_and_spectrum(rng, scale):
    cmb, widths = drawn(3), (450, 400)
    maps = [(scale * rng.normal(sky_of(cmb, each, NSIDE), 0.1)).astype(np.float32) for each in widths]
    mask = np.abs(healpy.pix2vec(NSIDE, np.arange(12288))[2]) < 0.3
    whole, cut = (fd.cmb.separate(maps, widths, target=500, mask=each) for each in (None, mask))
    assert cut.sigma / scale == pytest.approx(0.1, rel=0.1)
    assert np.mean((cut.spectrum / whole.spectrum)[2:50].reshape(3, -1), 1) == pytest.approx(1, rel=0.25)


def test_detail_that_a_wide_target_removes_is_not_taken_for_noise(rng):
    (band,) = fd.match([rng.normal(sky_of(drawn(4), 150, 64), 0.05)], [150], 1500)
    assert band.sigma == pytest.approx(0.05, rel=0.1)
