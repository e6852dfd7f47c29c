"""A file that is restored in tiles comes out as it does whole."""

import errno
import json
import os
from pathlib import Path

import dask.array
import distributed
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main
from fastdeblur.files.formats.file_array import FileArray

from ...dense import distance

IMAGE, PSF, _ = cases.real_image("Gaussian, 1% noise", 520)
NOISE = 0.01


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
        fits.getval("out.fits", "FDMETHOD") == "dct"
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


def with_errors(image, **extensions):
    hdus = [fits.ImageHDU(values, name=name) for name, values in extensions.items()]
    fits.HDUList([fits.PrimaryHDU(image), *hdus]).writeto("in.fits")


def test_a_blank_plane():
    cube = np.array([IMAGE[:150, :150], IMAGE[:150, :150] * np.nan, IMAGE[-150:, -150:]])
    cube[2, :100] = np.nan
    with_errors(cube, WHT=np.ones_like(cube))
    settings = {"fwhm": 5, "lam": 0.1, "boundary": "reflexive", "weights": "[WHT]"}
    whole, tiled = (fd.deblur_file("in.fits", f"{tile}.fits", tile=tile, **settings) for tile in (None, 64))
    np.testing.assert_array_equal(tiled.lam, [0.1, np.nan, 0.1])
    np.testing.assert_allclose(tiled.image[:2], whole.image[:2], atol=NOISE / 10)
    assert np.array_equal(np.isnan(tiled.image), np.isnan(cube)) and not fits.getdata("64.fits", "WHT")[1].any()


@pytest.mark.parametrize(("name", "power"), [("ERR", 1), ("VAR", 2), ("WHT", -2)])
@pytest.mark.parametrize("more", ["", "--boundary unknown --noise-map [{}] --lam 7", "--target 4.5 --lam auto"])
def test_errors_are_propagated_as_for_the_whole(name, power, more):
    image = IMAGE[:200, :260].copy()
    image[90:94, 60:70] = np.nan
    sigma = NOISE * np.add.outer(np.linspace(1, 2, 200), np.linspace(0, 1, 260))
    with_errors(image, **{name: np.float32(sigma**power)})
    for output in ("whole.fits", "tiled.fits --tile 64"):
        assert run(f"in.fits --fwhm 5 --lam 0.1 --boundary reflexive {more.format(name)} -o {output}") == 0
    whole, tiled = (fits.getdata(f"{output}.fits", name) for output in ("whole", "tiled"))
    assert tiled.dtype == whole.dtype
    assert np.array_equal(np.isnan(tiled), np.isnan(whole))
    with np.errstate(invalid="ignore"):
        ratios = (tiled / whole) ** (1 / power)
    assert np.nanmax(np.abs(ratios - 1)) < 0.1 and np.nanmedian(np.abs(ratios - 1)) < 0.02  # each is good to 10%


def stored_record(name):
    if name.endswith(".zarr"):
        return zarr.open(name).attrs["fastdeblur"]
    with tifffile.TiffFile(name) as tiff:
        if tiff.is_ome:
            notes = tifffile.xml2dict(tiff.ome_metadata)["OME"]["StructuredAnnotations"]
            return json.loads(notes["CommentAnnotation"]["Value"])
        return (
            json.loads(tiff.imagej_metadata["fastdeblur"]) if tiff.is_imagej else tiff.shaped_metadata[0]["fastdeblur"]
        )


@pytest.mark.parametrize(
    ("flavour", "name"),
    [({}, "out.fits"), ({}, "out.zarr"), ({}, "out.tif"), ({"imagej": True}, "out.tif"), ({"ome": True}, "out.tif")],
)
def test_the_stored_record_has_the_findings_of_the_tiles(flavour, name):
    tifffile.imwrite("in.tif", np.float32([IMAGE[:200, :300]] * 5), photometric="minisblack", **flavour)
    command = "in.tif --fwhm 5,3 --angle 30 --lam 0.1 --boundary reflexive --max-iterations 2 --tile 100"
    assert run(f"{command} -o {name} --report report") == run(f"{command} -o plain.npy") == 0
    line = json.loads(Path("report").read_text())
    assert not any(line["converged"]) and line["warnings"]
    assert np.array_equal(READERS[name[4:]](name), np.load("plain.npy"))
    if name == "out.fits":
        with fits.open(name) as (hdu,):
            hdu.verify("exception")
            assert hdu.header["FDDOF"] == pytest.approx(np.median(line["dof"]))
            assert "".join(hdu.header["HISTORY"]).count("fastdeblur warning") == len(line["warnings"])
    else:
        stored = stored_record(name)
        assert stored == {key: line[key] for key in stored} and stored["dof"][0] > 0


@pytest.mark.may_warn("kept-unchanged")
def test_a_header_that_outgrows_its_block_moves_the_other_hdus():
    settings, images = {"fwhm": 5, "lam": 0.1, "boundary": "reflexive", "tile": 32, "overwrite": True}, set()
    for count in range(36):  # one of these fills the last block before FDDOF is added
        cards = fits.Header({f"CARD{index}": index for index in range(count)})
        hdus = [fits.PrimaryHDU(IMAGE[:40, :40], cards), fits.ImageHDU(IMAGE[:3], name="OTHER")]
        fits.HDUList(hdus).writeto("in.fits", overwrite=True)
        fd.deblur_file("in.fits", "out.fits", **settings)
        with fits.open("out.fits") as found:
            assert np.array_equal(found["OTHER"].data, IMAGE[:3]) and found[0].header["FDDOF"] > 0
            images.add(found[0].data.tobytes())
    assert len(images) == 1


def test_the_mask_of_one_plane_in_tiles(rng):
    np.save("in.npy", rng.random((6, 16, 16)))
    np.save("mask.npy", mask := np.arange(256).reshape(1, 16, 16) == 40)
    settings = {"mask": "mask.npy", "lam": 1, "boundary": "reflexive", "overwrite": True}
    for tile in (None, 8):
        image = fd.deblur_file("in.npy", "out.npy", fwhm=2, tile=tile, **settings).image
        assert np.array_equal(np.isnan(image), mask.repeat(6, 0))
    with pytest.raises(ValueError, match=r"in tiles it must have \(6, 16, 16\)"):
        fd.deblur_file("in.npy", "out.npy", fwhm=(2, 2, 2), tile=8, **settings)
