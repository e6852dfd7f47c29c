"""One input of ``run``, from reading to writing. This is what a thread or a cluster's worker does."""

import math
import time
from argparse import Namespace
from typing import Any

from ...common import checks
from ..formats import atomic, registry
from ..formats.fits import sky_maps
from ..formats.image_file import ImageFile
from ...pipeline import pooling
from ...pipeline.plan import Plan
from ...runtime.threads import Abandoned
from ..flat import restore, tiled
from ...cli.messages import EXTRAS, with_flags
from .outputs import Job
from ..flat.problem import Restoration
from ..flat.capacity import wants_tiles

#: By what planes need to share a plan: that plan, what they say about λ, and their number of pixels.
Pool = dict[tuple[Any, ...], tuple[Plan, pooling.Finding, int]]


def _opened(job: Job, options: Namespace) -> ImageFile | sky_maps.SkyFile:
    path = job.source.path.absolute()
    is_fits = registry.known_format(job.source.path) == "fits"
    part = job.source.part or (options.hdu if is_fits else None)
    try:
        image = registry.describe(path, options.max_pixels, part)
    except ValueError:
        if is_fits and (table := sky_maps.read_healpix(path, options.max_pixels, part)):
            return table
        raise
    if options.channel_axis is not None:
        image = image.with_channels(checks.axis(options.channel_axis, len(image.shape)))
    in_pixels = options.psf or options.measure_psf is not None or (options.fwhm and not options.fwhm.angular)
    return image if in_pixels else sky_maps.read_plate_carree(image) or image


def is_tiled(job: Job, options: Namespace) -> bool:
    """Whether this job's tiles can be spread out. One that cannot be read is not, and fails in its turn."""
    try:
        return isinstance(image := _opened(job, options), ImageFile) and wants_tiles(job, image, options)
    except (ValueError, OSError):
        return False


def merged(pools: list[Pool]) -> Pool:
    """All these together."""
    total: Pool = {}
    for key, (plan, finding, pixels) in (item for pool in pools for item in pool.items()):
        _, earlier, count = total.get(key, (plan, None, 0))
        total[key] = plan, finding if earlier is None else pooling.combined([earlier, finding]), count + pixels
    return total


def survey(job: Job, options: Namespace, threads: int) -> Pool:
    """What an input says about a pooled λ. One that fails says nothing, and fails again in its turn."""
    try:
        if not isinstance(image := _opened(job, options), ImageFile) or wants_tiles(job, image, options):
            return {}
        work = Restoration(registry.loaded(image), options, threads)
        size = math.prod(work.planes.shape)
        return merged([{work.key(i): (work.plan(i), found, size)} for i, found in work.each(work.evidence).items()])
    except (ValueError, TypeError, OSError):
        return {}


def _restore(job: Job, options: Namespace, threads: int, spread: tiled.Spread | None) -> dict[str, Any]:
    policy: atomic.Policy = "replace" if options.overwrite else "keep" if options.resume else "refuse"
    if options.scheduler and policy == "refuse":
        # A cluster runs a task again when it loses a worker, and another processor may round otherwise.
        is_ours = not job.target.exists() or registry.stored_signature(job.target, options.max_pixels) in (
            None,
            options.signature,
        )
        policy = "keep" if is_ours else policy
    if isinstance(image := _opened(job, options), sky_maps.SkyFile):
        from ..sky import restore

        return restore.restore(job, image, options, threads, policy)
    if not wants_tiles(job, image, options):
        return restore.restore(job, image, options, threads, policy)
    if options.pooled and options.many:
        raise ValueError("it is restored in tiles, so it cannot share a λ with other files; pass a number as --lam")
    return tiled.restore(job, image, options, threads, policy, spread)


def failure(job: Job, error: BaseException) -> dict[str, Any]:
    """The report's line for a job that failed."""
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError)
    cause = " ".join((str(error) if expected else f"{type(error).__name__}: {error}").split())
    return {"input": str(job.source), "output": None, "error": with_flags(cause)}


def process(job: Job, options: Namespace, threads: int, spread: tiled.Spread | None = None) -> dict[str, Any]:
    """Do one job, and return its line of the report. A failure is returned too, so that the other jobs go on."""
    start = time.perf_counter()
    try:
        record = {"input": str(job.source), "output": str(job.target), **_restore(job, options, threads, spread)}
    except Abandoned:
        raise
    except Exception as error:
        if isinstance(error, ImportError) and (error.name or "").partition(".")[0] in EXTRAS and not options.many:
            raise
        record = failure(job, error)
    return record | {"seconds": round(time.perf_counter() - start, 4)}
