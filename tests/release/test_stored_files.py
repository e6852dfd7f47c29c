"""Every format that a release stored still opens and resumes, and is written again with the same fields."""

import json
import shutil
from pathlib import Path

import healpy
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.cli import main

from ..dense import distance
from . import runs

STORED = [
    pytest.param(path.parent, name, run, id=f"{path.parents[1].name}-{name}")
    for path in sorted(Path(runs.__file__).parent.glob("*/runs/runs.json"))
    for name, run in json.loads(path.read_text()).items()
]
pytestmark = pytest.mark.parametrize(("folder", "name", "run"), STORED)
#: Prose may be reworded. An iterative solver estimates dof and sigma from random probes, to 1%.
FREE = {"seconds", "warnings", "FDVERS", "HISTORY"}


@pytest.fixture(autouse=True)
def in_a_copy(folder, tmp_path, monkeypatch):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def contents(path):
    """The arrays of an output, and the fields that are stored with them."""
    if path.suffix == ".npy":
        return [np.load(path)], {}
    if path.suffix == ".zarr":
        return [zarr.open(path)[...]], zarr.open(path).attrs["fastdeblur"]
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as tiff:
            if tiff.is_imagej:
                return [tiff.asarray()], json.loads(tiff.imagej_metadata["fastdeblur"])
            notes = tifffile.xml2dict(tiff.ome_metadata)["OME"]["StructuredAnnotations"]
            return [tiff.asarray()], json.loads(notes["CommentAnnotation"]["Value"])
    with fits.open(path, memmap=False) as hdus:
        cards = {f"{index} {key}": value for index, hdu in enumerate(hdus) for key, value in hdu.header.items()}
        is_table = isinstance(hdus[1], fits.BinTableHDU)
        return [healpy.read_map(path, None)] if is_table else [hdu.data for hdu in hdus[1:]], cards


def report(top, name):
    return json.loads((top / f"out/{name}.report.jsonl").read_text())


def assert_keeps(now, then):
    for key, value in then.items():
        if key.split()[-1] not in FREE and key != "iterations" and value is not None:
            is_number = np.asarray(value).dtype.kind == "f"
            assert now[key] == (pytest.approx(value, rel=1e-2) if is_number else value), key


def test_a_finished_run_is_found_done(folder, name, run, capsys):
    assert main([*runs.arguments(name, run), "--resume"]) == 0
    assert "1 already done" in capsys.readouterr().out and report(Path(), name) == report(folder, name)


def test_other_options_are_not_resumed(folder, name, run, capsys):
    assert main([*runs.arguments(name, run), "--pixel-scale", "0.123arcsec", "--resume"]) == 2
    assert "other options" in capsys.readouterr().err


def test_it_is_written_again_with_its_values_and_fields(folder, name, run):
    left_flags_unused = name == "ellipse.fits" and folder.parent.name in ("0.2.0", "0.3.0")
    without_flags = ["--bad-bits", "0"] * left_flags_unused
    assert main([*runs.arguments(name, run), *without_flags, "--overwrite"]) == 0
    (arrays, fields), (old_arrays, old_fields) = contents(Path("out", name)), contents(folder / "out" / name)
    then = report(folder, name)
    for new, old in zip(arrays, old_arrays, strict=True):
        assert new.dtype == old.dtype and np.array_equal(np.isnan(new), np.isnan(old))
        assert distance(np.nan_to_num(new), np.nan_to_num(old)) < (2e-3 if then["method"] == "admm" else 1e-4)
    if "--tile" in run and "sigma" in old_fields:  # tiles gave the survey's σ, where the whole gives the residual's
        whole = fd.deblur(zarr.open(name)[...], fd.gaussian_psf(2.5), 0.3, "reflexive")
        old_fields["sigma"] = then["sigma"] = whole.sigma
    if without_flags:  # one more option is signed
        old_fields["1 FDOPTION"] = then["signature"] = None
    if old_fields.get("method") == "tiled":  # only the report named the solver
        old_fields["method"] = then["method"]
    assert_keeps(fields, old_fields)
    assert_keeps(report(Path(), name), then)
    assert all(isinstance(text, str) for text in report(Path(), name)["warnings"])


def test_it_opens_as_an_input(folder, name, run):
    width = "12deg" if report(folder, name)["boundary"] == "sphere" else "2"
    assert main(["run", f"out/{name}", "--fwhm", width, "--lam", "1", "-o", f"again/{name}"]) == 0
    before, after = (contents(Path(top, name))[0] for top in ("out", "again"))
    assert [array.shape for array in after] == [array.shape for array in before]
