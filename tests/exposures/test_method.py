"""``combine`` with no options: defects, the method, the rim, and the fall back to the mean."""

import numpy as np
import pytest
import scipy
import skimage
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.common import light

from .fields import SKY, Field, rms, shifts_of, stated


def scatter(values):
    return 1.4826 * np.median(np.abs(values - np.median(values)))


@pytest.mark.parametrize("step", [0, 1])
def test_fixed_hot_pixels_go_and_stars_get_a_beam_without_rings(step):
    field = Field(side=128, area_per_star=900)
    frames = np.array(field.frames([3.5, 3.8, 4.1, 4.4], [(k * step, -k * step) for k in range(4)])[0])
    hot = tuple(np.argwhere(field.seen(12)[8:-8, 8:-8] < SKY + 0.3)[::400].T + 8)
    frames[(slice(None), *hot)] += 500
    result = fd.combine(frames)
    assert result.fwhm < 2.5 and result.image.min() > SKY - 4 and np.abs(result.image[hot] - SKY).max() < 3
    window = np.outer(*[np.hanning(128)] * 2)
    assert np.sum(window * (result.image - SKY)) == pytest.approx(np.sum(window * (field.seen(2) - SKY)), rel=0.02)
    assert scatter(result.image[field.seen(8) < SKY + 0.05]) == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize("shifts", [[(0, 0)] * 3, [(0, 0), (3.4, -4.3), (4.3, -2.8)]])
def test_exposures_of_unequal_times_have_an_even_rim_and_unclipped_stars(shifts):
    field, widths, times = Field(side=160, area_per_star=900), (3.5, 3.2, 4), (5, 30, 300)
    field.fluxes[::9] *= 30
    light = [(field.seen(*pose) - SKY + 5) * time for *pose, time in zip(widths, shifts, times, strict=True)]
    frames = np.minimum(field.rng.normal(field.rng.poisson(light), 10), 60000)
    result = fd.combine(frames, [fd.gaussian_psf(width) for width in widths])
    assert stated(result, r"transparency (\S+)") == pytest.approx([1, 6, 60], rel=0.02)
    assert max(scatter(result.image[row]) for row in (0, 1, -2, -1)) < 3 * scatter(result.image[80])
    assert result.image[128:, :3].std() < 3 * scatter(result.image[80])  # a corner without stars
    y, x = np.unravel_index(light[0][12:-12, 12:-12].argmax(), (136, 136))
    star = slice(y + 2, y + 23), slice(x + 2, x + 23)
    assert result.image[star].sum() == pytest.approx(light[0][star].sum(), rel=0.02)


@pytest.mark.may_warn("not-restored")
def test_frames_without_a_psf_give_their_aligned_clipped_mean(rng):
    scene = scipy.ndimage.gaussian_filter(rng.normal(0, 300, (160, 160)), 4)
    shifts = np.array([(0, 0), (2.5, -6), (-4, 3.25), (1, 1)])
    frames = [rng.normal(scipy.ndimage.shift(scene, shift)[16:-16, 16:-16]) for shift in shifts]
    frames[2][60, 40:44] += 900
    result = fd.combine(frames, kind="sky")
    assert result.method == "mean" and [each.code for each in result.warnings] == ["not-restored"]
    assert np.abs(shifts_of(result) - shifts).max() < 0.05
    error = result.image - scene[16:-16, 16:-16]
    assert rms(error) < 0.55 and np.abs(error).max() < 5


@pytest.mark.may_warn("frame-unaligned")
def test_a_faint_frame_borrows_the_psf_of_a_deep_one():
    field = Field(side=128, area_per_star=900)
    frames = [field.rng.normal(field.seen(4), noise) for noise in (1, 60, 60)]
    result = fd.combine(frames, kind="sky")
    assert result.fwhm < 2.5 and "borrowed from another frame" in result.reasons[1]


