"""``fastdeblur combine``."""

import contextlib
import json
from pathlib import Path

import distributed
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image

import fastdeblur as fd
from fastdeblur.cli import main

from ...exposures.fields import Field, rms
from ...exposures.test_survey import world

WIDTHS, SHIFTS, NAMES = [4, 3, 5], [(0, 0), (6.25, -3.5), (-2, 8)], ["a.fits", "b.fits", "c.fits"]


@pytest.fixture
def field(tmp_path, monkeypatch):
    """Three frames with a WCS and a beam, in the working folder."""
    monkeypatch.chdir(tmp_path)
    field = Field()
    for name, frame, width, shift in zip(NAMES, field.frames(WIDTHS, SHIFTS)[0], WIDTHS, SHIFTS, strict=True):
        header = world(shift).to_header()
        header.update(BMAJ=width / 3600, BMIN=width / 3600, BPA=0, BUNIT="adu", OBJECT=name)
        fits.writeto(name, frame, header)
    return field


def combine(*flags, inputs=NAMES, out="out.fits"):
    return main(["combine", *inputs, "-o", out, "--target", "4", *flags])


def test_the_output_has_the_first_header_the_inputs_and_the_errors(field, capsys):
    fits.writeto("other.fits", field.rng.normal(Field(1).seen(4)), fits.getheader("a.fits"))
    assert combine("--plot", "--report", inputs=[*NAMES, "other.fits"]) == 0
    printed = capsys.readouterr()
    assert "other.fits was left out" in printed.err and "b.fits has a shift of (6.25, -3.50)" in printed.out
    with fits.open("out.fits") as hdus:
        hdus.verify("exception")
        header, table, errors = hdus[0].header, hdus["INPUTS"].data, hdus[0].data - field.seen(4)
        assert (header["OBJECT"], header["NCOMBINE"], header["BMAJ"]) == ("a.fits", 3, pytest.approx(4 / 3600))
        history = str(header["HISTORY"])
        assert history.count("b.fits has") == history.count("fastdeblur combine: b.fits has") == 1
        assert WCS(header).wcs.compare(WCS(fits.getheader("a.fits")).wcs)
        assert list(table["FILE"]) == [*NAMES, "other.fits"] and list(table["USED"]) == [True] * 3 + [False]
        assert np.allclose(np.transpose([table["SHIFT_Y"], table["SHIFT_X"]])[:3], SHIFTS, atol=0.01)
        assert np.allclose(table["FWHM"][:3], WIDTHS, 0.02) and table["WEIGHT"].sum() == pytest.approx(1)
        assert rms(errors / hdus["ERR"].data) == pytest.approx(1, rel=0.2)
    assert json.loads(Path("out.fits.report.jsonl").read_text())["inputs"][1]["input"] == "b.fits"
    assert Image.open("out.fits.plot.png").width > 1000


def test_every_way_to_give_the_psfs_agrees_with_the_call(field):
    psfs = [fd.gaussian_psf(width, shape=(31, 31)) for width in WIDTHS]
    frames, names = [fits.getdata(name) for name in NAMES], ["0.fits", "1.fits", "2.fits"]
    np.save("cube.npy", psfs)
    for name, frame, psf in zip(names, frames, psfs, strict=True):
        np.save(f"{name}.npy", psf)
        fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(frame, name="SCI"), fits.ImageHDU(psf, name="PSF")]).writeto(
            name
        )
    expected = fd.combine(frames, psfs, target=4).image
    each = [f"{name}.npy" for name in names]
    for flags in ([], ["--psf", "[PSF]"], ["--psf", "cube.npy"], ["--psf", *each], ["--fwhm", "4", "3", "5"]):
        assert combine("--overwrite", *flags, inputs=names) == 0
        assert rms(fits.getdata("out.fits") - expected) < 0.01


def test_a_mask_is_each_frames_own_and_a_non_linear_result_has_no_errors(field):
    for name in NAMES:
        with fits.open(name, "append") as hdus:
            hdus.append(fits.ImageHDU(np.tri(96, k=-80, dtype=np.uint8), name="DQ"))
    assert combine("--mask", "[DQ]", "--penalty", "tv") == 0
    with fits.open("out.fits") as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "INPUTS"]
        assert np.isnan(hdus[0].data[-1, 0]) and np.isfinite(hdus[0].data[:80]).all()


def test_a_burst_of_colour_pictures(field, rng):
    scene = 128 + 25 * np.dstack([fd.cmb.exponential_sky((80, 80), rng=rng)] * 3) * [1, 0.8, 0.6]
    for index in range(3):
        blurred = np.dstack([fd.blur(colour, fd.gaussian_psf(4)) for colour in np.moveaxis(scene, -1, 0)])
        picture = rng.normal(blurred[4 * index :][:64, :64], 2).round().astype(np.uint8)
        Image.fromarray(picture).save(f"{index}.png")
    assert combine("--fwhm", "4", "--plot", inputs=["0.png", "1.png", "2.png"], out="out.png") == 0
    assert rms(np.asarray(Image.open("out.png")) - blurred[:64, :64]) < 1.5


