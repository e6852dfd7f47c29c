"""Life inside other people's programs."""

import concurrent.futures
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.runtime import threads

SOLVE = """
import numpy as np, fastdeblur as fd
from fastdeblur.kernels import per_mode
image = np.random.default_rng(0).normal(size=(512, 24)).cumsum(0)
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
import signal, numpy as np, fastdeblur as fd
signal.signal(signal.SIGINT, signal.default_int_handler)
image = np.random.default_rng(0).random((500, 500))
solver = fd.Deblurrer(image.shape, fd.gaussian_psf(6), method="landweber", workers=2)
endless = dict(lam="discrepancy", sigma=1e-9, max_iterations=10**9)
before = solver(image, "discrepancy", sigma=1).image
from fastdeblur.runtime import threads
check, started = threads.check_abandoned, []
threads.check_abandoned = lambda: (started or started.append(print("solving", flush=True)), check())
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
