"""Batches, streams and Dask arrays of frames."""

import itertools
import os
import signal

import dask
import dask.array as da
import distributed
import numpy as np
import pytest
import scipy.ndimage

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.pipeline import stacks
from fastdeblur.pipeline.plan import Plan

from ..dense import distance


class Borrowed:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


@pytest.mark.parametrize("view", [memoryview, Borrowed, list])
def test_stream_copies_any_view_of_a_reused_buffer(rng, view):
    frames, buffer = rng.normal(size=(8, 24, 24)), np.empty((24, 24))

    def camera():
        for frame in frames:
            buffer[...] = frame
            yield view(buffer)

    solver = fd.Deblurrer((24, 24), fd.gaussian_psf(3), boundary="reflexive", workers=4)
    found = [result.image for result in solver.stream(camera(), 0.5)]
    assert np.array_equal(found, [solver(frame, 0.5).image for frame in frames])


def test_a_pooled_dask_batch_does_not_keep_its_blocks_for_the_solve(monkeypatch):
    stack, events, solve = np.stack([cases.sky(32, 3, seed).image for seed in range(8)]), [], stacks.solve_frames

    def read(block_id=None):
        events.append(1)
        return stack[block_id[0], None]

    monkeypatch.setattr(stacks, "solve_frames", lambda *given: events.append(-1) or solve(*given))
    solver = fd.Deblurrer((32, 32), fd.gaussian_psf(3))
    lazy = solver.batch(da.map_blocks(read, chunks=((1,) * 8, 32, 32), meta=stack[:0]), pooled=True)
    image, fwhm = dask.compute(lazy.image, lazy.fwhm, scheduler="synchronous")
    # Each block is read for the survey and dropped. Read again, it is solved before the others pile up.
    assert events[:8] == [1] * 8 and events.count(1) == 16 and np.cumsum(events[8:]).max() <= 2
    expected = solver.batch(stack, pooled=True)
    assert distance(image, expected.image) < 1e-9 and fwhm == pytest.approx(expected.fwhm)


PSF = fd.gaussian_psf(4)


@pytest.fixture(scope="module")
def stack():
    return np.stack([cases.sky(48, 4, seed).image * (1 + seed) for seed in range(12)])


@pytest.fixture(scope="module")
def solver():
    return fd.Deblurrer((48, 48), PSF)


@pytest.mark.parametrize("lam", ["auto", "gcv", 0.3])
def test_each_frame_gets_its_own_result(stack, solver, lam):
    frames = stack[:5].copy()
    frames[2, 3, 4] = np.nan
    together, alone = solver.batch(frames, lam), [solver(frame, lam) for frame in frames]
    for name in ("image", "lam", "sigma", "dof", "iterations", "converged"):
        assert np.array_equal(getattr(together, name), [getattr(result, name) for result in alone], equal_nan=True)
    assert (together.method, together.boundary) == ("cg+dct", "reflexive+unknown")


