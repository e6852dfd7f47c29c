"""One input of ``run``, from reading to writing. This is what a thread or a cluster's worker does."""

import dataclasses
import time
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api import batch
from ..api.deblurrer import Deblurrer
from ..common import checks
from ..common.result import Result
from ..io import atomic, formats
from ..io.image_file import Loaded
from ..runtime import memory_cache
from ..runtime.threads import Abandoned
from . import input_files
from .input_files import Kernel
from .planes import Planes
from .provenance import amendment, beam_changes, describe


class Job(NamedTuple):
    """An input and the files to make of it."""

    source: Path
    target: Path
    plot: Path | None


def _solver(planes: Planes, kernel: Kernel, options: Namespace, workers: int) -> Deblurrer:
    """The plan for this input, which the inputs before it may have made."""
    dtype = checks.float_type(planes.data.dtype)
    settings = {name: getattr(options, name) for name in ("boundary", "penalty", "method", "normalize")}
    grid = repr((options.positions, options.interpolation, options.model))
    key = (
        planes.shape,
        dtype,
        kernel.values.shape,
        kernel.values.tobytes(),
        kernel.center,
        grid,
        workers,
        *settings.values(),
    )

    def plan() -> Deblurrer:
        psf = kernel.argument(options)
        return Deblurrer(planes.shape, psf, dtype, center=kernel.center, workers=workers, **settings)

    return memory_cache.shared(key, plan, lambda _: 32 * planes.data[0].size + 3 * kernel.values.nbytes)


def _bad_and_weights(image: Loaded, planes: Planes, options: Namespace) -> tuple[np.ndarray, np.ndarray | None]:
    def read(option: str, path: Path | None) -> np.ndarray | None:
        values = input_files.pixel_values(option, path, image, options)
        return None if values is None else planes.of(values, f"{option} {path}")

    bad = ~np.isfinite(planes.data)
    if (mask := read("--mask", options.mask)) is not None:
        bad |= mask != 0
    weights = read("--weights", options.weights)
    if (noise := read("--noise-map", options.noise_map)) is not None:
        weights = np.divide(1, np.square(noise, dtype=float), out=np.zeros(noise.shape), where=noise > 0)
    return bad, None if weights is None else np.where(np.isfinite(weights), weights, 0)


def _solve(image: Loaded, planes: Planes, kernel: Kernel, options: Namespace, workers: int) -> list[Result | None]:
    """A result for each plane, or None for a blank plane of a cube."""
    bad, weights = _bad_and_weights(image, planes, options)
    at_once = min(workers, len(bad))
    solver = _solver(planes, kernel, options, workers // at_once)
    settings = {name: getattr(options, name) for name in ("lam", "sigma", "gcv_factor", "max_iterations")}
    some_usable = not bad.all()

    def solve(index: int, frame: np.ndarray) -> Result | None:
        if some_usable and bad[index].all():
            return None
        return solver(frame, mask=bad[index], weights=None if weights is None else weights[index], **settings)

    return list(batch.over_frames(solve, planes.data, at_once, "plane")) if len(bad) > 1 else [solve(0, planes.data[0])]


def _restore(job: Job, options: Namespace, workers: int) -> dict[str, Any]:
    image = formats.read(job.source, options.max_pixels, options.hdu)
    if options.channel_axis is not None:
        image = dataclasses.replace(image, channel_axis=checks.axis(options.channel_axis, image.data.ndim))
    formats.check_writable(job.target, image)
    kernel = input_files.kernel_for(image, options)
    planes = Planes(image, kernel.ndim)
    if image.channel_axis is None and len(planes.data) > 4 >= planes.shape[-1]:
        raise ValueError(f"its shape {image.data.shape} looks like colour; pass --channel-axis -1, or 0 for planes")
    results = _solve(image, planes, kernel, options, workers)
    record = describe(results, kernel, planes.shape, options)

    policy: atomic.Policy = "replace" if options.overwrite else "keep" if options.resume else "refuse"
    solved = [(index, result) for index, result in enumerate(results) if result is not None]
    if job.plot is not None:  # first, so that the output's presence means that the job is complete
        from . import plots

        index, result = solved[len(solved) // 2]
        blur = {"psf": kernel.argument(options), "center": kernel.center, "normalize": options.normalize}
        plots.save(job.plot, lambda: plots.diagnosis(job.source.name, planes.data[index], result, blur), policy)
    blank = np.broadcast_to(solved[0][1].image.dtype.type(np.nan), planes.shape)
    restored = planes.assemble([blank if result is None else result.image for result in results])
    beam_cards, area = beam_changes(image, options) if formats.format_of(job.target) == "fits" else ({}, 1.0)
    restored /= area
    changes = amendment(record, beam_cards, options)
    atomic.publish(
        job.target,
        lambda stream: formats.write(stream, job.target, image, restored, changes, record),
        policy,
    )
    return record


def failure(job: Job, error: BaseException) -> dict[str, Any]:
    """The report's line for a job that failed."""
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError)
    cause = " ".join((str(error) if expected else f"{type(error).__name__}: {error}").split())
    return {"input": str(job.source), "output": None, "error": cause}


def process(job: Job, options: Namespace, threads: int) -> dict[str, Any]:
    """Do one job, and return its line of the report. A failure is returned too, so that the other jobs go on."""
    start = time.perf_counter()
    try:
        record = {"input": str(job.source), "output": str(job.target), **_restore(job, options, threads)}
    except (ImportError, Abandoned):
        raise
    except Exception as error:
        record = failure(job, error)
    return record | {"seconds": round(time.perf_counter() - start, 4)}
