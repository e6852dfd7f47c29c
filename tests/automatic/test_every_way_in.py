"""One image gets one answer, whether it comes as an array, a file, a layer, a PSF to save or frames to combine."""

import numpy as np
import pytest
import skimage.data
import tifffile
from astropy.io import fits
from PIL import Image

import fastdeblur as fd
from benchmarks import adaptive, cases, star_psfs
from fastdeblur.cli import main
from fastdeblur.common import light
from fastdeblur.napari import whole
from fastdeblur.napari.frames import Frames
from fastdeblur.napari.psfs import FromOptics
from fastdeblur.napari.tasks import Progress
from fastdeblur.psf.width import full_width

from ..dense import distance

STARS = star_psfs.star_field(128, 15)
OPTICS = {"na": 1.2, "wavelength": "520nm", "voxel": "250,100nm"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shaken(in_light=True, side=160):
    decode, encode = (light.to_linear, light.to_encoded) if in_light else (np.asarray, np.asarray)
    case = adaptive.observed(decode(skimage.data.astronaut()[20:, 100:][:side, :side] / 255), cases.streak(9), 0.001)
    return np.rint(255 * encode(case.image).clip(0, 1)).astype(np.uint8), case.psf


def saved(image, name):
    writers = {
        "fits": lambda: fits.writeto(name, image, fits.Header({"PIXSCALE": 0.2})),
        "png": lambda: Image.fromarray(image).save(name),
    }
    writers[name.partition(".")[2]]()
    return name


IMAGES = {
    "stars": lambda: (STARS, "in.fits", {"kind": "sky"}),
    "stars in 16 bits": lambda: ((STARS * (50_000 / STARS.max())).astype(np.uint16), "in.png", {}),
    "colour photograph": lambda: (shaken()[0], "in.png", {"channel_axis": -1}),
    "grey photograph": lambda: (shaken()[0][..., 1], "in.png", {"kind": "picture"}),
}


@pytest.mark.may_warn("part-left-out")
@pytest.mark.parametrize("name", IMAGES)
def test_an_array_a_file_a_layer_and_a_saved_psf_agree(name):
    image, source, stated = IMAGES[name]()
    array = fd.restore(image, **stated)
    assert distance(array.image, image) > 0.02
    assert np.array_equal(fd.deblur(image, array.psf, **array.options).image, array.image)

    file = fd.restore_file(saved(image, source), "out.npy")
    assert distance(file.image, array.image) < 1e-6 and file.reasons[:-1] == array.reasons[:-1]

    frames = Frames(image, rgb=image.ndim == 3, is_picture=image.dtype == np.uint8)
    layer = whole.restore(frames, None, Progress()).data
    assert distance(layer, np.rint(array.image.clip(0, 255)) if frames.rgb else array.image) < 1e-6

    assert main(["psf", source, "-o", "psf.npy"]) == 0
    np.testing.assert_allclose(np.load("psf.npy"), array.psf, atol=1e-9)


@pytest.mark.may_warn("rings")
def test_frames_are_combined_with_the_psf_that_restore_finds(rng):
    frames = [rng.normal(STARS, 5) for _ in range(2)]
    width = full_width(fd.restore(frames[0]).psf)
    plain = fd.combine(frames)
    channels = fd.combine([np.stack([frame] * 2) for frame in frames], channel_axis=0)
    files = fd.combine_files([saved(frame, f"{index}.fits") for index, frame in enumerate(frames)], "out.fits")
    for result in plain, channels, files:
        assert f"a FWHM of {width:.3g} px (measured on" in result.reasons[0]
    assert distance(files.image, plain.image) < 1e-6 and np.array_equal(fits.getdata("out.fits"), files.image)


@pytest.mark.may_warn("part-left-out")
def test_a_microscopes_optics_give_one_result_in_a_file_and_in_a_layer():
    stack = cases.widefield((12, 32, 32)).image.astype(np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    layer = whole.restore(Frames(stack, depth=0), FromOptics(1.2, 0.52, (0.25, 0.1, 0.1)), Progress())
    file = fd.restore_file("in.tif", "out.npy", **OPTICS)
    assert distance(layer.data, file.image) < 1e-6 and layer.reasons == file.reasons[:-1]


@pytest.mark.parametrize(("shape", "axis"), [((1, 128, 128), None), ((128, 128, 1), None), ((128, 1, 128, 1), -1)])
def test_axes_of_length_one_change_nothing(shape, axis):
    result = fd.restore(image := STARS.reshape(shape), channel_axis=axis)
    assert np.array_equal(result.image, fd.restore(STARS).image.reshape(shape))
    assert np.array_equal(fd.deblur(image, result.psf, **result.options).image, result.image)


@pytest.mark.parametrize("in_light", [True, False])
def test_a_picture_is_restored_in_the_light_that_was_blurred(in_light):
    image, psf = shaken(in_light, 128)
    truth, right = skimage.data.astronaut()[24:144, 104:224], "linear" if in_light else "encoded"
    errors = {
        each: distance(fd.restore(image, psf, channel_axis=-1, light=each).image, truth)
        for each in ("auto", "linear", "encoded")
    }
    assert errors["auto"] == errors[right] == min(errors.values())


def test_restore_advises_only_settings_that_it_takes(rng, capsys):
    noise = fd.blur(rng.normal(size=(96, 96)), psf := fd.gaussian_psf(4))
    with pytest.warns(fd.DeblurWarning, match="`lam`"):
        fd.deblur(noise, psf)
    np.save("in.npy", 10 + noise)
    assert main(["restore", "in.npy", "--fwhm", "4", "-o", "out.npy"]) == 0
    said = capsys.readouterr().err
    assert "cannot decide" in said and "--lam" not in said
    with pytest.warns(fd.DeblurWarning, match="was used$"):
        fd.restore(10 + noise, psf)


def test_the_alpha_of_an_array_is_copied_as_that_of_a_file_is(rng):
    colours, psf = shaken(side=96)
    image = np.dstack([colours, rng.integers(0, 256, colours.shape[:2], np.uint8)])
    file = fd.restore_file(saved(image, "in.png"), "out.npy", psf=psf).image
    assert distance(fd.restore(image, psf, channel_axis=-1).image, file) < 1e-6
    assert np.array_equal(file[..., 3], image[..., 3])
