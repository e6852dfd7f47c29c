"""Maps of the whole sky in files: HEALPix tables, CAR images and tables of beams."""

import json
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.io import fits

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main
from fastdeblur.files.formats import beam_windows
from fastdeblur.files.formats.image_file import Source

from ...dense import distance


@pytest.fixture
def run(tmp_path, monkeypatch):
    def command(text):
        assert main(["run", *text.split(), "-o", "out.fits", "--overwrite", "--report", "report"]) == 0
        with fits.open("out.fits") as hdus:
            hdus.verify("exception")
        return json.loads(Path("report").read_text())

    monkeypatch.chdir(tmp_path)
    return command


def test_wmap_files(data, run):
    run(f"{data}/sphere/wmap_W_masked.fits --fwhm 3deg --lam 0.5 --plot")
    sky = healpy.read_map(data / "sphere/wmap_W_masked.fits", None, np.float32)
    assert np.allclose(healpy.read_map("out.fits", None), fd.sphere.deblur(sky, 180, 0.5).image, atol=1e-6)
    assert Path("out.fits.plot.png").stat().st_size > 50_000
    record = run(f"{data}/sphere/wmap_W_smoothed10deg.fits")
    assert (
        "smoothed" in record["warnings"][0]
        and record["psf_fwhm"] == 600
        and "FWHM" not in fits.getheader("out.fits", 1)
    )
    beam = data / "sphere/gaussbeam_10arcmin_lmax512_pol.fits"
    run(f"{data}/sphere/wmap_W.fits --beam {beam} --target 5deg --weights {data}/sphere/wmap_mask.fits")
    assert fits.getval("out.fits", "FWHM", 1) == 5


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("partial", [False, True])
def test_tables_keep_their_layout(rng, run, nest, partial):
    sky, hits = cases.whole_sky(16).image, rng.integers(5, 9, 3072).astype(float)
    sky[:200] = hits[:200] = healpy.UNSEEN
    healpy.write_map(
        "in.fits",
        [sky, hits],
        nest,
        partial=partial,
        column_names=["TEMPERATURE", "N_OBS"],
        extra_header=[("OBSERVER", "x")],
    )
    beam = healpy.gauss_beam(np.radians(11), 47)
    Path("beam.txt").write_text(
        "\ufeff# a beam\r\nell,b\r\n" + "".join(f"{i},{b:.17g}\r\n" for i, b in enumerate(beam)), "utf-8"
    )
    run("in.fits --beam beam.txt --weights [N_OBS] --lam 2")
    found, header = healpy.read_map("out.fits", None, nest=None, h=True)
    assert np.allclose(found[0], fd.sphere.deblur(sky, 660, 2, nest=nest, weights=hits.clip(0)).image, atol=1e-6)
    assert np.array_equal(found[1], hits) and dict(header)["OBSERVER"] == "x"


def test_plate_carree(data, run):
    import ducc0

    given, header = fits.getdata(data / "sphere/car_iqu.fits", header=True)
    ell, _ = healpy.Alm.getlm(60)
    modes = np.random.default_rng(0).normal(size=(3, ell.size)) * (ell > 1) + 0j

    def drawn(alm):
        parts = (
            ducc0.sht.synthesis_2d(alm=a, spin=s, lmax=60, geometry="CC", ntheta=181, nphi=360)
            for a, s in ((alm[:1], 0), (alm[1:], 2))
        )
        return np.vstack(list(parts))[:, ::-1, ::-1]

    fits.writeto("in.fits", drawn(modes), header)
    run("in.fits --fwhm 3deg --lam 0.5")
    beam = healpy.gauss_beam(np.radians(3), 60, pol=True).T[:3]
    filters = beam / (beam**2 + (0.5 * np.arange(61) * np.arange(1, 62) * 4 * np.pi / given[0].size) ** 2)
    assert distance(fits.getdata("out.fits"), drawn(modes * filters[:, ell])) < 1e-3
    assert run(f"{data}/sphere/car_iqu.fits --fwhm 3deg --plot")["boundary"] == "sphere"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("l;b\n0;1\n1;0,5\n;\n2;0,25\n", [1, 0.5, 0.25]),
        ("0 1 a\r2 5D-1 b\r3 0 c", [1, 0.75, 0.5, 0]),
        ("1\n0.5\n0.25", [1, 0.5, 0.25]),
        ("0,n/a\n1,1\n2,1\n3,1", "line 1 is not a row of numbers"),
        ("0\n1\n2\n", "none of b_ℓ"),
        ("1 0\n0.5 1\n0.2 2", "first column must be ℓ"),
    ],
)
def test_beam_tables_as_people_type_them(tmp_path, text, expected):
    (path := tmp_path / "beam.txt").write_text(text, "utf-16")
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            beam_windows.read(Source(path))
    else:
        assert beam_windows.read(Source(path)).ravel().tolist() == expected
