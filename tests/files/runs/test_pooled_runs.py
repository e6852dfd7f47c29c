"""A pooled run has one λ, and with an automatic target one beam, whatever its planes and files are."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main
from fastdeblur.files.flat import restore

from ..running import ome_zarr


def run(command):
    assert main(["run", *command.split(), "--pooled", "--overwrite", "--report", "report"]) == 0
    return [json.loads(line) for line in Path("report").read_text().splitlines()]


@pytest.fixture
def frames(rng):
    return [rng.normal(cases.sky(96, 5, seed).image, noise) for seed, noise in enumerate((0, 0.5, 1))]


def test_a_rule_with_a_target_in_tiles(frames):
    np.save("in.npy", frames)
    (tiled,), (whole,) = (run(f"in.npy --fwhm 5 --lam gcv --target 4 {more} -o out.npy") for more in ("--tile 48", ""))
    assert len(set(tiled["lam"])) == len(set(whole["lam"])) == 1 and tiled["rule"] == "gcv"
    assert tiled["lam"] == pytest.approx(whole["lam"], rel=0.1)


def test_tiled_and_whole_files_together(frames, monkeypatch):
    for index, frame in enumerate(frames):
        np.save(f"{index}.npy", frame[: 96 - 8 * index])
    whole = run("0.npy 1.npy 2.npy --fwhm 5 -o out")
    monkeypatch.setattr(restore, "wants_tiles", lambda job, *_: job.source.path.name == "1.npy")
    mixed = run("0.npy 1.npy 2.npy --fwhm 5 -o out")
    assert len({line["lam"] for line in mixed}) == 1 and mixed[0]["lam"] == pytest.approx(whole[0]["lam"], rel=0.1)


def test_a_resumed_run_keeps_its_lam(frames):
    for index, frame in enumerate(frames):
        np.save(f"{index}.npy", frame)
    names = ["0.npy", "1.npy", "2.npy"]
    first = fd.deblur_file(names, "out", fwhm=5, pooled=True)
    Path("out/2.npy").unlink()
    assert fd.deblur_file(names, "out", fwhm=5, pooled=True, resume=True)[2].lam == first[0].lam


def test_exposures_with_their_own_psfs_get_one_beam(data):
    lines = run(f"{data}/fits/exposures --measure-psf --target auto -o out")
    assert len({line["psf_fwhm"] for line in lines}) == len(lines) > 1
    assert len({line["target"] for line in lines}) == len({line["lam"] for line in lines}) == 1
    assert [line["fwhm"] for line in lines] == pytest.approx([lines[0]["fwhm"]] * len(lines), rel=0.03)


def test_files_of_different_scales_get_one_beam_on_the_sky(frames):
    for name, scale, beam in (("fine", 1, 5), ("coarse", 1.5, 6)):
        cards = {"CDELT1": -scale / 3600, "CDELT2": scale / 3600, "BMAJ": beam / 3600}
        fits.writeto(f"{name}.fits", frames[0], fits.Header(cards))
    run("fine.fits coarse.fits --target auto -o out")
    fine, coarse = (3600 * fits.getval(f"out/{name}.fits", "BMAJ") for name in ("fine", "coarse"))
    assert fine == pytest.approx(coarse) and fine < 6


@pytest.mark.parametrize("coarse", [(0.2, 0.2), (0.2, 0.15), (0.5, 0.2, 0.15)])
def test_files_of_different_voxels_get_one_physical_beam(rng, coarse):
    axes, sizes = "zyx"[-len(coarse) :], {"fine": (0.3, 0.1, 0.1)[-len(coarse) :], "coarse": coarse}
    ome_zarr("psf.zarr", fd.gaussian_psf(5, shape=(21,) * len(axes)), axes, list(sizes["fine"]))
    for name, size in sizes.items():
        ome_zarr(f"{name}.zarr", rng.normal(100, 1, (24, 32, 32)[-len(axes) :]), axes, list(size))
    lines = run("fine.zarr coarse.zarr --psf psf.zarr --target auto -o out")
    widths = [np.array(re.findall(r"[\d.]+(?= x| px)", line["target"]), float) for line in lines]
    assert widths[0].prod() * np.prod(sizes["fine"]) == pytest.approx(widths[1].prod() * np.prod(coarse), rel=1e-3)
    if len(axes) == 3:
        assert widths[0] * sizes["fine"] == pytest.approx(widths[1] * coarse, rel=1e-3)


@pytest.mark.parametrize(("ending", "report"), [("fits", False), ("npy", True)])
def test_a_new_input_of_a_resumed_run_changes_the_pool(frames, ending, report):
    names, settings = [f"{index}.{ending}" for index in range(3)], {"fwhm": 5, "pooled": True, "report": report}
    for name, frame in zip(names, frames, strict=True):
        (fits.writeto if ending == "fits" else np.save)(name, frame)
    fd.deblur_file(names[:1], "out", **settings)
    with pytest.warns(fd.DeblurWarning, match=f"0.{ending} was made with") as caught:
        fd.deblur_file(names, "out", resume=True, **settings)
    assert [each.message.code for each in caught] == ["pool-changed"]
    fd.deblur_file(names, "out", overwrite=True, **settings)
    Path("out", names[2]).unlink()
    fd.deblur_file(names, "out", resume=True, **settings)
