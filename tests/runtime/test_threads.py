"""Threads, forks and interrupts."""

import concurrent.futures
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.runtime import threads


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
    one, *others = (fd.deblur(large.image, large.psf, workers=workers, **options) for workers in (1, 5))
    assert all(np.array_equal(r.image, one.image) and (r.lam, r.sigma) == (one.lam, one.sigma) for r in others)


@pytest.mark.parametrize(
    ("side", "psf"),
    [(500, fd.gaussian_psf(4)), (40, cases.streak(5)), (40, fd.PSFGrid(np.ones((2, 2, 8, 8))))],
)
def test_one_solver_serves_many_threads(large, side, psf):
    frames = [large.image[shift : shift + side, :side] for shift in range(6)]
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
        for result in pool.map_async(solver, [large.image] * 2).get(120):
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
image = np.random.default_rng(0).random((460, 460))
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


FORK = """
import os, signal, threading, time, numpy as np, fastdeblur as fd
from fastdeblur.psf.kernel import PSF
from fastdeblur.transforms import fftw
solve = lambda side: fd.deblur(np.random.default_rng(0).random((side, 30)), np.ones((3, 3)), 0.5, "reflexive")
solve(20)
busy = threading.Event()
def planner():
    lines = [fftw.pyfftw.empty_aligned((8, 23 * 12), complex) for _ in range(2)]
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


def test_blas_has_one_thread_until_the_last_caller_leaves():
    def counts():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    before, seen = counts(), []
    with threads.serial_blas:
        with threads.within(1):
            assert counts() == {1}
        assert counts() == {1}
    image, psf = np.random.default_rng(0).random((24, 24)), fd.motion_psf(5, 30)
    fd.deblur(image, psf, 0.1, workers=1, callback=lambda _: seen.append(counts()))
    assert counts() == before and seen[0] == {1}