@pytest.mark.parametrize("light", ["encoded", "auto"])
def test_a_burst_of_jpegs_is_described_and_plotted_as_pictures(field, rng, capsys, light):
    scene = 128 + 25 * fd.cmb.exponential_sky((96, 96), rng=rng)
    colours = np.where(np.arange(96)[:, None, None] < 48, [1, 0.3, 0.3], [0.3, 0.3, 1])  # red above blue
    for width in (4, 5):
        blurred = np.dstack([fd.blur(scene * colours[..., c], fd.gaussian_psf(width)) for c in range(3)])
        Image.fromarray(rng.normal(blurred, 2).round().astype(np.uint8)).save(f"{width}.jpg", quality=92)
    flags = "--fwhm", "4", "5", "--light", light, "--no-align", "--plot", "--method", "cg"
    assert main(["combine", "4.jpg", "5.jpg", "-o", "out.png", *flags]) == 0
    printed = capsys.readouterr().out
    assert "FWHM 4 to 5 px in the frames and " in printed and "times the noise that is stated for them" in printed
    red, _, blue = np.moveaxis(np.asarray(Image.open("out.png.plot.png").convert("RGB"), int), -1, 0)
    first_red, first_blue = (np.argmax((difference > 50).sum(1) > 100) for difference in (red - blue, blue - red))
    assert 0 < first_red < first_blue


