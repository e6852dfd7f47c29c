"""One use of the library and of each extra. ``make test-floors`` runs them with the lowest versions that are allowed.

Each test imports what it needs, since the library is first tested with no extra installed.
"""

import numpy as np
import pytest

import fastdeblur as fd

PSF = fd.gaussian_psf(3)
IMAGE = np.random.default_rng(0).normal(120 + 20 * fd.blur(fd.cmb.exponential_sky((64, 64), rng=0), PSF), 1).round()
FIXED = {"lam": 0.3, "boundary": "reflexive"}


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return fd.deblur(IMAGE, PSF, **FIXED).image


def test_library():
    holed = np.where(np.eye(64), np.nan, IMAGE)
    assert fd.deblur(IMAGE, PSF).sigma == pytest.approx(1, rel=0.2)
    assert fd.deblur(holed, PSF, 0.3).converged


@pytest.mark.may_warn("part-left-out")
@pytest.mark.parametrize("name", ["a.fits", "a.fits.fz", "a.tif", "a.zarr", "a.npy", "a.png", "a.jpg"])
def test_cli_writes_and_reads_each_format(expected, name):
    from fastdeblur.cli import main

    np.save("in.npy", IMAGE.astype("u1"))
    np.save("delta.npy", np.ones((1, 1)))
    assert main(["run", "in.npy", "--psf", "delta.npy", "--lam", "0", "-o", name]) == 0
    found = fd.deblur_file(name, "out.npy", fwhm=3, **FIXED).image
    assert np.abs(found - expected).max() < (3 if name == "a.jpg" else 1e-3)


def test_cli_reads_a_compressed_tiff_in_tiles(expected):
    import tifffile

    tifffile.imwrite("in.tif", IMAGE.astype("u2"), tile=(16, 16), compression="lzw")
    assert (
        np.abs(np.asarray(fd.deblur_file("in.tif", "out.zarr", fwhm=3, tile=32, **FIXED).image) - expected).max() < 0.1
    )


def test_cli_keeps_16_bit_colour(expected):
    import imagecodecs

    imagecodecs.imwrite("in.png", np.dstack([200 * IMAGE] * 3).astype("u2"))
    fd.deblur_file("in.png", "out.png", fwhm=3, **FIXED)
    assert np.abs(imagecodecs.imread("out.png")[..., 1] - 200 * expected).max() < 0.6


def test_cli_reads_a_wcs_and_plots(expected, tmp_path):
    from astropy.io import fits

    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1 / 3600, "CDELT2": 1 / 3600, "BMAJ": 3 / 3600}
    fits.writeto("in.fits", IMAGE, fits.Header(cards))
    assert np.allclose(fd.deblur_file("in.fits", "out.fits", plot=True, **FIXED).image, expected)
    assert (tmp_path / "out.fits.plot.png").exists()


@pytest.mark.parametrize("name", ["a.nd2", "a.dv", "a.czi", "a.lif"])
def test_microscopy_reads_each_format(expected, name, tmp_path):
    from .files.formats.microscopes.making import one_image

    one_image(name, np.tile(IMAGE.astype("u2"), (2, 2, 1, 1)))
    assert np.abs(fd.deblur_file(name, "out.ome.tif", fwhm=3, **FIXED).image - expected).max() < 1e-3
    assert b'LensNA="1.' in (tmp_path / "out.ome.tif").read_bytes()


def test_dask(expected):
    import dask.array
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster, Client(cluster):
        stack = dask.array.from_array(np.stack([IMAGE, IMAGE]), chunks=(1, 64, 64))
        assert np.allclose(
            np.asarray(fd.Deblurrer(IMAGE.shape, PSF, boundary="reflexive").batch(stack, 0.3).image)[1], expected
        )


@pytest.mark.parametrize(
    "options", [{}, {"nest": True}, {"mask": np.arange(12 * 64**2) < 99}], ids=["ring", "nest", "mask"]
)
def test_sphere(options):
    sky = np.random.default_rng(0).normal(size=(3, 12 * 64**2)) + np.array([[5], [0], [0]])
    result = fd.sphere.deblur(sky, 300, 30, **options)
    assert result.image[0].mean() == pytest.approx(5, abs=0.02) and np.allclose(result.sigma, 1, atol=0.02)


def test_align():
    import scipy.ndimage

    rng, scene = np.random.default_rng(0), np.zeros((128, 128))
    scene[tuple(rng.integers(20, 108, (2, 30)))] = rng.uniform(2e3, 2e4, 30)
    frames = [rng.normal(scipy.ndimage.rotate(fd.blur(scene, PSF), angle, reshape=False), 1) for angle in (0, 20)]
    assert "resampled" in fd.combine(frames, PSF).reasons[1]
