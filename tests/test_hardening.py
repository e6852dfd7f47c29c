"""Life inside other people's programs."""

import concurrent.futures
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.runtime import disk_cache, threads

SOLVE = """
import numpy as np, fastdeblur as fd
from fastdeblur.kernels import per_mode
image = np.random.default_rng(0).normal(size=(24, 512)).cumsum(1)
result = fd.deblur(image, np.ones((3, 3)), 0.5, "reflexive")
print(round(result.image.std(), 9), len(per_mode.givens_solve.stats.cache_hits))
"""


def start(code, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    text = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return text.split()


@pytest.fixture(scope="module")
def large():
    return cases.sky(600)


@pytest.mark.parametrize(
    "options", [{}, {"boundary": "periodic"}, {"boundary": "unknown"}, {"boundary": "zero", "lam": 1}]
)
def test_results_do_not_depend_on_the_threads(large, options):
    one, *others = (fd.deblur(large.image, large.psf, workers=workers, **options) for workers in (1, 2, 5))
    assert all(np.array_equal(r.image, one.image) and (r.lam, r.sigma) == (one.lam, one.sigma) for r in others)


@pytest.mark.parametrize(
    ("side", "psf"),
    [(500, fd.gaussian_psf(4)), (40, cases.streak(5)), (40, fd.PSFGrid(np.ones((2, 2, 8, 8))))],
)
def test_one_solver_serves_many_threads(large, side, psf):
    frames = [large.image[shift : shift + side, :side] for shift in range(12)]
    solver = fd.Deblurrer((side, side), psf, boundary="reflexive")
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda frame: solver(frame, 0.5).image, frames))
    assert np.array_equal(together, [solver(frame, 0.5).image for frame in frames])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start_method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_process_pools_after_the_parent_has_solved(large, start_method):
    solver = fd.Deblurrer(large.image.shape, large.psf, workers=2)
    expected = solver(large.image)
    assert len(pickle.dumps(solver)) < 20_000
    with multiprocessing.get_context(start_method).Pool(2) as pool:
        for result in pool.map_async(solver, [large.image] * 3).get(120):
            np.testing.assert_allclose(result.image, expected.image, atol=1e-9)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity here")
def test_default_threads_follow_the_affinity():
    before = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(before)})
        assert threads.available_cores() == 1
    finally:
        os.sched_setaffinity(0, before)


@pytest.mark.parametrize("call", ["solver(image, **endless)", "solver.batch([image] * 4, **endless)"])
def test_ctrl_c_ends_an_endless_solve(call):
    process = start(f"""
import signal, threading, numpy as np, fastdeblur as fd
signal.signal(signal.SIGINT, signal.default_int_handler)
image = np.random.default_rng(0).random((500, 500))
solver = fd.Deblurrer(image.shape, fd.gaussian_psf(6), method="landweber", workers=2)
endless = dict(lam="discrepancy", sigma=1e-9, max_iterations=10**9)
before = solver(image, "discrepancy", sigma=1).image
from fastdeblur.runtime import threads
check, first = threads.check_abandoned, threading.Lock()
threads.check_abandoned = lambda: (first.acquire(blocking=False) and print("solving", flush=True), check())
try:
    {call}
except KeyboardInterrupt:
    print(np.array_equal(solver(image, "discrepancy", sigma=1).image, before))
""")
    assert process.stdout.readline() == "solving\n"
    process.send_signal(signal.SIGINT)
    assert output(process)[-1] == "True"


def test_import_is_light_and_no_global_state_changes():
    code = """
import sys, fastdeblur as fd
print("numba" in sys.modules)
import os, warnings, numba, numpy as np, pyfftw, scipy.fft
def state():
    options = [{k: repr(v) for k, v in vars(m).items() if k.isupper()} for m in (numba.config, pyfftw.config)]
    seed = np.random.get_state()[1].tolist()
    return options, np.geterr(), seed, dict(os.environ), pyfftw.interfaces.cache.is_enabled()
before, image = state(), np.random.default_rng(0).normal(size=(40, 40)).cumsum(0)
fd.deblur(image, np.ones((3, 3)), boundary="unknown")
fd.restoration.unsupervised_wiener(image, np.ones((3, 3)), clip=False)
print(state() == before)
"""
    assert output(start(code)) == ["False", "True"]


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


FORK = """
import os, signal, threading, time, numpy as np, fastdeblur as fd
from fastdeblur.psf.kernel import PSF
from fastdeblur.transforms import fftw
solve = lambda side: fd.deblur(np.random.default_rng(0).random((side, 30)), np.ones((3, 3)), 0.5, "reflexive")
solve(20)
busy = threading.Event()
def planner():
    lines = [fftw.pyfftw.empty_aligned((8, 23 * 29 * 12), complex) for _ in range(2)]
    busy.set()
    fftw.plan(*lines, inverse=False, measure=True)
class Slow(PSF):
    centered = property(lambda self: (busy.set(), time.sleep(0.5), self.values)[-1])
threading.Thread(target={}).start()
busy.wait()
time.sleep(0.02)
if not (child := os.fork()):
    signal.alarm(60)
    os._exit(solve(21).method != "dct")
print(os.waitpid(child, 0)[1])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.parametrize("thread", ["planner", "lambda: Slow(np.ones(3), (1,)).symmetric"])
def test_a_fork_while_another_thread_holds_a_lock(thread):
    forget_wisdom = "import fastdeblur.transforms.fftw as f; f._WISDOM = 'absent/wisdom'\n"
    assert output(start(forget_wisdom + FORK.format(thread))) == ["0"]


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


@pytest.mark.parametrize("change", ["del tables.ki_double", "tables.wi_double = 2 * tables.wi_double"])
def test_the_sampler_survives_a_change_in_numbas_tables(change):
    code = f"""
import numpy as np, numba.np.random.distributions, numba.np.random._constants as tables
{change}
from fastdeblur import restoration
from fastdeblur.kernels import ziggurat
ziggurat.standard_normal(np.random.default_rng(1), drawn := np.empty(99))
print(ziggurat.verified_tables(), np.array_equal(drawn, np.random.default_rng(1).standard_normal(99)))
"""
    assert output(start(code)) == ["None", "True"]


def test_without_the_compiler_the_error_says_so():
    code = "import fastdeblur as fd\ntry: fd.deblur([[1., 2.]], [[1]])\nexcept RuntimeError as error: print(error)"
    assert "NUMBA_DISABLE_JIT," in output(start(code, NUMBA_DISABLE_JIT="1"))