def test_advice_and_help_suit_the_command(field, rng, capsys):
    names, sizes = ["0.ome.tif", "1.ome.tif"], {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    channel = {
        "EmissionWavelength": 520,
        "ExcitationWavelength": 488,
        "AcquisitionMode": "LaserScanningConfocalMicroscopy",
    }
    for name in names:
        stack = rng.normal(100, 3, (8, 16, 16)).astype(np.uint16)
        tifffile.imwrite(name, stack, metadata={"axes": "ZYX", "Channel": channel} | sizes)
        objective = (
            '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4" Immersion="Oil"/></Instrument>'
        )
        tifffile.tiffcomment(name, tifffile.tiffcomment(name).replace("<Image ", f"{objective}<Image ", 1))
    assert main(["combine", *names, "-o", "out.ome.tif", "--no-align"]) == 0
    assert "see --pinhole" in capsys.readouterr().err
    assert main(["combine", *names, "-o", "again.ome.tif", "--no-align", "--pinhole", "1"]) == 0
    assert "--pinhole" not in capsys.readouterr().err
    with contextlib.suppress(SystemExit):
        main(["combine", "--help"])
    assert "in every frame's file" in " ".join(capsys.readouterr().out.split())


def test_a_cluster_adds_up_the_same_sums(field):
    assert combine() == 0
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert combine("--scheduler", cluster.scheduler_address, out="far.fits") == 0
    assert rms(fits.getdata("far.fits") - fits.getdata("out.fits")) < 1e-3


def test_bad_input_is_named_and_nothing_is_written_or_replaced(field, capsys):
    header = fits.getheader("a.fits")
    fits.writeto("small.fits", np.ones((90, 96)))
    header["BUNIT"] = "Jy"
    fits.writeto("jansky.fits", fits.getdata("a.fits"), header)
    Path("old.fits").write_text("kept")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for flags, changes, message in [
        ([], {"inputs": ["a.fits", "small.fits"]}, "small.fits: it has shape (90, 96), but a.fits has (96, 96)"),
        ([], {"inputs": ["a.fits", "jansky.fits"]}, "jansky.fits: its unit is Jy, but that of a.fits is adu"),
        ([], {"inputs": ["a.fits", "none.fits"]}, "none.fits: No such file"),
        ([], {"inputs": ["a.fits", "a.fits"]}, "a.fits is given twice"),
        ([], {"inputs": ["a.fits"]}, "at least two frames"),
        (["--fwhm", "3", "4"], {}, "--fwhm has 2 items for 3 frames: c.fits has none"),
        (["--overwrite"], {"out": "c.fits"}, "c.fits is an input"),
        (["--overwrite", "--mask", "a.fits", "b.fits", "old.fits"], {"out": "old.fits"}, "old.fits is an input"),
        ([], {"out": "old.fits"}, "old.fits already exists; pass --overwrite to replace it\n"),
        ([], {"out": "folder"}, "must name one file"),
    ]:
        assert combine(*flags, **changes) == 2 and message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_real_exposures_are_found_aligned_and_lose_noise(data, tmp_path):
    paths = sorted((data / "fits/exposures").iterdir())
    frames = [fits.getdata(path)[200:520, 300:620] for path in paths]
    for index, frame in enumerate(frames):
        fits.writeto(tmp_path / f"{index}.fits", frame)
    out = tmp_path / "out/both.fits"
    assert main(["combine", str(tmp_path), "-o", str(out), "--target", "3"]) == 0
    table = fits.getdata(out, "INPUTS")
    assert np.abs([table["SHIFT_X"], table["SHIFT_Y"]]).max() < 0.2 and np.allclose(table["TRANSPARENCY"], 1, 0.05)
    combined, alone = (np.median(np.abs(np.diff(each.astype(float)))) for each in (fits.getdata(out), frames[0]))
    assert combined < 0.75 * alone


def test_fluxes_per_beam_are_converted_to_the_targets_beam(field):
    for name, width in zip(NAMES, WIDTHS, strict=True):
        with fits.open(name, "update") as hdus:
            hdus[0].data = (hdus[0].data - 100) * width**2
            hdus[0].header["BUNIT"] = "Jy/beam"
    assert combine("--target", "3.5") == 0
    assert rms(fits.getdata("out.fits") / 3.5**2 - (field.seen(3.5) - 100)) < 1


def test_other_voxels_or_another_encoding_are_refused(field, capsys):
    for step in (3, 4):
        metadata = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": step}
        tifffile.imwrite(f"{step}.ome.tif", np.ones((8, 16, 16), np.uint16), metadata=metadata)
    assert combine("--fwhm", "2,2,2", inputs=["3.ome.tif", "4.ome.tif"]) == 2
    assert "4.ome.tif: its voxels measure 4 um along Z, but those of 3.ome.tif 3" in capsys.readouterr().err


def test_the_errors_of_a_picture_in_linear_light_are_in_its_stored_values(field, rng):
    for name in ("0.png", "1.png"):
        Image.fromarray(rng.normal(40, 2, (64, 64)).round().astype(np.uint8)).save(name)
    assert combine("--fwhm", "4", "--light", "linear", "--no-align", inputs=["0.png", "1.png"]) == 0
    assert np.std(fits.getdata("out.fits")) == pytest.approx(rms(fits.getdata("out.fits", "ERR")), rel=0.2)


def test_the_discrepancy_rule_takes_the_measured_noise(field):
    assert combine("--lam", "discrepancy") == 0
    assert rms(fits.getdata("out.fits") - field.seen(4)) < 0.6


@pytest.mark.parametrize("name", ["all.fits", "all.tif"])
def test_an_earlier_output_in_the_folder_is_no_frame(field, capsys, name):
    assert combine("--plot", "--report", inputs=["."], out=name) == 0
    assert combine(inputs=["."], out="again/out.fits") == 0
    assert f"{name} was left out: it is an earlier output" in capsys.readouterr().err
    assert list(fits.getdata("again/out.fits", "INPUTS")["FILE"]) == NAMES
    assert combine("--overwrite", inputs=["."], out=name) == 0


def test_each_files_errors_weigh_its_pixels_and_the_default_output_has_its_errors(field):
    for name in NAMES:
        data, header = fits.getdata(name, header=True)
        errors = np.where((np.arange(96) < 48) & (name == "b.fits"), 30.0, np.ones((96, 1)))
        noisy = field.rng.normal(data, np.sqrt(errors**2 - 1))
        fits.HDUList([fits.PrimaryHDU(noisy, header), fits.ImageHDU(errors, name="ERR")]).writeto(name, overwrite=True)
    assert main(["combine", *NAMES, "-o", "out.fits"]) == 0
    with fits.open("out.fits") as hdus:
        image, errors, is_sky = hdus[0].data, hdus["ERR"].data, field.seen(7) < 100.1
        assert hdus[0].header["FDFWHM"] < 2.5 and hdus["SUPPORT"].data.max() > 0.99
        assert rms(((image - 100) / errors)[is_sky]) == pytest.approx(1, abs=0.2) and errors.max() < 31


def test_an_earlier_png_in_the_folder_is_no_frame(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for index, frame in enumerate(Field(brightest=1000).frames([4, 4])[0]):
        Image.fromarray(frame.round().astype(np.uint8)).save(f"{index}.png")
    for out in "first.png", "again/second.png":
        assert combine("--fwhm", "4", inputs=["."], out=out) == 0
    assert "first.png was left out: it is an earlier output" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--sigma", "1", "1", "10"]])
def test_the_level_of_a_files_errors_sets_its_weight_once(field, flags):
    for name, sigma in zip(NAMES, (1, 1, 10), strict=True):
        data, header = fits.getdata(name, header=True)
        hdus = (
            fits.PrimaryHDU(field.rng.normal(data, np.sqrt(sigma**2 - 1)), header),
            fits.ImageHDU(sigma + 0 * data, name="ERR"),
        )
        fits.HDUList(list(hdus)).writeto(name, overwrite=True)
    assert combine(*flags) == 0
    assert fits.getdata("out.fits", "INPUTS")["WEIGHT"] == pytest.approx([0.4975, 0.4975, 0.005], rel=0.15)
