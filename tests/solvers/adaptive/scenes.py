"""What the tests of the adaptive penalty share."""

import functools

import numpy as np

import fastdeblur as fd
from benchmarks import cases

adaptive = functools.partial(fd.deblur, penalty="adaptive")


@functools.cache
def photograph(noise=0.01):
    return cases.crop("camera", fd.gaussian_psf(3), noise, 128)


def decibels(before, after, truth):
    """How much closer to the truth ``after`` is, in the pixels that are not NaN."""
    return 10 * np.log10(np.nanmean((before - truth) ** 2) / np.nanmean((after - truth) ** 2))


def gain(truth, image, psf, center=None, **options):
    """Over the linear result with the same options."""
    linear, refined = (solve(image, psf, center=center, **options).image for solve in (fd.deblur, adaptive))
    np.testing.assert_array_equal(np.isnan(refined), np.isnan(linear))
    return decibels(linear, refined, truth)
