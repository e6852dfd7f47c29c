"""Shifts, rotations, skies and transparencies; and frames that do not belong."""

import sys

import numpy as np
import pytest
import scipy
from astropy.nddata import CCDData
from astropy.wcs import WCS

import fastdeblur as fd

from .fields import SKY, Field, rms, shifts_of, stated


def world(shift=(0, 0), degrees=0.0, scale=1.0, side=96):
    """The WCS of ``Field.seen``."""
    wcs, angle = WCS(naxis=2), np.radians(degrees)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150, 2]
    wcs.wcs.crpix = (side + 1) / 2 + np.array(shift[::-1])
    wcs.wcs.cd = np.array([[-np.cos(angle), -np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) / (3600 * scale)
    return wcs


@pytest.mark.may_warn("hot-pixels")
def test_faint_frames_that_drift_are_not_held_by_hot_pixels():
    field, shifts = Field(side=192, brightest=250), [(0, 0), (50.4, -49.7), (-31.2, 12.5), (1.3, -0.6)]
    frames, psfs = field.frames([3.5, 3, 4, 3.5], shifts)
    hot = np.zeros((192, 192))
    hot[tuple(field.rng.integers(0, 192, (2, 200)))] = 3 * 300 ** field.rng.random(200)
    assert np.abs(shifts_of(fd.combine([frame + hot for frame in frames], psfs, target=4)) - shifts).max() < 0.1


def test_a_shift_is_that_of_the_psfs_centre(rng):
    scene, psfs = fd.cmb.exponential_sky((128, 128), rng=rng), [fd.motion_psf(9, 20), np.triu(np.ones((7, 7)))]
    moved = np.fft.ifft2(scipy.ndimage.fourier_shift(np.fft.fft2(scene), (4.3, -7.6))).real
    frames = [
        rng.normal(fd.blur(each, psf)[16:-16, 16:-16], 0.02) for each, psf in zip((scene, moved), psfs, strict=True)
    ]
    assert np.abs(shifts_of(fd.combine(frames, psfs))[1] - (4.3, -7.6)).max() < 0.05


@pytest.mark.parametrize("align", [True, False])
def test_noise_sky_and_transparency_are_measured(align):
    field, widths, truths = Field(), [3, 5, 4], np.array([[1, 1, 0], [2, 0.6, 35], [0.7, 1.3, -20]])
    frames = [
        field.rng.normal(t * field.seen(width) + sky, s) for width, (s, t, sky) in zip(widths, truths, strict=True)
    ]
    found = fd.combine(frames, list(map(fd.gaussian_psf, widths)), align=align, target=4)
    measured = stated(found, r"noise (\S+), transparency (\S+) and (\S+) in")
    assert np.allclose(measured[:, 0], truths[:, 0], 0.1) and np.allclose(measured[:, 1:], truths[:, 1:], 0.02, 1e-3)
    assert rms(found.image - field.seen(4)) < 0.5


def test_given_skies_are_used():
    frames, psfs = Field().frames([3, 4])
    found = fd.combine([frames[0], frames[1] + 7], psfs, background=[SKY, SKY + 7.5], target=4)
    assert stated(found, r"and (\S+) in its sky").tolist() == [0, 7.5]


def test_psfs_are_measured_where_they_are_not_given():
    field = Field(side=128, area_per_star=900)
    frames, psfs = field.frames([3, 4.5], [(0, 0), (3.4, -2.2)])
    found = fd.combine(frames, [psfs[0], None], target=4)
    assert "given" in found.reasons[0] and "measured on" in found.reasons[1]
    assert np.allclose(stated(found, r"FWHM of (\S+)"), [3, 4.5], 0.03) and rms(found.image - field.seen(4)) < 0.7


@pytest.mark.parametrize(("index", "kind"), [(2, "other"), (0, "other"), (1, "cloud"), (0, "cloud"), (0, "nan")])
def test_a_frame_that_does_not_belong_is_named_and_left_out(index, kind):
    field = Field()
    frames, psfs = field.frames([4, 3, 5])
    stranger = {"other": Field(1).seen(4), "cloud": np.full((96, 96), SKY), "nan": np.full((96, 96), np.nan)}[kind]
    given = [*frames[:index], field.rng.normal(stranger), *frames[index:]]
    with pytest.warns(fd.DeblurWarning, match=f"frame {index} was left out") as caught:
        found = fd.combine(given, [*psfs[:index], psfs[0], *psfs[index:]], target=4)
    assert [each.message.code for each in caught] == ["frame-left-out"]
    assert np.array_equal(found.image, fd.combine(frames, psfs, target=4).image)


@pytest.mark.may_warn("many-rejected")
def test_frames_that_cannot_be_aligned_are_named(rng):
    with pytest.warns(fd.DeblurWarning, match="frame 1: its shift could not be measured"):
        fd.combine(rng.normal(size=(2, 48, 48)), fd.gaussian_psf(3), target=4)
    with pytest.warns(fd.DeblurWarning, match=r"frame 1: it lies 5.0 pixels from frame 0"):
        fd.combine(*Field().frames([3, 3], [(0, 0), (3, 4)]), 1.0, align=False, boundary="reflexive", max_iterations=99)


@pytest.mark.parametrize(("degrees", "scale", "words"), [(1, 1, "its pixels"), (35, 1.1, "astroalign")])
def test_a_rotated_frame_is_resampled(degrees, scale, words):
    field = Field(side=128)
    frames, psfs = field.frames([4, 3.5])
    frames[1] = field.rng.normal(field.seen(3.5, (2, -3), degrees, scale))
    found = fd.combine(frames, psfs, target=4)
    assert words in found.reasons[1] and "resampled" in found.reasons[1]
    assert np.allclose(stated(found, r"by (\S+) deg and scaled by (\S+)"), (degrees, scale), atol=0.05)
    assert rms(found.image - field.seen(4)) < 0.8


def test_without_astroalign_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "astroalign", None)
    field = Field()
    with pytest.warns(fd.DeblurWarning, match=r"frame 1 was left out.*fastdeblur\[align\]"):
        fd.combine([field.rng.normal(field.seen(4, degrees=by)) for by in (0, 40)], fd.gaussian_psf(4), target=4)


@pytest.mark.may_warn("frame-cropped")
def test_the_wcs_gives_shifts_and_rotations_unless_the_pixels_contradict_it():
    field, poses = Field(), [((0, 0), 0, 1), ((60.25, -5.5), 0, 1), ((3, 4), 50, 1.2), ((7, 7), 0, 1)]
    worlds = [world(*pose) for pose in poses[:3]] + [world((5, 7))]
    frames = [
        CCDData(field.rng.normal(field.seen(4, *p)), unit="adu", wcs=w) for p, w in zip(poses, worlds, strict=True)
    ]
    found = fd.combine(frames, fd.gaussian_psf(4), target=4)
    assert np.abs(shifts_of(found) - [pose[0] for pose in poses]).max() < 0.05
    assert "from its WCS" in found.reasons[1] and "reproject" in found.reasons[2] and "WCS puts it" in found.reasons[3]
    assert rms(found.image - field.seen(4)) < 0.6


@pytest.mark.may_warn("frame-left-out", "background-too-high")
@pytest.mark.parametrize("options", [{"nonnegative": True}, {"penalty": "multiscale"}])
def test_the_bound_is_the_given_sky_of_the_first_frame_that_is_used(options):
    frames, psfs = Field(side=48).frames([3, 4])
    options = options | {"target": 4, "normalize": False}
    expected = fd.combine(frames, psfs, background=SKY, **options).image
    frames, psfs = [np.full((48, 48), np.nan), *2 * np.array(frames)], [psfs[0], *(2 * psf for psf in psfs)]
    found = fd.combine(frames, psfs, background=[900, 2 * SKY, 2 * SKY], **options)
    assert rms(found.image - expected) < 0.01


@pytest.mark.may_warn("frame-cropped")
@pytest.mark.parametrize("error", [2, 2.6, 3.5, 5])
def test_a_wcs_that_is_a_few_pixels_off_is_corrected(error):
    field, shifts = Field(brightest=60000.0), [(0, 0), (-5.5, 3.2), (8.1, 7.7), (-3.4, -9.2), (11.5, 1.4)]
    frames, psfs = field.frames([3.5, 4.5, 6, 3.2, 5], shifts)
    worlds = [world((y, x + error * (index > 0))) for index, (y, x) in enumerate(shifts)]
    frames = [CCDData(frame, unit="adu", wcs=wcs) for frame, wcs in zip(frames, worlds, strict=True)]
    assert np.abs(shifts_of(fd.combine(frames, psfs, target=4)) - shifts).max() < 0.05


@pytest.mark.may_warn("frame-cropped")
def test_a_wcs_places_frames_of_other_shapes_and_says_what_is_left_out():
    field = Field()
    whole = [CCDData(field.rng.normal(field.seen(4, by)), unit="adu", wcs=world(by)) for by in ((0, 0), (2.25, 40.5))]
    found = fd.combine([whole[0][:80, :90], whole[1][10:, 4:], whole[0][3:70, 5:]], fd.gaussian_psf(4), target=4)
    assert np.abs(shifts_of(found) - [(0, 0), (-7.75, 36.5), (-3, -5)]).max() < 0.05
    assert rms(found.image - field.seen(4)[:80, :90]) < 0.6
    assert [str(each)[:27] for each in found.warnings] == ["frame 1: 50% of it lies out"]


@pytest.mark.may_warn("frame-cropped")
@pytest.mark.parametrize(("unit", "factor"), [("MJy/sr", 1.5**2), ("Jy", 1)])
def test_only_a_flux_is_scaled_by_the_area_of_the_pixels(unit, factor):
    field = Field()
    finer = CCDData(field.rng.normal(factor * field.seen(6, scale=1.5)), unit=unit, wcs=world((0, 0), 0, 1.5))
    frames = [CCDData(field.rng.normal(field.seen(4)), unit=unit, wcs=world((0, 0))), finer]
    found = fd.combine(frames, [fd.gaussian_psf(4), fd.gaussian_psf(6)], target=4)
    assert stated(found, r"transparency (\S+)") == pytest.approx([1, 1], abs=0.02)
