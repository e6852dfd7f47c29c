"""The compiler, and its cache on disk."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.runtime import compiler, disk_cache, pipeline

SOLVE = """
import numpy as np
from fastdeblur.kernels import vectors
from fastdeblur.transforms import fftw
source, target = (fftw.pyfftw.empty_aligned(64, complex) for _ in range(2))
plan = fftw.plan(source, target, inverse=False, measure=True)
source[:] = np.arange(64)
plan.execute()
print(round(vectors.dot(target.real.copy(), target.real.copy())), len(vectors._dot.stats.cache_hits))
"""


def start(code, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    text = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return text.split()


def test_disk_cache_survives_a_race_corruption_and_being_unwritable(tmp_path):
    cache = tmp_path / "cache"
    first, second = map(output, [start(SOLVE, FASTDEBLUR_CACHE_DIR=str(cache)) for _ in range(2)])
    answer = first[0]
    assert second[0] == answer and list(cache.glob("wisdom-*")) and not list(cache.glob("*.tmp"))
    assert output(start(SOLVE, FASTDEBLUR_CACHE_DIR=str(cache))) == [answer, "1"]

    for index, entry in enumerate(sorted(cache.iterdir())):
        stored = entry.read_bytes()
        entry.write_bytes((b"", stored[: len(stored) // 2], stored[:-9] + b"corrupted")[index % 3])
    (tmp_path / "file").touch()  # not even root can make a folder below a file
    runs = [start(SOLVE, FASTDEBLUR_CACHE_DIR=str(folder)) for folder in (cache, tmp_path / "file" / "cache")]
    assert list(map(output, runs)) == [[answer, "0"]] * 2
    assert output(start(SOLVE, FASTDEBLUR_CACHE_DIR=str(cache))) == [answer, "1"]


DOT = """
import pathlib, sys, numpy as np
sys.path.insert(0, {place!r})
from fastdeblur.kernels import vectors
assert vectors.__file__.startswith({place!r})
{meanwhile}
print(vectors.dot(np.ones(3), np.ones(3)), len(vectors._dot.stats.cache_hits))
"""


UPGRADE = "total = 0.0", "total = 7.0"


def test_the_cache_is_keyed_by_the_code_that_runs(tmp_path):
    package = Path(
        shutil.copytree(fd.__path__[0], tmp_path / "site/fastdeblur", ignore=shutil.ignore_patterns("*.pyc"))
    )
    settings = {"FASTDEBLUR_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(place, meanwhile=""):
        return output(start(DOT.format(place=str(place), meanwhile=meanwhile), **settings))

    old_zip = shutil.make_archive(tmp_path / "old", "zip", package.parent)
    upgrade = f"file = pathlib.Path(vectors.__file__); file.write_text(file.read_text().replace{UPGRADE})"
    assert run(package.parent, upgrade) == ["3.0", "0"]
    assert run(shutil.make_archive(tmp_path / "new", "zip", package.parent)) == ["10.0", "0"]
    assert (run(package.parent), run(old_zip)) == (["10.0", "1"], ["3.0", "1"])


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="no file modes here")
@pytest.mark.parametrize("shared", ["folder", "file"])
def test_a_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch, shared):
    monkeypatch.setenv("FASTDEBLUR_CACHE_DIR", str(tmp_path))
    name = disk_cache.entry_name("kernel", 1)
    disk_cache.write_entry(name, b"code")
    assert disk_cache.read_entry(name) == b"code"
    (tmp_path if shared == "folder" else tmp_path / name).chmod(0o777)
    assert disk_cache.read_entry(name) is None
    disk_cache.write_entry(disk_cache.entry_name("kernel", 2), b"code")
    assert len(list(tmp_path.iterdir())) == 1 + (shared == "file")


def test_the_disk_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTDEBLUR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(disk_cache, "LIMIT_BYTES", 3500)
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    names = [disk_cache.entry_name("kernel", index) for index in range(6)]
    for age, name in enumerate(names):
        disk_cache.write_entry(name, bytes(1000))
        os.utime(tmp_path / name, (age, age))
        disk_cache.read_entry(names[0])
    assert {path.name for path in tmp_path.iterdir()} == {"notes.txt", names[0], *names[-2:]}


def test_only_the_command_says_that_it_compiles_and_only_when_it_does(tmp_path):
    def errors(*arguments):
        environment = os.environ | {"FASTDEBLUR_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True)
        return done.stderr

    assert errors("-c", "import numpy as np; from fastdeblur.kernels.vectors import dot; dot(*np.eye(2))") == ""
    np.save(tmp_path / "in.npy", np.random.default_rng(0).normal(size=(32, 32)).cumsum(0))
    options = ["--fwhm", "2", "--lam", "0.1", "--boundary", "reflexive", "--overwrite"]
    command = ["-m", "fastdeblur", "run", tmp_path / "in.npy", "-o", tmp_path / "out.npy", *options]
    # Two kernels are missing from a copy of the usual cache, which spares compiling the others.
    missing = shutil.ignore_patterns("givens_solve-*", "gauss_rules-*", "*.tmp")
    if disk_cache.cache_folder().exists():
        shutil.copytree(disk_cache.cache_folder(), tmp_path / "cache", ignore=missing, dirs_exist_ok=True)
    assert [errors(*command).count("fastdeblur: compiling") for _ in range(2)] == [1, 0]


def test_the_passes_that_are_left_out_exist():
    state = numba.core.compiler.StateDict(func_ir=None, flags=numba.core.compiler.Flags())
    passes = numba.core.compiler.DefaultPassBuilder.define_nopython_pipeline(state).passes
    assert {each.name() for each, _ in passes} >= pipeline._UNUSED_PASSES


@pytest.mark.parametrize("collects", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(collects):
    twice = compiler.step(lambda value: 2 * value)
    (gc.enable if collects else gc.disable)()
    try:
        assert compiler.kernel(lambda value: twice(value) + 1)(3) == 7
        with pytest.raises(numba.TypingError):
            compiler.kernel(lambda value: twice(value).missing)(3)
        assert gc.isenabled() == collects
    finally:
        gc.enable()


def test_without_the_compiler_the_error_says_so():
    code = "import fastdeblur as fd\ntry: fd.deblur([[1., 2.]], [[1]])\nexcept RuntimeError as error: print(error)"
    assert "NUMBA_DISABLE_JIT," in output(start(code, NUMBA_DISABLE_JIT="1"))
