"""Tiles give the picture that a solve of the whole gives."""

import errno
import json
import os
from pathlib import Path

import dask.array
import distributed
import h5py
import numpy as np
import pytest
import scipy.ndimage
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main
from fastdeblur.files.formats.file_array import FileArray

from .dense import distance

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


def run(command):
    return main(["run", *command.split()])


READERS = {"fits": fits.getdata, "npy": np.load, "tif": tifffile.imread, "zarr": lambda name: zarr.open(name)[...]}


@pytest.mark.parametrize(
    ("source", "target"), [("fits", "fits"), ("npy", "tif"), ("tif", "zarr"), ("zarr", "npy"), ("fits.fz", "fits")]
)
def test_the_command(source, target):
    cube = np.float32([IMAGE[:300], IMAGE[-300:]])
    fits.writeto("in.fits", cube)
    fits.CompImageHDU(cube, compression_type="GZIP_2", quantize_level=0).writeto("in.fits.fz")
    np.save("in.npy", np.asfortranarray(cube))
    tifffile.imwrite("in.tif", cube, compression="zstd", tile=(64, 64))
    zarr.save_array("in.zarr", cube)
    assert run(f"in.{source} --fwhm 5 --lam 0.1 --boundary reflexive --tile 100 -o out.{target}") == 0
    assert (
        np.abs(READERS[target](f"out.{target}") - fd.deblur(cube, PSF, 0.1, "reflexive", channel_axis=0).image).max()
        < NOISE / 10
    )


def test_pooled_planes_share_one_lam(rng):
    cube = np.array([IMAGE[:300], rng.normal(IMAGE[-300:], 4 * NOISE)])
    np.save("in.npy", cube)
    assert run("in.npy --fwhm 5 --boundary reflexive --pooled --tile 100 -o out.fits") == 0
    lam, own = fits.getval("out.fits", "FDLAM"), fd.deblur(cube, PSF, boundary="reflexive", channel_axis=0).lam
    assert own[0] < lam < own[1]
    whole = fd.deblur(cube, PSF, lam, "reflexive", channel_axis=0).image
    assert np.abs(fits.getdata("out.fits") - whole).max() < NOISE / 10


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_axes(rng, version):
    axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space", "unit": "micrometer"} for n in "zyx")]
    levels = [
        {"path": str(i), "coordinateTransformations": [{"type": "scale", "scale": [1, 0.3, 0.1, 0.1]}]}
        for i in range(2)
    ]
    described = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group(
        "in.ome.zarr", zarr_format=version, attributes={"ome": described} if version == 3 else described
    )
    stack, psf = rng.normal(size=(2, 12, 30, 120)), fd.gaussian_psf(2, shape=(7, 7, 7))
    group.create_array("0", data=stack), group.create_array("1", data=stack[..., ::2, ::2])
    np.save("psf.npy", psf)
    for more in ("", "--tile 30 --overwrite --plot"):
        assert run(f"in.ome.zarr --psf psf.npy --lam 0.5 --boundary reflexive -o out.zarr {more}") == 0
        found = zarr.open("out.zarr")
        assert distance(found["0"][...], fd.deblur(stack, psf, 0.5, "reflexive", channel_axis=0).image) < 1e-4
        assert found.attrs.get("ome", found.attrs)["multiscales"] == [{"axes": axes, "datasets": levels[:1]}]


def test_a_full_disk_leaves_nothing(monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    np.save("in.npy", IMAGE)
    monkeypatch.setattr(FileArray, "__setitem__", full)
    assert run("in.npy --fwhm 5 --tile 100 -o out.fits") == 1
    assert "the disk is full" in capsys.readouterr().err and os.listdir() == ["in.npy"]


def test_it_tiles_by_itself_when_the_memory_is_short(monkeypatch):
    np.save("in.npy", np.tile(IMAGE.astype("f4"), (4, 4)))
    monkeypatch.setattr("fastdeblur.runtime.memory.usable_bytes", lambda: 1 << 28)
    assert run("in.npy --fwhm 5 --boundary reflexive --lam 0.1 -o out.fits --report") == 0
    assert (
        fits.getval("out.fits", "FDMETHOD") == "tiled"
        and json.loads(Path("out.fits.report.jsonl").read_text())["dof"] > 0
    )


class DiesOnce(distributed.WorkerPlugin):
    """Ends the first worker that finishes a task."""

    def __init__(self, marker):
        self.marker = marker

    def transition(self, key, start, finish, **_):
        if start == "executing" and not self.marker.exists():
            self.marker.touch()
            os._exit(1)


def test_a_killed_worker_changes_nothing(tmp_path):
    fits.writeto("in.fits", IMAGE)
    assert run("in.fits --fwhm 5 --tile 130 -o here.fits") == 0
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DiesOnce(tmp_path / "died"))
        assert run(f"in.fits --fwhm 5 --tile 130 -o there.fits --scheduler {cluster.scheduler_address}") == 0
        lazy = fd.deblur_tiled(dask.array.from_array(IMAGE, 200), PSF, tile=130).image.compute()
    assert Path("died").exists() and Path("here.fits").read_bytes() == Path("there.fits").read_bytes()
    assert distance(lazy, fits.getdata("here.fits")) < 1e-9
