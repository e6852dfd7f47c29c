"""Programs that were written against a release keep working, and the files that it wrote keep opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

from fastdeblur.cli import main

from ..dense import distance
from . import surface

RELEASES = sorted(path.parent for path in Path(surface.__file__).parent.glob("*/surface.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
#: TV had forward differences, which a flip changes. The symmetric objective is checked against cvxpy.
CORRECTED = "tv/image", "all three/image"


def promised(release, part):
    return json.loads((release / "surface.json").read_text())[part]


def test_names_arguments_and_defaults(release):
    now = surface.names()
    for name, parameters in promised(release, "names").items():
        positional = [p for p in parameters if "POSITIONAL" in p[1]]
        assert now[name][: len(positional)] == positional, name
        assert all(p in now[name] for p in parameters), name
        assert all(p in parameters or p[2] is not None for p in now[name]), f"{name} needs a new argument"


def test_flags(release):
    now = surface.flags()
    for flag, then in promised(release, "flags").items():
        is_raised_limit = "--max-pixels" in flag and int(now[flag]["default"]) > int(then["default"])
        assert (is_raised_limit or now[flag]["default"] == then["default"]) and now[flag]["nargs"] == then["nargs"], (
            flag
        )
        assert set(then["choices"]) <= set(now[flag]["choices"]), flag


@pytest.fixture(scope="module")
def now():
    with pytest.warns(UserWarning, match="smoother in RING order"):  # a pinned call passes a RING map as NESTED
        return surface.results()


def test_results(release, now):
    with np.load(release / "results.npz") as stored:
        for name, then in stored.items():
            call, _, field = name.partition("/")
            found = np.asarray(now[name])
            assert (found.shape, found.dtype) == (then.shape, then.dtype), name
            if then.dtype.kind == "U" or not np.nan_to_num(then).any():
                np.testing.assert_array_equal(found, then, name)
                continue
            iterative = bool(field) and str(stored[f"{call}/method"]) in ("cg", "hybrid", "admm")
            # An iterative solver promises its image to 1e-4, and estimates the rest from random probes.
            tolerance = (1e-4 if field == "image" else 1e-2) if iterative else 1e-5 if call == "float32" else 1e-7
            if field == "image" and str(stored[f"{call}/method"]) == "admm":
                tolerance = 2e-3  # it promises its objective to 1e-4, and not its image
            if name in CORRECTED:
                tolerance = 0.05
            assert np.array_equal(np.isnan(found), np.isnan(then)), name
            assert distance(np.nan_to_num(found), np.nan_to_num(then)) < tolerance, name


@pytest.fixture
def its_run(release, tmp_path, monkeypatch):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def keeps(now, then, apart_from=()):
    """Whether every field is still there, with its value."""
    return all(
        now[key] == (value if np.asarray(value).dtype.kind != "f" else pytest.approx(value, rel=1e-5))
        for key, value in then.items()
        if key not in apart_from
    )


def report():
    return [json.loads(line) for line in Path("out/report.jsonl").read_text().splitlines()]


def test_its_outputs_open(its_run):
    assert main(["run", "out/map.fits", "out/stack.tif", "--fwhm", "2", "--lam", "1", "-o", "again"]) == 0
    before, after = fits.getheader("out/map.fits"), fits.getheader("again/map.fits")
    assert all(after[key] == before[key] for key in ("FDBMAJ", "FDBAREA", "BUNIT")) and after["FDLAM"] == 1
    assert set(before["HISTORY"]) <= set(after["HISTORY"])
    assert tifffile.imread("again/stack.tif").shape == tifffile.imread("out/stack.tif").shape


def test_its_run_resumes_and_the_formats_keep_their_fields(its_run, release):
    then, kept = report(), Path("out/stack.tif").read_bytes()
    Path("out/map.fits").unlink()
    assert main([*surface.COMMAND.split(), "--resume"]) == 0
    now = report()
    assert Path("out/stack.tif").read_bytes() == kept and now[1] == then[1]
    assert keeps(now[0], then[0], ["seconds"])
    (old, old_cards), (new, cards) = (fits.getdata(top / "out/map.fits", header=True) for top in (release, Path()))
    assert distance(new, old) < 1e-5
    assert keeps(cards, old_cards, ["FDVERS", "HISTORY"])


def test_a_tiffs_description_keeps_its_fields(its_run, release):
    assert main([*surface.COMMAND.split(), "--overwrite"]) == 0
    with tifffile.TiffFile(release / "out/stack.tif") as old, tifffile.TiffFile("out/stack.tif") as new:
        then, now = (each.shaped_metadata[0]["fastdeblur"] for each in (old, new))
    assert keeps(now, then)
