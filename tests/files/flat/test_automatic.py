"""``restore_file`` and ``fastdeblur restore``."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from astropy.io import fits
from PIL import Image

import fastdeblur as fd
from benchmarks import adaptive, blind_psfs, cases, star_psfs
from fastdeblur.cli import main
from fastdeblur.common import light

STARS, ON_THE_SKY = star_psfs.star_field(128, 15), fits.Header({"PIXSCALE": 0.2})


def restored(command, capsys):
    """The reasons that are printed, once the flags in the last of them have made the same pixels."""
    source, _, out, *_ = words = command.split()
    assert main(["restore", *words]) == 0
    reasons = [line.strip() for line in capsys.readouterr().out.splitlines()[1:]]
    assert main(["run", source, "-o", f"again-{out}", *shlex.split(reasons[-1].partition(": ")[2])]) == 0
    read = {".fits": fits.getdata, ".tif": tifffile.imread, ".png": Image.open}[Path(out).suffix]
    np.testing.assert_array_equal(read(out), read(f"again-{out}"))
    return " ".join(reasons)


def test_stars_with_their_own_flags_and_errors(capsys):
    image, flags = star_psfs.with_defects(STARS, 10), np.zeros(STARS.shape, np.int16)
    image[5:8, 100:103], flags[5:8, 100:103] = 3000, 4
    planes = {"SCI": image, "ERR": np.sqrt(STARS), "DQ": flags}
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(v, ON_THE_SKY, name) for name, v in planes.items())]).writeto(
        "in.fits"
    )
    reasons = restored("in.fits -o out.fits", capsys)
    assert "--measure-psf --mask 'auto+[DQ]' --noise-map '[ERR]'" in reasons and "--penalty multiscale" in reasons
    out, header = fits.getdata("out.fits", header=True)
    assert out.min() > 130 and out[4:9, 99:104].max() < 300 and out.max() > 3 * STARS.max()
    assert header["FDFWHM"] < 0.65 * header["FDPSFWID"] and "fastdeblur restore: The PSF" in str(header["HISTORY"])


def test_flags_that_mark_most_pixels_are_not_used():
    fits.HDUList([fits.PrimaryHDU(STARS), fits.ImageHDU(np.ones(STARS.shape, np.uint8), name="MASK")]).writeto(
        "in.fits"
    )
    with pytest.warns(fd.DeblurWarning, match="MASK was not used"):
        assert "--mask auto " in fd.restore_file("in.fits", "out.fits").reasons[-1]


def test_a_galaxy_without_stars_stays_smooth(rng, capsys):
    truth = 300 * np.exp(-np.hypot(*np.indices((96, 96)) - 48) / 7)
    fits.writeto("in.fits", fd.blur(truth, fd.gaussian_psf(4)) + (noise := rng.normal(0, 3, truth.shape)))
    assert "--fwhm 4 " in restored("in.fits -o out.fits --fwhm 4", capsys)
    assert np.std(fits.getdata("out.fits") - truth - noise) < 1.5


def test_a_diffuse_map_with_a_beam_stays_linear(capsys):
    case = cases.sky(128, 4)
    beam = {"BMAJ": 0.8 / 3600, "BMIN": 0.8 / 3600, "BPA": 0.0}
    fits.writeto("in.fits", case.image, ON_THE_SKY + fits.Header(beam))
    assert restored("in.fits -o out.fits", capsys).endswith("it: --mask auto --fill --check")
    np.testing.assert_allclose(fits.getdata("out.fits"), fd.deblur(case.image, case.psf).image, atol=1e-4)


@pytest.mark.parametrize("blurred_in", ["linear", "encoded"])
def test_a_shaken_picture(blurred_in, capsys):
    decode, encode = (light.to_linear, light.to_encoded) if blurred_in == "linear" else (np.asarray, np.asarray)
    case = adaptive.observed(decode(skimage.data.astronaut()[20:260, 100:340] / 255), cases.streak(11), 0.001)
    Image.fromarray(np.rint(255 * encode(case.image).clip(0, 1)).astype(np.uint8)).save("in.png")
    reasons = restored("in.png -o out.png", capsys)
    assert f"--light {blurred_in}" in reasons and "colours are restored together" in reasons
    assert not any(word in reasons for word in ("beam", "PSF", "radio"))
    before, after = (
        blind_psfs.aligned_error(np.asarray(Image.open(name))[..., 1] / 255, encode(case.truth[..., 1]))
        for name in ("in.png", "out.png")
    )
    assert after < before / 2


def test_the_colours_of_a_file_are_mixed_as_those_of_an_array():
    case = adaptive.observed(skimage.data.astronaut()[60:160, 180:280] / 255, fd.gaussian_psf(3), 0.01)
    tifffile.imwrite("in.tif", case.image, photometric="rgb")
    expected = fd.deblur(case.image, case.psf, penalty="adaptive", channel_axis=-1).image
    np.testing.assert_allclose(
        fd.deblur_file("in.tif", "out.tif", fwhm=3, penalty="adaptive").image, expected, atol=1e-6
    )


def test_a_stack_with_its_optics(capsys):
    stack = cases.widefield((16, 40, 40)).image.astype(np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    reasons = restored("in.tif -o out.tif --na 1.2 --wavelength 520nm --voxel 250,100nm", capsys)
    assert "widefield NA 1.2" in reasons and "--poisson" in reasons
    assert tifffile.imread("out.tif").max() > 5 * stack.max()


def test_a_sharp_picture_is_copied_with_a_warning():
    Image.fromarray(picture := skimage.data.camera()[100:300, 150:350]).save("in.png")
    with pytest.warns(fd.DeblurWarning, match="looks sharp already") as caught:
        result = fd.restore_file("in.png", "out.png")
    assert np.array_equal(Image.open("out.png"), picture) and caught[0].filename == __file__
    assert [each.code for each in result.warnings] == ["not-restored"]


def test_each_file_of_a_folder_gets_its_own_method_and_a_run_resumes(capsys):
    Path("in").mkdir()
    np.save("in/photograph.npy", cases.crop("camera", fd.moffat_psf(4), 0.005, 128).image)
    np.save("in/stars.npy", STARS)
    flags = ["in", "-o", "out", "--fwhm", "4", "--moffat", "3", "--report"]
    assert main(["restore", *flags]) == 0
    lines = [json.loads(line) for line in Path("out/report.jsonl").read_text().splitlines()]
    assert [each["penalty"] for each in lines] == ["adaptive", "multiscale"] and all(each["reasons"] for each in lines)
    assert main(["restore", *flags, "--resume"]) == 0 and "2 already done" in capsys.readouterr().out
    assert main(["run", *flags, "--light", "auto", "--resume"]) == 2


def test_tiles():
    np.save("in.npy", STARS)
    whole, tiled = (np.asarray(fd.restore_file("in.npy", f"{n}.npy", tile=n).image) for n in (None, 64))
    assert np.linalg.norm(tiled - whole) < 0.05 * np.linalg.norm(whole - 200)


def test_a_whole_sky_stays_linear(data):
    source = data / "sphere/car_iqu.fits"
    result = fd.restore_file(source, "out.fits", fwhm="3deg")
    assert np.array_equal(result.image, fd.deblur_file(source, "again.fits", fwhm="3deg").image)
    assert result.reasons[-1].endswith("--fwhm 3deg")


def test_a_setting_of_the_solve_and_a_bad_mask_are_refused(rng):
    np.save("in.npy", rng.random((40, 40)))
    with pytest.raises(TypeError, match="`lam` is chosen from the data"):
        fd.restore_file("in.npy", "out.npy", lam=0.1)
    with pytest.raises(ValueError, match=r"`mask`.*has shape"):
        fd.restore_file("in.npy", "out.npy", mask=np.zeros((5, 5)))
    assert not Path("out.npy").exists()


def test_a_jpeg_that_is_left_alone_is_not_encoded_again():
    Image.fromarray(skimage.data.camera()[100:300, 150:350]).save("in.jpg", quality=90)
    assert main(["restore", "in.jpg", "-o", "out.jpg"]) == 0
    assert Path("out.jpg").read_bytes() == Path("in.jpg").read_bytes()


def test_a_given_background_and_target_replace_the_chosen_ones(capsys):
    np.save("in.npy", STARS)
    reasons = restored("in.npy -o out.fits --background 199 --target 2.5", capsys)
    assert "--background 199 --target 2.5 --measure-psf" in reasons and "narrower Gaussian" not in reasons
    assert fits.getval("out.fits", "FDFWHM") == pytest.approx(2.5, rel=0.01)


def test_the_psf_of_each_plane_is_told(capsys):
    fits.writeto("in.fits", np.array([star_psfs.star_field(96, 8, fwhm) for fwhm in (3, 5)]))
    assert re.search(r"FWHM is (2\.9|3)\S* to (4\.9|5)", restored("in.fits -o out.fits", capsys))


def test_clipped_lamps_in_a_jpeg_do_not_ring():
    scene = light.to_linear(skimage.data.coffee()[100:292, 200:392] / 255) / 2
    scene[40:45, 50:55] = scene[130:135, 120:125] = 30, 24, 12
    case = adaptive.observed(scene, fd.disk_psf(4), 1e-3)
    truth, image = (np.rint(255 * light.to_encoded(each.clip(0, 1))) for each in case[:2])
    Image.fromarray(image.astype(np.uint8)).save("in.jpg", quality=92)
    restored = fd.restore_file("in.jpg", "out.png", disk=4).image
    assert np.std(restored - truth) < 0.7 * np.std(image - truth) and restored[38, 48].min() > 250
