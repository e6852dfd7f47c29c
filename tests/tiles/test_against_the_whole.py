"""Tiles give the picture that a solve of the whole gives."""

import dask.array
import h5py
import numpy as np
import pytest
import scipy.ndimage
import zarr

import fastdeblur as fd
from benchmarks import cases

from ..dense import distance

IMAGE, PSF, _ = cases.real_image("Gaussian, 1% noise", 520)
NOISE = 0.01


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(image, psf, noise=NOISE, tile=130, **options):
    tiled = fd.deblur_tiled(image, psf, tile=tile, **options)
    whole = fd.deblur(image, psf, **options | {"lam": tiled.lam, "boundary": tiled.boundary})
    assert np.array_equal(np.isnan(tiled.image), np.isnan(whole.image))
    assert np.nanmax(np.abs(tiled.image - whole.image)) < noise / 10
    return tiled


@pytest.mark.parametrize(
    "options", [{}, {"boundary": "periodic", "lam": 0.05}, {"boundary": "zero", "lam": 0.1}, {"target": 4.5}], ids=str
)
def test_equals_the_whole(options):
    check(IMAGE, PSF, **options)


@pytest.mark.parametrize("name", ["1% NaN", "weights of ±30%"])
def test_flaws(name):
    image, psf, options = cases.real_image(name, 400)
    assert check(image, psf, **options).lam == pytest.approx(fd.deblur(image, psf, **options).lam, rel=0.02)


@pytest.mark.parametrize("psf", [PSF, fd.gaussian_psf((5, 3.5), 30)], ids=["round", "tilted"])
def test_large_tiles_solve_their_edges_in_strips(psf):
    check(cases.real_image("1% NaN", 800)[0], psf, tile=420, lam=0.1, boundary="unknown")


def test_bright_stars_at_the_corners(rng):
    scene, psf = np.zeros((1100, 1100)), fd.moffat_psf(4)
    scene[tuple(rng.integers(0, 1100, (2, 2000)))] = 10 ** rng.uniform(2, 5.5, 2000)
    check(rng.normal(fd.blur(scene, psf)[50:-50, 50:-50]), psf, 1, 340, lam=0.27, boundary="unknown")


def test_the_rim_of_a_wide_hole():
    image, psf, options = cases.real_image("round footprint", 400)
    check(image, psf, tile=200, **options)


@pytest.mark.may_warn("rings")
def test_tiles_that_would_each_span_the_image_are_one_default_solve(rng):
    scene, psf = np.zeros((256, 256)), fd.gaussian_psf(4)
    scene[tuple(rng.integers(12, 244, (2, 90)))] = 1000
    image = rng.normal(fd.blur(scene, psf), 0.5)
    image[50:80, 110:150] = np.nan
    whole, tiled = fd.deblur(image, psf), fd.deblur_tiled(image, psf, tile=64)
    assert tiled.iterations == whole.iterations and np.nanmax(np.abs(tiled.image - whole.image)) < 0.5 / 10


def test_the_corners_of_a_grid_with_real_edges(rng):
    scene = scipy.ndimage.gaussian_filter(rng.normal(size=(200, 320)), 2) * 5
    grid = fd.PSFGrid([[fd.gaussian_psf(3 + (i + j) / 4, shape=(15, 15)) for i in range(4)] for j in range(3)])
    check(rng.normal(fd.blur(scene, grid), 0.1), grid, 0.1, 200, boundary="unknown")


def test_a_volume_with_real_edges(rng):
    psf = fd.gaussian_psf(2, shape=(7, 7, 7))
    volume = fd.blur(20 * scipy.ndimage.gaussian_filter(rng.normal(size=(30, 40, 190)), 2), psf)[4:-4, 4:-4, 4:-4]
    check(rng.normal(volume, 0.1), psf, 0.1, 50, lam=0.1, boundary="unknown")


def test_a_tilted_psf_and_a_grid(rng):
    scene = scipy.ndimage.gaussian_filter(rng.normal(size=(300, 320)), 2) * 5
    grid = fd.PSFGrid([[fd.gaussian_psf(3 + (i + j) / 4, shape=(15, 15)) for i in range(4)] for j in range(3)])
    for psf in (fd.gaussian_psf((4, 2.5), 30), grid):
        check(fd.blur(scene, psf) + rng.normal(0, 0.1, scene.shape), psf, 0.1, 90, boundary="reflexive")


def test_a_volume_takes_the_mirror_that_fits_it(rng):
    psf = fd.gaussian_psf(3, shape=(11, 11, 11))
    volume = fd.blur(20 * scipy.ndimage.gaussian_filter(rng.normal(size=(40, 60, 150)), 2), psf)
    assert check(volume + rng.normal(0, 0.1, volume.shape), psf, 0.1, 40).method == "dct"


