"""A file's flags are used, by its instrument's definition of their bits."""

import numpy as np
import pytest
from astropy.io import fits

import fastdeblur as fd

from ..running import FIXED, SCENE, refusal, run, said

BITS = np.arange(14)
PLANES = {"MP_BAD": 0, "MP_SAT": 1, "MP_CR": 3, "HIERARCH MP_DETECTED": 5, "HIERARCH MP_CROSSTALK": 8}


def flagged(primary=(), own=()):
    """An image in whose diagonal pixel 2n bit n is set."""
    flags = np.zeros(SCENE.shape, "u2")
    flags[2 * BITS, 2 * BITS] = 1 << BITS
    hdus = fits.ImageHDU(SCENE, name="SCI"), fits.ImageHDU(flags, fits.Header(dict(own)), name="DQ")
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(dict(primary))), *hdus]).writeto("in.fits")


def left_out(flags=""):
    assert not run(f"in.fits --fwhm 3 {FIXED} -o out.fits {flags}")["warnings"]
    return set(np.flatnonzero(np.isnan(fits.getdata("out.fits", "SCI").diagonal())) // 2)


@pytest.mark.parametrize(
    ("primary", "own", "bad"),
    [
        ({}, {}, set(BITS)),
        ({}, PLANES, {0, 1, 3}),
        ({"TELESCOP": "JWST"}, {}, {0, 9}),
        ({"INSTRUME": "ACS", "DETECTOR": "WFC"}, {}, set(BITS) - {6}),
        ({"INSTRUME": "WFC3", "DETECTOR": "IR"}, {}, set(BITS) - {6, 11, 13}),
    ],
)
def test_only_defects_are_left_out(primary, own, bad):
    flagged(primary, own)
    assert left_out() == left_out("--mask [DQ] --tile 24") == bad


def test_bad_bits_replaces_the_choice(capsys):
    flagged(own=PLANES)
    assert left_out("--bad-bits sat,DETECTED,20") == {1, 2, 4, 5}
    assert left_out("--bad-bits all") == set(BITS) and not left_out("--bad-bits 0")
    assert "names HOT, but its bits are BAD, SAT" in refusal("in.fits --fwhm 3 --bad-bits HOT -o new.fits", capsys)


def test_flags_on_most_pixels_are_not_used():
    fits.HDUList([fits.PrimaryHDU(SCENE), fits.ImageHDU(np.ones(SCENE.shape, "u1"), name="MASK")]).writeto("in.fits")
    for tiles in ("", "--tile 24"):
        assert said(run(f"in.fits --fwhm 3 {FIXED} -o out.fits {tiles}"), "extension-unused")


@pytest.mark.may_warn("errors-renamed", "rings")
def test_an_exposure_of_hsc_keeps_its_sources(data):
    path = data / "fits/rubin/HSC-0908120-056-small.fits"
    result = fd.restore_file(path, "out.fits", fwhm=4)
    detected = fits.getdata(path, 2) == 32
    assert result.image is not None and "VARIANCE" in " ".join(result.reasons)
    assert fits.getdata("out.fits", 1)[detected].sum() == pytest.approx(fits.getdata(path, 1)[detected].sum(), rel=0.05)
