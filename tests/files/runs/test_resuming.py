"""``--resume`` never keeps an output of other data."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.cli import main
from fastdeblur.files.settings import parse

from ..running import FIXED, PSF, SCENE, refusal


def start(command, capsys):
    """Run it, and return the command that resumes it."""
    assert main(["run", *command.split()]) == main(["run", *command.split(), "--resume"]) == 0
    assert "1 already done" in capsys.readouterr().out
    return f"{command} --resume"


@pytest.mark.parametrize("output", ["out.fits", "out.tif", "out.zarr", "out.npy --report"])
def test_an_input_counts_by_its_contents(output, capsys):
    np.save("in.npy", SCENE)
    command = start(f"in.npy --fwhm 3 {FIXED} -o {output}", capsys)
    np.save("in.npy", SCENE)
    assert main(["run", *command.split()]) == 0
    np.save("in.npy", SCENE.T.copy())
    os.utime("in.npy", (0, 0))
    assert "in.npy has changed" in refusal(command, capsys)


def test_without_a_record_the_times_decide(capsys):
    np.save("in.npy", SCENE)
    command = start(f"in.npy --fwhm 3 {FIXED} -o out.npy", capsys)
    os.utime("out.npy", (0, 0))
    assert "in.npy has changed" in refusal(command, capsys)


def test_every_output_of_a_folder_is_checked(capsys):
    Path("in").mkdir()
    for number in range(8):
        zarr.save_array(f"in/{number}.zarr", SCENE)
    assert main(f"run in --fwhm 3 {FIXED} -o out".split()) == 0
    zarr.open("in/5.zarr")[0, 0] = 0
    assert "5.zarr has changed" in refusal(f"in --fwhm 3 {FIXED} -o out --resume", capsys)


def test_a_zarr_psf_counts_by_its_contents(capsys):
    np.save("in.npy", SCENE), zarr.save_array("psf.zarr", PSF)
    command = start(f"in.npy --psf psf.zarr {FIXED} -o out.fits", capsys)
    zarr.open("psf.zarr")[...] = PSF**2
    assert "--psf psf.zarr has changed" in refusal(command, capsys)


def test_all_of_a_mask_counts(capsys, monkeypatch):
    monkeypatch.setattr("fastdeblur.files.stored._SIGNED_BYTES", 1000)
    np.save("in.npy", SCENE), np.save("mask.npy", mask := np.zeros(SCENE.shape))
    command = start(f"in.npy --fwhm 3 --mask mask.npy {FIXED} -o out.fits", capsys)
    mask[-1, -1] = 1
    np.save("mask.npy", mask)
    assert "--mask mask.npy has changed" in refusal(command, capsys)


@pytest.mark.parametrize("share", [0, 0.8])
@pytest.mark.parametrize("output", ["out.fits", "out.fits.gz", "out.tif", "out.npy", "out.png"])
def test_a_truncated_output_is_not_done(output, share, capsys):
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(SCENE.astype("u2")), writer.write(SCENE[:40].astype("u2"))
    command = start(f"in.tif --fwhm 3 {FIXED} -o {output} --report", capsys)
    os.truncate(output, int(share * Path(output).stat().st_size))
    assert f"{output} cannot be read" in refusal(command, capsys)


def test_a_run_that_had_an_option_without_effect_still_resumes(rng):
    np.save("idle.npy", rng.normal(size=(24, 24)))
    fd.deblur_file("idle.npy", "idle.fits", fwhm=2, lam=0.1)
    fits.setval("idle.fits", "FDOPTION", value=parse({"fwhm": 2, "lam": 0.1, "sigma": 3}).signature)
    assert fd.deblur_file("idle.npy", "idle.fits", fwhm=2, lam=0.1, sigma=3, resume=True) is None
