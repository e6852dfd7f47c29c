"""``restore_batch``, and ``fastdeblur restore --pooled``."""

import json
import re

import astropy.units
import dask.array
import numpy as np
import pytest
import skimage
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.cli import main

from ..exposures.fields import SKY, Field


@pytest.fixture(scope="module")
def frames():
    return np.array([Field(seed, 80, 3e4, 900).frames([4])[0][0] for seed in range(5)], np.float32)


def test_each_frame_is_checked_and_deblur_repeats_it(frames):
    stack = frames.copy()
    stack[3] = np.random.default_rng(0).normal(SKY, 1, (80, 80))
    stack[4, 40, 5] += 900
    result = fd.restore_batch(stack, out=(out := np.empty(stack.shape, np.float32)))
    assert result.image is out and "measured" in result.reasons[0] and list(result.checks.repaired) == [0, 0, 0, 0, 1]
    assert np.delete(result.fwhm, 3) == pytest.approx(2.3, rel=0.1) and np.abs(out[3] - stack[3]).max() < 0.5
    assert np.array_equal(fd.deblur(stack[4], result.psf, **result.options).image, out[4])


def test_a_dask_array_stays_lazy_and_gives_the_same(frames):
    eager = fd.restore_batch(list(frames), fd.gaussian_psf(4), kind="sky")
    lazy = fd.restore_batch(dask.array.from_array(frames, (2, 40, 80)), fd.gaussian_psf(4), kind="sky")
    image, flux = dask.compute(lazy.image, lazy.checks.flux_kept)
    assert np.array_equal(image, eager.image) and np.array_equal(flux, eager.checks.flux_kept)


@pytest.mark.parametrize("contain", [np.asarray, dask.array.from_array])
def test_colour_pictures_have_a_check_for_each_colour(contain, rng):
    truth, psf = skimage.data.astronaut()[80:208, 160:352].reshape(2, 64, 192, 3), fd.motion_psf(7, 30)
    blurred = [fd.blur(each.astype(float), psf, channel_axis=-1) for each in truth]
    stack = rng.normal(blurred, 1).clip(1, 254).round().astype(np.uint8)
    result = fd.restore_batch(contain(stack), psf)
    assert np.asarray(result.checks.misfit).shape == (2, 3)
    assert np.std(np.asarray(result.image) - truth) < 0.6 * np.std(stack - truth.astype(float))


@pytest.mark.may_warn("not-restored")
def test_frames_without_a_psf_are_left_as_they_are(rng):
    result = fd.restore_batch(stack := rng.normal(size=(3, 48, 48)))
    assert np.allclose(result.image, stack) and result.warnings[0].code == "not-restored"


def test_bad_input_is_named(frames):
    for given, error, text in [
        ([], ValueError, "frames is empty"),
        (iter(frames), TypeError, "must be an array or a list"),
        ([*frames, frames[0, 1:], frames[0]], ValueError, "frame 5: it has shape"),
    ]:
        with pytest.raises(error, match=text):
            fd.restore_batch(given, fd.gaussian_psf(4), kind="sky")


def test_pooled_files_share_the_choice_and_resume(frames, tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    for index, frame in enumerate([*frames, np.random.default_rng(0).normal(SKY, 1, (60, 70))]):
        fits.writeto(folder / f"{index}.fits", frame)
    np.save(folder / "6.npy", np.ones((3, 40, 40)))
    command = ["restore", str(folder), "-o", str(out := tmp_path / "out"), "--pooled", "--report", str(out / "r.jsonl")]
    assert main(command) == 0
    *lines, other = map(json.loads, (out / "r.jsonl").read_text().splitlines())
    assert len({line["psf"] for line in lines}) == 1 and "not-restored" in other["warning_codes"]
    assert [line["fwhm_after"] for line in lines[:5]] == pytest.approx([2.3] * 5, rel=0.1)
    expected = fits.getdata(out / "1.fits", memmap=False)
    (out / "1.fits").unlink()
    assert main([*command, "--resume"]) == 0 and np.array_equal(fits.getdata(out / "1.fits"), expected)
    assert main([*command[:4], "--resume"]) == 2 and "other options" in capsys.readouterr().err


@pytest.mark.may_warn("not-restored")
def test_a_blurred_photograph_does_not_decide_for_sharp_ones(rng):
    sharp = skimage.data.camera()[60:252, 150:342]
    blurred = rng.normal(fd.blur(sharp.astype(float), fd.disk_psf(4)), 1).clip(0, 255).round().astype(np.uint8)
    result = fd.restore_batch([sharp, blurred, sharp], kind="picture")
    assert result.psf is None and np.array_equal(result.image[0], sharp) and np.array_equal(result.image[2], sharp)
    assert np.std(result.image[1] - sharp) < 0.8 * np.std(blurred - sharp.astype(float))


def test_each_stack_has_its_own_background(rng):
    scene, psf = np.zeros((12, 24, 24)), np.multiply.outer([0.25, 0.5, 0.25], fd.gaussian_psf(2))
    scene[6, 12, 12] = 5e4
    stacks = [rng.poisson(fd.blur(scene, psf).clip(0) + 5) + offset for offset in (20.0, 200.0, 200.0)]
    assert np.median(fd.restore_batch(stacks, psf).image, (1, 2, 3)) == pytest.approx([25, 205, 205], abs=3)


def test_the_result_has_the_widest_type_and_the_unit(frames):
    psf = fd.gaussian_psf(4)
    assert np.isfinite(fd.restore_batch([frames[0], frames[1] * np.float64(1e40)], psf, kind="sky").image).all()
    assert fd.restore_batch(frames[:2] << astropy.units.Jy, psf, kind="sky").image.unit == "Jy"


def test_a_pool_names_its_frame_spares_other_kinds_and_warns_if_it_changes(frames, tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    skimage.io.imsave(folder / "z.png", photo := skimage.data.camera()[60:188, 150:278])
    command = ["restore", str(folder), "-o", str(out := tmp_path / "out"), "--pooled", "--resume"]
    for index in 0, 4:
        fits.writeto(folder / f"{index}.fits", frames[index])
    assert main(command) == 0 and np.array_equal(skimage.io.imread(out / "z.png"), photo)
    assert re.search(r"--measure-psf \d.fits", capsys.readouterr().out)
    for index in 1, 2, 3:
        fits.writeto(folder / f"{index}.fits", frames[index])
    assert main(command) == 0 and "the pool's PSF is not the one" in capsys.readouterr().err