@pytest.mark.may_warn("hot-pixels", "no-optimum", "noise-free", "smoothed-noise", "wrong-boundary")
@pytest.mark.parametrize("lam", ["auto", "gcv", 0.3])
@pytest.mark.parametrize(
    ("shape", "dtype", "boundary"),
    [
        ((32, 32), "f8", "auto"),
        ((37, 41), "f4", "reflexive"),
        ((24, 120), "f8", "periodic"),
        ((300,), "f8", "auto"),
        ((9, 10, 12), "f4", "auto"),
    ],
)
def test_small_frames_go_together_and_get_the_same_bits(rng, monkeypatch, shape, dtype, boundary, lam):
    if len(shape) == 3 and lam == "gcv":
        boundary = "reflexive"  # GCV with an unknown boundary in 3-D takes hundreds of solves
    psf = fd.gaussian_psf(3, shape=(7,) * len(shape))
    scenes = scipy.ndimage.gaussian_filter(rng.normal(size=(24, *shape)), (0, *[2] * len(shape)), mode="wrap")
    frames = np.stack([rng.normal(fd.blur(scene / scene.std(), psf), 0.4) for scene in scenes]).astype(dtype)
    middle = tuple(n // 2 for n in shape)
    frames[1], frames[2], frames[3][middle], frames[4][middle] = 0, 1e-25 * frames[2], np.nan, 5e3
    frames[5] = rng.normal(np.arange(shape[-1]) ** 1.5, 0.01, shape)
    solver, singly, solve = fd.Deblurrer(shape, psf, dtype, boundary, workers=2), [], Plan.solve
    alone = [solver(frame, lam) for frame in frames]
    monkeypatch.setattr(Plan, "solve", lambda *given, **named: singly.append(1) or solve(*given, **named))
    together = solver.batch(frames, lam)
    assert len(singly) < 12 and len(together.warnings) == len({text for result in alone for text in result.warnings})
    for name in ("image", "lam", "sigma", "dof", "iterations", "converged", "fwhm"):
        assert np.array_equal(getattr(together, name), [getattr(result, name) for result in alone], equal_nan=True), (
            name
        )


def test_memory_maps(stack, solver, tmp_path):
    np.save(tmp_path / "in.npy", stack)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", float, stack.shape)
    assert solver.batch(np.load(tmp_path / "in.npy", mmap_mode="r"), out=out).image is out
    assert np.array_equal(np.load(tmp_path / "out.npy"), solver.batch(list(stack)).image)


def test_stream_reads_only_a_little_ahead_and_copies(stack):
    solver, buffer, read = fd.Deblurrer((48, 48), PSF, workers=2), np.empty((48, 48)), []

    def camera():
        for frame in itertools.cycle(stack):
            buffer[...] = frame
            read.append(1)
            yield buffer

    results = list(itertools.islice(solver.stream(camera()), 6))
    assert len(read) <= 10 and np.array_equal([result.image for result in results], solver.batch(stack[:6]).image)


def test_errors_and_warnings_name_the_frame(stack, solver):
    frames = stack.copy()
    frames[7] = np.nan
    for solve in (
        solver.batch,
        lambda x: list(solver.stream(x)),
        lambda x: solver.batch(da.from_array(x, 3)).lam.compute(),
    ):
        with pytest.raises(ValueError, match="frame 7: image has no usable pixel"):
            solve(frames)
    frames[7] = fd.blur(stack[7], PSF)
    with pytest.warns(fd.DeblurWarning, match="frame 7: the data cannot decide"):
        solver.batch(frames)


def test_bad_stacks_and_outputs(stack, solver):
    for arguments, message in [
        ({"stack": stack[0]}, "stack has shape"),
        ({"stack": stack[:0]}, "stack has shape"),
        ({"stack": iter(stack)}, "stream"),
        ({"stack": stack, "out": stack}, "out overlaps"),
        ({"stack": stack, "out": np.empty(stack.shape, int)}, "out must have"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            solver.batch(**arguments)


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("chunks", [(5, 48, 48), (1, 20, 48)])
def test_dask_is_lazy_and_solves_each_frame_once(stack, solver, monkeypatch, chunks, pooled):
    expected, calls, solve = solver.batch(stack, pooled=pooled), [], stacks.solve_frames
    monkeypatch.setattr(stacks, "solve_frames", lambda *given: calls.extend(given[1]) or solve(*given))
    lazy = solver.batch(da.from_array(stack, chunks), pooled=pooled)
    assert not calls and (lazy.image.shape, lazy.lam.shape, lazy.image.dtype) == (
        stack.shape,
        (12,),
        np.float64,
    )
    image, lam, sigma = dask.compute(lazy.image, lazy.lam, lazy.sigma, scheduler="threads")
    assert len(calls) == len(stack) and distance(image, expected.image) < 1e-6
    assert lam == pytest.approx(expected.lam, rel=1e-6) and sigma == pytest.approx(expected.sigma, rel=1e-6)


def _kill_this_worker_once(block, marker, block_info=None):
    if block_info[0]["chunk-location"][0] == 3 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return block


def test_cluster_survives_the_loss_of_a_worker(stack, solver, tmp_path):
    frames = da.from_array(stack, (2, 48, 48)).map_blocks(_kill_this_worker_once, tmp_path / "killed", meta=stack[:0])
    lazy, expected = solver.batch(frames), solver.batch(stack)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster),
    ):
        image, lam = dask.compute(lazy.image, lazy.lam)
    assert (tmp_path / "killed").exists()
    assert distance(image, expected.image) < 1e-10 and lam == pytest.approx(expected.lam)
