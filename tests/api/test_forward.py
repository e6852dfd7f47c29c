"""The forward blur."""

import numpy as np
import pytest
import scipy.ndimage

import fastdeblur as fd
from fastdeblur import reference

from ..dense import (
    blur_matrix,
    distance,
)


@pytest.mark.parametrize(("boundary", "mode"), [("reflexive", "reflect"), ("periodic", "wrap"), ("zero", "constant")])
@pytest.mark.parametrize("psf_shape", [(3, 5), (4, 4), (1, 6)])
def test_blur_is_ndimage_convolve(rng, boundary, mode, psf_shape):
    large, wide = rng.normal(size=(401, 433)), rng.random((psf_shape[0] + 3, psf_shape[1] + 4))
    assert distance(fd.blur(large, wide, boundary), scipy.ndimage.convolve(large, wide / wide.sum(), mode=mode)) < 1e-14
    image, psf = rng.normal(size=(17, 12)), rng.random(psf_shape)
    expected = scipy.ndimage.convolve(image, psf / psf.sum(), mode=mode)
    assert distance(fd.blur(image, psf, boundary), expected) < 1e-14
    assert distance(reference.blur(image, psf, boundary), expected) < 1e-14
    assert distance(blur_matrix(image.shape, psf, boundary) @ image.ravel(), expected.ravel()) < 1e-14


def test_each_channel_may_have_its_own_psf(rng):
    image, psfs = rng.normal(size=(20, 24, 3)), rng.random((5, 3, 3))
    expected = np.dstack([fd.blur(image[..., index], psfs[..., index]) for index in range(3)])
    np.testing.assert_array_equal(fd.blur(image, psfs, channel_axis=-1), expected)
