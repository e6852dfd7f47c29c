"""Streaks and disks, against sums over finely spaced points."""

import numpy as np
import pytest

import fastdeblur as fd


def binned(rows, columns, shape):
    counts = np.histogram2d(rows, columns, [np.arange(n + 1) - n / 2 for n in shape])[0]
    return counts / len(rows)


@pytest.mark.parametrize("length", [0.3, 1, 2.5, 9, 20.4])
@pytest.mark.parametrize("angle", [0, 12, 45, 90, 135, -70, 180])
def test_a_streak_holds_the_time_spent_in_each_pixel(length, angle):
    psf, along = fd.motion_psf(length, angle), length * ((np.arange(20000) + 0.5) / 20000 - 0.5)
    expected = binned(along * np.sin(np.radians(angle)), along * np.cos(np.radians(angle)), psf.shape)
    np.testing.assert_allclose(psf, expected, atol=1e-4)
    assert psf.shape[0] % 2 == psf.shape[1] % 2 == 1 and psf[0].any() and psf[:, 0].any()


@pytest.mark.parametrize("radius", [1e-300, 0.5, 0.6, 1, 2.5, 7.3])
def test_a_disk_holds_its_area_in_each_pixel(radius):
    psf, (y, x) = fd.disk_psf(radius), np.mgrid[-1:1:1000j, -1:1:1000j]
    inside = np.hypot(y, x) < 1
    np.testing.assert_allclose(psf, binned(radius * y[inside], radius * x[inside], psf.shape), atol=0.02 * psf.max())
    assert psf.shape[0] % 2 == 1 and psf[0].any() and psf.min() >= 0 and psf.sum() == pytest.approx(1)


def test_the_angle_is_that_of_a_gaussian():
    streak = fd.motion_psf(21, 30)
    along, across = (np.sum(streak * fd.gaussian_psf((20, 2), angle, streak.shape)) for angle in (30, -30))
    assert along > 3 * across


def test_growing_into_new_pixels_is_continuous():
    np.testing.assert_allclose(fd.disk_psf(2.5 + 1e-6), np.pad(fd.disk_psf(2.5), 1), atol=1e-6)
    np.testing.assert_allclose(fd.motion_psf(5 + 1e-6, 1e-6), np.pad(fd.motion_psf(5), [(0, 0), (1, 1)]), atol=1e-6)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: fd.motion_psf(0), ValueError, "length must be finite and positive"),
        (lambda: fd.motion_psf((15, 30)), TypeError, "length must be a number"),
        (lambda: fd.motion_psf(5, np.nan), ValueError, "angle must be a finite number"),
        (lambda: fd.disk_psf(-1), ValueError, "radius must be finite and positive"),
        (lambda: fd.disk_psf("3"), TypeError, "radius must be a number"),
    ],
)
def test_bad_arguments_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
