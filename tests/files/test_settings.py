"""Keywords and the texts of flags give the same settings."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from astropy import units

import fastdeblur as fd
from fastdeblur.files.settings import parse


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("fwhm", 4, "4"),
        ("fwhm", np.float32(4.5), "4.5"),
        ("fwhm", (6, 3), "6,3"),
        ("fwhm", 4 * units.pix, "4"),
        ("fwhm", 7.3 * units.arcmin, "7.3arcmin"),
        ("fwhm", [33, 10] * units.arcsec, "33,10arcsec"),
        ("fwhm", (1 * units.deg, 10 * units.arcmin), "1deg,10arcmin"),
        ("pixel_scale", 1 / 12 * units.hourangle, f"{(1 / 12 * units.hourangle).to_value('deg')}deg"),
        ("target", 3, "3"),
        ("target", (3, 2.5), "3,2.5"),
        ("target", Path("beam.fits"), "beam.fits"),
        ("psf", Path("psf.fits[1]"), "psf.fits[1]"),
        ("measure_psf", True, ""),
        ("lam", 1, "1.0"),
        ("hdu", 1, "1"),
        ("center", (3, 3.5), "3,3.5"),
        ("background", 4, "4"),
        ("tile", np.int64(64), "64"),
        ("channel_axis", -1, "-1"),
    ],
)
def test_a_value_and_its_text_have_one_digest(name, value, text):
    needed = {"psf": "psf.npy"} if name == "center" else {}
    typed, given = (parse({name: each} | needed) for each in (text, value))
    assert getattr(given, name) == getattr(typed, name) and given.signature == typed.signature != parse({}).signature


def test_the_digest_ignores_defaults_and_the_run_but_not_arrays():
    assert (
        parse({"lam": "auto", "gcv_factor": 1, "mask": None, "plot": True, "workers": -1}).signature
        == parse({}).signature
    )
    digests = [parse({"psf": fd.gaussian_psf(fwhm, shape=(9, 9))}).signature for fwhm in (3, 3, 3.1)]
    assert digests[0] == digests[1] != digests[2]


def test_settings_are_frozen():
    settings = parse({"psf": (psf := np.ones((3, 3)))})
    assert psf.flags.writeable and not settings.psf.held.data.flags.writeable
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.lam = 1


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"fwmh": 3}, TypeError, "'fwmh'; did you mean 'fwhm'"),
        ({"signature": "x"}, TypeError, "'signature'"),
        ({"fwhm": -3}, ValueError, "`fwhm`: '-3' is not like"),
        ({"fwhm": 3 * units.s}, ValueError, "`fwhm`: it is in s"),
        ({"auto_mask": True}, TypeError, "no setting 'auto_mask'"),
        ({"fwhm": 3, "psf": "psf.npy"}, ValueError, "`psf` and `fwhm` exclude each other"),
        ({"overwrite": True, "resume": True}, ValueError, "exclude each other"),
        ({"overwrite": "no"}, TypeError, "`overwrite`: must be True or False"),
        ({"psf": 3}, TypeError, "`psf`: must be a file's name or an array"),
        ({"tile": 2.5}, ValueError, "not a whole number"),
        ({"boundary": "mirror"}, ValueError, "`boundary`: it must be one of"),
        ({"angle": 3}, ValueError, "`angle` needs `fwhm`"),
        ({"psf": fd.PSFGrid(np.ones((2, 2, 3, 3))), "model": "image"}, ValueError, "has its own"),
    ],
)
def test_mistakes_are_named(given, error, message):
    with pytest.raises(error, match=message):
        parse(given)
