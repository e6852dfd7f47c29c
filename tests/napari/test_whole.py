"""Restoring whole layers, without napari."""

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.common import light
from fastdeblur.napari import layers, whole
from fastdeblur.napari.frames import Frames
from fastdeblur.napari.preview import LiveFilter
from fastdeblur.napari.psfs import FromLayer, FromOptics
from fastdeblur.napari.tasks import Progress, Task

from . import scenes
from .scenes import PSF


def filtered(frames, psf, lam, **options):
    return whole.deblur(LiveFilter(frames, psf, 1.0, options), lam, Progress())


def finished(work, *arguments):
    task = Task(lambda progress: work(*arguments, progress))
    task.wait()
    return task


def test_it_is_restore_with_the_origin_of_the_psf():
    image = scenes.texture()
    restored = whole.restore(Frames(image), FromLayer("beads", PSF[None]), Progress())
    np.testing.assert_array_equal(restored.data, fd.restore(image, PSF).image)
    assert restored.reasons[0].startswith("The PSF: the layer “beads”.")
    assert not any("--" in reason for reason in restored.reasons)


def test_a_picture_is_restored_in_linear_light_and_keeps_its_type_and_alpha(rng):
    colours = scenes.photograph()
    image = np.dstack([colours, rng.integers(0, 256, colours.shape[:2], np.uint8)])
    restored = filtered(Frames(image, rgb=True, is_picture=True), PSF, 0.1, channel_axis=-1, light="linear")
    expected = light.to_encoded(fd.deblur(light.to_linear(colours, 255), PSF, 0.1, channel_axis=-1).image, 255)
    assert restored.data.dtype == np.uint8
    np.testing.assert_allclose(restored.data[..., :3], expected.clip(0, 255), atol=0.501)
    np.testing.assert_array_equal(restored.data[..., 3], image[..., 3])


def test_the_depth_may_lie_before_the_channels(rng):
    psf, data = np.ones((3, 3, 3)), rng.normal(size=(2, 8, 2, 16, 16)).cumsum(-1)
    restored = filtered(Frames(data, depth=1), psf, 0.5)
    np.testing.assert_array_equal(restored.data[1, :, 0], fd.deblur(data[1, :, 0], psf, 0.5).image)
    assert "The 4 frames were restored one by one." in restored.reasons


def test_a_lazy_layer_gives_an_array():
    series = np.stack([scenes.texture(seed=seed) for seed in range(2)])
    lazy = pytest.importorskip("dask.array").from_array(series, (1, 50, 50))
    restored = filtered(Frames(lazy), PSF, 0.2)
    np.testing.assert_array_equal(restored.data[1], fd.deblur(series[1], PSF, 0.2).image)


def test_the_optics_give_a_psf_for_a_stack_or_a_plane():
    optics, data = FromOptics(1.4, 0.52, (0.2, 0.07, 0.07), pinhole=1), np.zeros((6, 20, 20))
    psf = optics.kernel(Frames(data, depth=0)).values
    expected = fd.microscope_psf((11, 39, 39), optics.voxel, na=1.4, wavelength=0.52, pinhole=1)
    np.testing.assert_array_equal(psf, expected)
    assert optics.kernel(Frames(data)).values.shape == (39, 39)


def test_doubts_about_a_psf_are_kept():
    frames = Frames(np.zeros((20, 20)))
    assert "undersampled" in FromOptics(1.4, 0.52, (0, 1, 1)).kernel(frames).warnings[0]
    assert "another scale" in FromLayer("psf", PSF, False, (0.1, 0.1), (0.2, 0.2)).kernel(frames).warnings[0]
    assert not FromLayer("psf", PSF, False, (0, 0), (0.2, 0.2)).kernel(frames).warnings


def test_an_image_without_a_psf_gives_no_data_and_advice_for_the_viewer():
    restored = finished(whole.restore, Frames(np.stack([scenes.noise()] * 2)), None).value
    (warning,) = restored.warnings
    assert restored.data is None and warning.endswith("under “PSF from” if you know the blur. (2 of 2 frames)")
    assert "`" not in warning


@pytest.mark.parametrize(
    ("frames", "source", "words"),
    [
        (Frames(np.zeros((8, 9, 9)), depth=0), FromLayer("p", PSF), "set the depth axis to none"),
        (Frames(np.zeros((9, 9))), FromLayer("p", np.ones((3, 3, 3))), "choose a depth axis"),
        (Frames(np.zeros((9, 9))), FromLayer("p", np.broadcast_to(1, (9000, 9000))), "too large for a PSF"),
        (Frames(np.zeros((9, 9))), FromOptics(1.4, 0.5, (0, 0, 0)), "enter the voxel size"),
        (Frames(np.zeros((9, 9))), FromOptics(1.4, 0.5, (0, 0.1, 0.1), "air"), "index"),
        (Frames(np.full((9, 9), 200.0), is_picture=True), None, "has its white at 1"),
        (Frames(np.full((2, 9, 9), np.nan)), FromLayer("p", PSF), "In frame 1 of 2: image has no usable pixel"),
        (Frames(np.broadcast_to(0, (40_000, 40_000))), None, "in tiles"),
    ],
)
def test_bad_input_is_a_sentence(frames, source, words):
    error = finished(whole.restore, frames, source).error
    assert words in error and error[0].isupper() and error.endswith(".")


@pytest.mark.parametrize(
    ("shape", "labels", "depth"),
    [((64, 64), "yx", None), ((9, 64, 64), "012", 0), ((3, 64, 64), "012", None), ((9, 64, 64), "tyx", None),
     ((9, 3, 8, 64, 64), "TZCYX", 1), ((9, 20, 2, 64, 64), "01234", 1), ((9, 1, 64, 64), "tzyx", None)],
)  # fmt: skip
def test_the_likely_depth(shape, labels, depth):
    assert layers.likely_depth(shape, tuple(labels)) == depth