def test_rows_with_offsets_of_their_own_do_not_hold_the_shift():
    field, shifts = Field(side=192, brightest=1000, area_per_star=1500), [(0, 0), (3, -7), (-5.5, 4)]
    frames, psfs = field.frames([6, 6, 6], shifts)
    rows = scipy.ndimage.gaussian_filter1d(field.rng.normal(0, 4, 192), 2)[:, None]
    assert np.abs(shifts_of(fd.combine(frames + rows, psfs, target=6)) - shifts).max() < 0.25


def test_a_burst_of_colour_arrays_is_combined_in_the_light_that_was_blurred(rng):
    truth = skimage.data.astronaut()[40:200, 140:300]
    psfs = [fd.motion_psf(9, angle) for angle in (0, 60, 120)]
    blurred = [np.dstack([fd.blur(each, psf) for each in np.moveaxis(light.decoded(truth), -1, 0)]) for psf in psfs]
    frames = [rng.normal(light.to_encoded(each, 255), 1).clip(0, 254).round().astype(np.uint8) for each in blurred]
    found, stored = (fd.combine(frames, psfs, channel_axis=-1, **kept).image for kept in ({}, {"light": "encoded"}))
    assert rms(found - truth) < 0.8 * rms(stored - truth)


@pytest.mark.may_warn("not-restored", "frame-unaligned")
def test_faint_defocused_exposures_of_a_cluster_are_aligned(data):
    frames = [fits.getdata(path)[270:780, 400:910] for path in sorted((data / "fits/m13_night").iterdir())]
    result = fd.combine(frames, kind="sky")
    assert result.method == "mean"
    assert np.abs(shifts_of(result) - [(0, 0), (1, -12), (3, -25), (3, -35), (3, -46)]).max() < 1


def test_a_burst_that_software_blurred_stays_in_its_stored_values(rng):
    truth, psf = skimage.data.coffee()[50:250, 200:400], fd.gaussian_psf(3)
    blurred = fd.blur(truth.astype(float), psf, channel_axis=-1)
    frames = rng.normal(blurred, 2, (3, *truth.shape)).clip(0, 255).round().astype(np.uint8)
    result = fd.combine(frames, [psf] * 3)
    assert result.method == "adaptive" and rms(result.image - truth) < 0.7 * rms(frames.mean(0) - truth)


@pytest.mark.may_warn("mostly-noise", "frame-unaligned")
def test_an_empty_channel_beside_one_with_stars(rng):
    stars = Field(side=64, area_per_star=900).frames([4, 4])[0]
    result = fd.combine([[rng.normal(SKY, 1, (64, 64)), each] for each in stars], fd.gaussian_psf(4), channel_axis=0)
    assert result.fwhm[1] < 2.5 and np.abs(result.image[0] - SKY).max() < 4


@pytest.mark.may_warn("rings")
def test_a_named_penalty_keeps_the_result_linear():
    assert fd.combine(*Field(side=48).frames([3, 4]), penalty="laplacian").method == "cg"


def test_a_saturated_star_that_the_shortest_exposure_misses_is_no_hole():
    field, shifts = Field(area_per_star=900), [(0, 0), (0, 0), (0, 25)]
    field.places[:, :2], field.fluxes[:2] = [[40, 60], [85, 30]], 2e5
    frames, psfs = field.frames([4, 4, 4], shifts)
    result = fd.combine(np.minimum(frames * np.array([1, 1, 0.8])[:, None, None], 5000), psfs)
    assert np.isfinite(result.image).all() and result.image[40, 85] > 4000


def test_a_star_that_saturates_every_frame_stays_as_it_is():
    field = Field(area_per_star=900)
    field.places[:, 0], field.fluxes[0] = (48, 48), 1e6
    frames, psfs = field.frames([3, 3], [(0, 0), (1.5, -2.5)])
    result, star = fd.combine(np.minimum(frames, 4000), psfs).image, np.s_[38:59, 38:59]
    assert result[star].min() > SKY - 5 and result[star].sum() == pytest.approx(
        frames[0].clip(max=4000)[star].sum(), 0.03
    )