@pytest.mark.parametrize(
    "options", [{"nonnegative": True, "background": "auto"}, {"poisson": True}, {"penalty": "tv"}], ids=str
)
def test_non_linear_options(options):
    case = cases.counts("galaxies", 30)
    tiled = fd.deblur_tiled(case.image, case.psf, tile=64, **options)
    assert tiled.method == "admm" and case.error(tiled.image) < 1.1 * case.default_error(**options)


@pytest.mark.parametrize("options", [{"nonnegative": True}, {"poisson": True}, {"penalty": "tv"}], ids=str)
def test_a_given_lam_poses_the_non_linear_problem_of_the_whole(options):
    case = cases.counts("galaxies", 30)
    whole = fd.deblur(case.image, case.psf, 0.3, "reflexive", **options).image
    tiled = fd.deblur_tiled(case.image, case.psf, 0.3, tile=64, boundary="reflexive", **options)
    assert tiled.lam == 0.3 and distance(tiled.image, whole) < 1e-3


@pytest.mark.parametrize("boundary", ["reflexive", "unknown"])
def test_sigma_at_a_given_lam_comes_from_the_residual(rng, boundary):
    scene = np.zeros((200, 200))
    scene[tuple(rng.integers(12, 188, (2, 30)))] = 1000
    image = rng.normal(fd.blur(scene, PSF), 0.05)
    tiled = fd.deblur_tiled(image, PSF, 0.3, tile=64, boundary=boundary)
    assert tiled.sigma == pytest.approx(fd.deblur(image, PSF, 0.3, boundary).sigma, rel=1e-9)


def test_a_negative_background_array_is_refused_for_counts():
    with pytest.raises(ValueError, match="`background` is negative"):
        fd.deblur_tiled(np.ones((40, 40)), PSF, poisson=True, background=np.full((40, 40), -1.0))


def test_an_approximation_reports_the_width_of_its_own_psf():
    image, psf, options = IMAGE[:64, :64], fd.gaussian_psf((4, 2), 30), {"lam": 0.1, "method": "symmetric-approx"}
    assert fd.deblur_tiled(image, psf, **options).fwhm == fd.deblur(image, psf, **options).fwhm


def test_a_lazy_call_refuses_its_method_at_once():
    with pytest.raises(ValueError, match="`method='dct'` needs"):
        fd.deblur_tiled(dask.array.ones((64, 64)), fd.gaussian_psf((4, 2), 30), 0.1, boundary="reflexive", method="dct")


def test_the_hybrid_method_reports_the_curve_of_its_rule():
    tiled, whole = (call(IMAGE[:48, :48], PSF, "gcv", method="hybrid") for call in (fd.deblur_tiled, fd.deblur))
    assert tiled.criterion == whole.criterion == "GCV" and np.array_equal(tiled.curve, whole.curve)


def test_stores_and_dask():
    expected = fd.deblur_tiled(IMAGE, PSF, 0.1, tile=150, boundary="reflexive").image
    stored, out = (zarr.create_array(name, shape=IMAGE.shape, chunks=(64, 64), dtype="f8") for name in "ab")
    stored[:] = IMAGE
    with h5py.File("c.h5", "w") as file:
        for source, target in (
            (stored, file.create_dataset("out", IMAGE.shape, "f8")),
            (file.create_dataset("in", data=IMAGE), out),
        ):
            assert fd.deblur_tiled(source, PSF, 0.1, target, 150, boundary="reflexive").image is target
            assert np.array_equal(target[:], expected)
    lazy = fd.deblur_tiled(dask.array.from_zarr(stored), PSF, 0.1, tile=150, boundary="reflexive").image
    assert isinstance(lazy, dask.array.Array) and distance(lazy.compute(), expected) < 1e-6
    with pytest.raises(ValueError, match="overlaps the input"):
        fd.deblur_tiled(stored, PSF, out=zarr.open("a"))


@pytest.mark.may_warn("noise-free")
def test_only_the_whole_images_top_is_saturated():
    image = np.random.default_rng(0).normal(0, NOISE, (200, 200))
    image += fd.blur(np.pad(np.full((9, 9), 3.0), [(170, 21), (170, 21)]), fd.gaussian_psf(3))
    image[20:40, 20:40] = 0.2
    options = {"lam": 0.3, "boundary": "reflexive", "mask": "auto"}
    tiled = fd.deblur_tiled(image, fd.gaussian_psf(3), tile=64, **options)
    np.testing.assert_allclose(tiled.image, fd.deblur(image, fd.gaussian_psf(3), **options).image, atol=NOISE / 10)


def test_fill_leaves_no_tile_blank():
    image = np.random.default_rng(0).normal(5, NOISE, (64, 400))
    image[:, 100:] = np.nan
    tiled = fd.deblur_tiled(image, fd.gaussian_psf(3), 0.3, tile=64, boundary="reflexive", fill=True)
    assert np.isfinite(tiled.image).all() and np.abs(tiled.image[:, -20:] - 5).max() < NOISE
