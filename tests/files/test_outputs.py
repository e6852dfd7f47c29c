"""With no options, an output keeps the flux, the positions and the layout, and tells no more than it should."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import fastdeblur as fd
from fastdeblur.cli import main
from fastdeblur.files.formats import registry

from .running import FIXED, PSF, SCENE, fixed, refusal, run, said

COLOUR = (np.stack([SCENE, SCENE.T, SCENE[::-1]], -1)[:40] - 80).clip(0, 255).astype("u1")
STAR = np.pad(fd.gaussian_psf(3, shape=(21, 21)), 14)
NOISE = np.random.default_rng(0).integers(0, 256, (64, 64), "u1")


def test_stars_are_not_clipped_in_silence(capsys):
    Image.fromarray((100 + 50000 * STAR / STAR.max()).astype("u2")).save("in.png")
    command = "in.png --fwhm 3 --lam 0.01 -o out.png"
    assert "out.png holds only 0 to 65535" in refusal(command, capsys)
    assert said(run(f"{command} --kind picture"), "clipped-output")


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_photographs_overshoot_is_clipped_and_its_bad_pixels_stay(dtype):
    white = np.iinfo(dtype).max
    picture = (white * fd.blur(np.kron(NOISE[:4, :4] > 127, np.ones((12, 12))), PSF).clip(0, 1)).astype(dtype)
    Image.fromarray(picture).save("in.png")
    np.save("mask.npy", mask := np.eye(48, dtype=bool))
    assert not run(f"in.png --fwhm 3 {FIXED} --mask mask.npy -o out.png")["warnings"]
    assert np.array_equal(np.asarray(Image.open("out.png"))[mask], picture[mask])


@pytest.mark.parametrize("name", ["out.fits", "out.tif", "out.ome.tif", "out.zarr"])
def test_no_output_names_a_folder(name, capsys):
    (folder := Path("Ann's secret").absolute()).mkdir()
    for file, values in {"in.npy": SCENE, "psf.npy": PSF, "mask.npy": np.eye(48)}.items():
        np.save(folder / file, values)
    files = [f"{folder}/in.npy", "--psf", f"{folder}/psf.npy", "--mask", f"{folder}/mask.npy"]
    assert main(["restore", *files, "--hdu", "1", "-o", name]) == 0 and "secret" in capsys.readouterr().out
    is_fits = name.endswith(".fits")
    text = "".join(fits.getheader(name)["HISTORY"]) if is_fits else str(registry.stored_record(Path(name), 2**20))
    assert "psf.npy" in text and "secret" not in text


def test_unchanged_files_are_counted_and_not_resumed_with_a_psf(capsys):
    for name in ("a.npy", "a.png", "a.jpg"):
        (folder := Path(name[2:])).mkdir()
        for path in (folder / name, folder / f"b{name}"):
            np.save(path, NOISE) if name == "a.npy" else Image.fromarray(NOISE).save(path)
        command = ["restore", str(folder), "-o", f"{folder}-out", "--resume"]
        assert main(command) == 0 and "0 written, 2 copied unchanged" in capsys.readouterr().out
        assert main(command) == 0 and "2 already done" in capsys.readouterr().out
        assert main([*command, "--fwhm", "4"]) == 2 and "other options" in capsys.readouterr().err


def test_a_copied_jpeg_lacks_nothing(capsys):
    Image.fromarray(NOISE).save("in.jpg")
    Path("in.jpg").write_bytes(content := Path("in.jpg").read_bytes() + b"a video")
    assert main(["restore", "in.jpg", "-o", "out.jpg"]) == 0
    assert Path("out.jpg").read_bytes() == content and "lacks" not in capsys.readouterr().err


@pytest.mark.parametrize(("step", "side"), [(1, 22), (2, 44), (3, 64), (3, 66)])
def test_an_even_psf_does_not_move_stars(step, side):
    line = np.exp(-np.log(16) * ((np.arange(side) - (side - 1) / 2) / (3 * step)) ** 2)
    fits.writeto("psf.fits", np.outer(line, line), fits.Header({"PIXSCALE": 0.3 / step}))
    fits.writeto("in.fits", STAR, fits.Header({"PIXSCALE": 0.3}))
    image = fd.deblur_file("in.fits", "out.fits", psf="psf.fits", lam=0.1, boundary="periodic").image
    assert np.abs([np.average(index, weights=image) - 24 for index in np.indices(image.shape)]).max() < 0.02


@pytest.mark.parametrize("flags", ["", "--tile 24", "--check"])
def test_colour_goes_on_the_third_axis_of_fits(flags):
    Image.fromarray(COLOUR).save("in.png")
    run(f"in.png --fwhm 3 {FIXED} -o out.fits {flags}")
    with fits.open("out.fits") as hdus:
        assert {hdu.shape for hdu in hdus} == {(3, 40, 48)}
        assert flags == "--check" or np.allclose(hdus[0].data[1], fixed(COLOUR[..., 1]), atol=0.1)
    run(f"out.fits --fwhm 3 {FIXED} -o again.fits")


def test_a_folder_of_pictures_names_what_it_skips(capsys):
    Path("in/raw").mkdir(parents=True)
    Path("in/notes.txt").touch()
    for name in ("a.png", "a.bmp", "a.webp"):
        Image.fromarray(COLOUR).save(f"in/{name}", lossless=True)
    run(f"in --fwhm 3 {FIXED} -o out")
    assert "skipped notes.txt, raw/" in capsys.readouterr().err
    assert all(np.array_equal(Image.open("out/a.png"), Image.open(f"out/a.{end}")) for end in ("bmp", "webp"))


def test_an_lsm_becomes_ome(data):
    run(f"{data}/micro3d/vendor/032113-18.lsm --fwhm 3 {FIXED} -o out/")
    out = registry.describe(Path("out/032113-18.ome.tif"), 2**30)
    assert out.axes == "CYX" and out.voxel == pytest.approx({"X": 1.0378, "Y": 1.0378}, rel=1e-4)


def test_a_read_only_folder_is_named_before_any_work(monkeypatch, capsys):
    np.save("in.npy", SCENE)
    Path("locked").mkdir()
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "locked")  # a superuser may write anywhere
    assert "locked is read-only" in refusal("in.npy --fwhm 3 -o out.npy --report locked/report.jsonl", capsys)


@pytest.mark.parametrize("name", ["grid.fits", "grid.tif"])
def test_a_saved_grid_knows_its_field(name, capsys):
    np.save("in.npy", SCENE)
    np.save("crop.npy", SCENE[:32])
    np.save("grid.npy", np.tile(PSF, (2, 2, 1, 1)))
    assert main(["psf", "in.npy", "--psf", "grid.npy", "-o", name]) == 0
    run(f"in.npy --psf {name} {FIXED} -o out.npy")
    assert "an image of 48x48 pixels" in refusal(f"crop.npy --psf {name} -o new.npy", capsys)
    run(f"crop.npy --psf {name} --positions 11.5,35.5 11.5,35.5 {FIXED} -o out.npy")


def test_ome_xml_states_the_optics_that_were_given():
    xml = tifffile.OmeXml()
    xml.addimage("f8", (48, 48), (1, 1, 1, 48, 48, 1), axes="YX", PhysicalSizeX=0.2, PhysicalSizeY=0.2)
    lens = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.5"/></Instrument><Image '
    tifffile.imwrite("in.ome.tif", SCENE, description=xml.tostring().replace("<Image ", lens), metadata=None)
    run(f"in.ome.tif --na 0.8 --wavelength 520nm --voxel 100nm {FIXED} -o out.ome.tif")
    out = registry.describe(Path("out.ome.tif"), 2**20)
    assert out.optics[0][:2] == pytest.approx((0.8, 0.52)) and out.voxel == {"X": 0.1, "Y": 0.1}
