"""What one frame has and the others lack."""

import numpy as np
import pytest

import fastdeblur as fd

from .fields import Field, rejected_of, rms

WIDTHS = [4, 2.8, 6, 3.5, 5]


def test_clean_frames_lose_no_pixel():
    assert not rejected_of(fd.combine(*Field().frames(WIDTHS), target=4)).any()


@pytest.mark.parametrize("count", [2, 5])
def test_cosmic_rays_and_dead_pixels_leave_no_trace(count):
    field = Field(area_per_star=900)
    frames, psfs = field.frames(WIDTHS[:count])
    clean, empty = fd.combine(frames, psfs, target=4), np.argwhere(field.seen(8) < 100.5)
    for frame in frames:
        rows, columns = field.rng.choice(empty, 8).T
        frame[rows, columns] += [-90, 30, 100, 300, 1e3, 1e4, 1e5, 1e6]
    found = fd.combine(frames, psfs, target=4)
    assert np.abs(found.image - clean.image).max() < 2 and np.all(rejected_of(found) >= 8)


@pytest.mark.may_warn("many-rejected")
@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("height", [6, 100, 1e4])
def test_a_satellite_trail_is_rejected(index, height):
    field = Field(side=128, area_per_star=900)
    frames, psfs = field.frames(WIDTHS)
    rows, columns = np.indices((128, 128))
    trail = np.exp(-((rows - 0.6 * columns - 20) ** 2) / 6)
    frames[index] += height * trail
    found = fd.combine(frames, psfs, target=4)
    errors = (found.image - field.seen(4))[trail > 0.5]
    assert abs(errors.mean()) < 0.3 and rms(errors) < 0.8


def test_hot_pixels_of_every_frame_need_the_automatic_mask():
    field = Field(area_per_star=900)
    frames, psfs = field.frames(WIDTHS[:3])
    row, column = np.argwhere(field.seen(8)[20:, 20:] < 100.1)[0] + 20
    for frame in frames:
        frame[row, column] += 500
    found = fd.combine(frames, psfs, target=4, mask="auto", fill=True)
    assert found.mask[row, column] and abs(found.image[row, column] - 100) < 2


def test_saturated_stars_stay_bright_under_the_automatic_mask():
    field = Field(brightest=3e4, area_per_star=900)
    frames, psfs = field.frames([4, 4.5])
    clipped = field.seen(4) > 700
    found = fd.combine(np.minimum(frames, 500), psfs, target=4, mask="auto", fill=True)
    assert clipped.any() and np.median(found.image[clipped]) > 500
