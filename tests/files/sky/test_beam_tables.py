"""Tables of b_ℓ, as arrays and as files."""

import healpy
import numpy as np
import pytest
from astropy.table import Table

import fastdeblur as fd
from fastdeblur.files.formats import beam_windows
from fastdeblur.files.formats.image_file import Source

from ...sphere.skies import observed

SKY = observed(16, 100)[0][0]
ELL, WINDOW = np.arange(48), healpy.gauss_beam(np.radians(10), 47)


@pytest.fixture
def expected():
    healpy.write_map("in.fits", SKY, dtype=float)
    return fd.sphere.deblur(SKY, 600, 0.1).image


@pytest.mark.parametrize(
    "rows",
    [
        [ELL, WINDOW],
        [ELL[2:], WINDOW[2:]],
        [ELL, WINDOW, WINDOW / 100],
        [ELL, WINDOW, WINDOW**2],
    ],
    ids=["ℓ and b", "from ℓ = 2", "errors", "squares"],
)
def test_columns_as_loadtxt_gives_them(expected, run, rows):
    np.savetxt("beam.txt", np.transpose(rows))
    run("in.fits --beam beam.txt --lam 0.1")
    tables = np.loadtxt("beam.txt"), np.loadtxt("beam.txt", unpack=True)
    for found in (healpy.read_map("out.fits"), *(fd.sphere.deblur(SKY, lam=0.1, beam=each).image for each in tables)):
        assert np.allclose(found, expected, atol=1e-6 if rows[0][0] < 2 else 0.02)


@pytest.mark.parametrize("names", [("ell", "bl", "sigma"), ("L", "B_L", "B_ERR"), ("a", "b", "c")])
def test_a_fits_table_with_errors(expected, run, names):
    Table([ELL, WINDOW, WINDOW / 100], names=names).write("beam.fits")
    run("in.fits --beam beam.fits --lam 0.1")
    assert np.allclose(healpy.read_map("out.fits"), expected)


def test_what_is_no_window_is_refused(expected, refusal):
    assert "a map of the sky" in refusal("in.fits --beam in.fits")
    np.savetxt("beam.txt", np.transpose([ELL, 0.0086 * WINDOW]))
    assert "is 0.0086 at ℓ = 0" in refusal("in.fits --beam beam.txt")
    for beam in (0.0086 * WINDOW, 100 * WINDOW, 1 / WINDOW, SKY, ELL, [WINDOW, WINDOW / 50]):
        with pytest.raises(ValueError, match=r"starts near 1 and falls|none of b_ℓ|is no window"):
            fd.sphere.deblur(SKY, beam=beam)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("l;b\n0;1\n1;0,5\n;\n2;0,25\n", [1, 0.5, 0.25]),
        ("0 1,0\n1 0,5\n2 0,25\n", [1, 0.5, 0.25]),
        ("\ufeffℓ,b\r\n0,1\r\n1,0.5\r\n2,0.25", [1, 0.5, 0.25]),
        ("# b\n0 1\n1\t.5 ! x\n2 .25", [1, 0.5, 0.25]),
        ("0 1\n1 0.5\n2 0.2\n".encode("utf-16").decode("latin-1"), "in UTF-8"),
        ('143GHz beam\n"0","1",\n"1","0.5",\n"2","0.25",', [1, 0.5, 0.25]),
        ("0 1\r2 5D-1\r3 0", [1, 0.75, 0.5, 0]),
        ("1\n0.5\n0.25", [1, 0.5, 0.25]),
        ("0,n/a\n1,1\n2,1\n3,1", "could not convert string 'n/a'"),
        ("0\n1\n2\n", "none of b_ℓ"),
        ("1 0\n0.5 1\n0.2 2", [1, 0.5, 0.2]),
        ("0 1\n2.5 0.5\n5 0.2", "first column must be ℓ"),
        ("0,\n1,1\n2,1", "is no window"),
        ("0,1,0.01\n1,0.2,0.01\n2,,0.01", "could not convert string ''"),
    ],
)
def test_beam_tables_as_people_type_them(tmp_path, text, expected):
    (path := tmp_path / "beam.txt").write_text(text, "utf-8")
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            beam_windows.read(Source(path))
    else:
        assert beam_windows.read(Source(path)).ravel().tolist() == expected
