"""One input, from reading to writing. This is what a thread or a cluster's worker does."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.result import Result
from ...runtime.threads import Abandoned, within
from .. import stored
from ..flat import restore as flat
from ..flat import several
from ..flat.problem import Shared
from ..formats import atomic, registry
from ..formats.fits import sky_maps
from ..formats.image_file import ImageFile
from ..inputs import digests
from ..job import Job, Outcome, Record, Resources
from ..settings import Settings
from . import opening
from .stored_image import StoredImage


def _policy(job: Job, settings: Settings) -> atomic.Policy:
    if settings.overwrite or settings.resume:
        return "replace" if settings.overwrite else "keep"
    # A cluster repeats a task when it loses a worker. The first output may exist, and differ by rounding.
    if settings.scheduler and stored.may_have(
        registry.stored_record(job.target, settings.max_pixels), settings.signature
    ):
        return "keep"
    return "refuse"


def _stored(job: Job, parts: Sequence[str | None], written: Sequence[Any]) -> StoredImage | list[StoredImage]:
    """The output's images, given the ``parts`` of the input that they were restored from."""
    if registry.format_of(job.target) is registry.TIFF:
        parts = [part and str(number) for number, part in enumerate(parts)]
    elif job.target.name.lower().endswith(".fz") and "0" in parts:  # compression puts an empty HDU before the primary
        parts = [part and str(int(part) + 1) for part in parts]
    path = job.target.absolute()
    images = [StoredImage(path, part, each.shape, each.dtype) for part, each in zip(parts, written, strict=True)]
    return images if len(images) > 1 else images[0]


def _restore(
    job: Job, settings: Settings, resources: Resources, shared: Shared, keep_image: bool
) -> tuple[Record, Result]:
    whole = opening.opened(job, settings)
    images = opening.checked_images(job, settings, whole) if isinstance(whole, ImageFile) else []
    settings = dataclasses.replace(settings, digest=digests.of_job(job.source, settings))
    policy = _policy(job, settings)

    def solver_for(image: ImageFile) -> flat.Solver:
        return flat.solver_for(job, image, settings, resources, shared)

    if isinstance(whole, sky_maps.SkyFile):
        from ..sky import restore as sky

        record, result = sky.restore(job, whole, settings, resources.threads, policy, shared.beam)
    elif opening.keeps_format(job) and opening.has_parts(job, settings, whole):
        named = {whole.contents[str(image.part)]: image for image in images}
        record, result = several.restore(job, named, solver_for, settings, policy)
        return record, dataclasses.replace(result, image=_stored(job, record["images"], result.image))
    else:
        record, result = flat.restore(job, solver_for(images[0]), policy)
    if keep_image and isinstance(result.image, np.ndarray):
        return record, result
    is_copy = opening.keeps_format(job) and registry.format_of(job.target) is registry.FITS
    chosen = opening.named_part(job, settings) if is_copy else None
    part = images[0].part if chosen and images else chosen
    return record, dataclasses.replace(result, image=_stored(job, [part], [result.image]))


def failure(job: Job, settings: Settings, error: BaseException) -> Record:
    """The report's line for a job that failed."""
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError)
    cause = " ".join((str(error) if expected else f"{type(error).__name__}: {error}").split())
    return {"input": str(job.source), "output": None, "error": settings.wording(cause)}


def process(job: Job, settings: Settings, resources: Resources, shared: Shared, keep_image: bool = False) -> Outcome:
    """Do one job. A failure is returned, not raised, so that the other jobs go on.

    Unless ``keep_image`` is set, the outcome holds no pixels, and so no exception either, whose traceback would.
    """
    start = time.perf_counter()
    try:
        with within(1 if settings.automatic else resources.threads):
            found, result = _restore(job, settings, resources, shared, keep_image)
        outcome = Outcome({"input": str(job.source), "output": str(job.target), **found}, result)
    except Abandoned:
        raise
    except Exception as error:
        outcome = Outcome(failure(job, settings, error), error=error if keep_image else None)
    return outcome._replace(record=outcome.record | {"seconds": round(time.perf_counter() - start, 4)})
