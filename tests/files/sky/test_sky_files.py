"""Maps of the whole sky in files: HEALPix tables and CAR images."""

from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.io import fits

import fastdeblur as fd
from benchmarks import cases

from ...dense import distance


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
    sky = healpy.reorder(sky, r2n=True) if nest else sky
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
