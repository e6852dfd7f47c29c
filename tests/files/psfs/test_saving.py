"""``fastdeblur psf``, and the flags that measure, estimate or model a PSF."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

import fastdeblur as fd
from benchmarks import cases, star_psfs
from fastdeblur.cli import main

from ..running import FIXED, SCENE, fixed, run


def save(command):
    return main(["psf", *command.split()])


@pytest.mark.parametrize(("flag", "psf"), [("--motion 7,30", fd.motion_psf(7, 30)), ("--disk 2.5", fd.disk_psf(2.5))])
def test_a_cameras_blur(flag, psf):
    np.save("in.npy", SCENE)
    run(f"in.npy -o out.npy {FIXED} {flag}")
    assert np.allclose(np.load("out.npy"), fixed(SCENE, psf))
    assert save(f"{flag} -o psf.npy") == 0 and np.allclose(np.load("psf.npy"), psf)


def test_stars_are_measured_by_default_and_plotted(capsys):
    fits.writeto("in.fits", image := star_psfs.star_field(160, 20), fits.Header({"PIXSCALE": 0.2}))
    assert save("in.fits -o psf.fits --plot") == 0
    psf, header = fits.getdata("psf.fits", header=True)
    assert np.allclose(psf, fd.measure_psf(image)) and header["CDELT1"] == pytest.approx(0.2 / 3600)
    assert "sources, which agree to" in capsys.readouterr().out and Image.open("psf.fits.plot.png").width > 500
    assert save("in.fits -o psf.fits") == 2 and "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize("has_beams", [False, True])
def test_a_blank_plane_gets_the_psf_of_the_nearest(has_beams):
    image = star_psfs.star_field(96, 8)
    cube = fits.PrimaryHDU(np.array([image, np.nan * image, image]), fits.Header({"PIXSCALE": 1.0}))
    widths = {"BMAJ": [3, np.nan, 4], "BMIN": [3, np.nan, 4], "BPA": [0, 0, 0]}
    beams = fits.BinTableHDU.from_columns([fits.Column(n, "E", array=v) for n, v in widths.items()], name="BEAMS")
    fits.HDUList([cube, beams][: 1 + has_beams]).writeto("in.fits")
    assert save("in.fits -o psf.fits --plot") == 0
    psfs = fits.getdata("psf.fits")
    assert len(psfs) == 3 and np.array_equal(psfs[0], psfs[1]) and psfs[1].sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["psf.fits", "psf.tif", "psf.zarr"])
def test_a_saved_grid_keeps_its_nodes(name):
    np.save("in.npy", image := star_psfs.star_field(160, 40, lambda _, x: 3.5 + x))
    expected = fixed(image, fd.measure_psf(image, (21, 21), grid=(2, 2)))
    assert save(f"in.npy --psf-grid 2x2 --psf-shape 21 -o {name} --plot") == 0
    for flags in f"--psf {name}", "--psf-grid 2x2 --psf-shape 21":
        run(f"in.npy -o out.npy {FIXED} {flags}")
        assert np.allclose(np.load("out.npy"), expected)


def test_a_grids_nodes_follow_the_positions_and_the_pixel_size():
    np.save("grid.npy", np.tile(fd.gaussian_psf(3), (2, 2, 1, 1)))
    for name, side in ("coarse.fits", 48), ("fine.fits", 96):
        fits.writeto(name, np.ones((side, side)), fits.Header({"PIXSCALE": 9.6 / side}))
    assert save("coarse.fits --psf grid.npy --positions 0,47 10,30 -o a.fits") == 0
    assert save("fine.fits --psf a.fits -o b.fits") == 0
    assert [fits.getval(name, "FDNODES") for name in ("a.fits", "b.fits")] == ["0,47 10,30", "0.5,94.5 20.5,60.5"]


def test_a_photograph_is_estimated_by_default(capsys):
    image = np.rint(255 * cases.crop("camera", fd.disk_psf(4), 0.003, 200).image).astype(np.uint8)
    Image.fromarray(image).save("in.png")
    assert save("in.png -o psf.npy --light encoded") == 0 and "disk of radius" in capsys.readouterr().out
    assert np.allclose(np.load("psf.npy"), psf := fd.estimate_psf(image))
    assert run(f"in.png -o out.npy {FIXED} --estimate-psf")["psf"].startswith("estimated: disk")
    assert np.allclose(np.load("out.npy"), fixed(image, psf))


@pytest.mark.parametrize(
    ("command", "text"),
    [
        ("-o psf.fits", "name an image to take the PSF from, or a model"),
        ("in.npy -o psf.fits", "found no isolated, unsaturated star"),
        ("--na 1.6 --immersion water --wavelength 500nm --voxel 100nm -o psf.tif", "immersion"),
        ("--disk 3 -o psf.jpg", "only a PNG"),
    ],
)
def test_refusals(command, text, capsys, rng):
    np.save("in.npy", rng.random((40, 40)))
    assert save(command) == 2 and text in capsys.readouterr().err and not list(Path().glob("psf.*"))


@pytest.mark.parametrize(("shape", "part"), [("4x9", np.s_[3:7, 1:10]), ("10x3", np.s_[:10, 4:7])])
def test_a_model_is_cut_or_padded_about_its_middle(shape, part):
    expected = np.pad(fd.disk_psf(3), 2)[part]
    assert save(f"--disk 3 --psf-shape {shape} -o psf.npy") == 0
    assert np.allclose(np.load("psf.npy"), expected / expected.sum())


def test_lengths_and_what_a_file_cannot_hold(capsys):
    assert save("--motion 700nm,30 --voxel 100nm -o psf.npy") == 0
    assert np.allclose(np.load("psf.npy"), fd.motion_psf(7, 30)) and "write .tif" in capsys.readouterr().err
    assert save("--disk 5 --psf-shape 5 -o psf.tif") == 0 and "holds only 32%" in capsys.readouterr().err
    assert save("--disk 5 -o psf.tif") == 2 and "--resume" not in capsys.readouterr().err
