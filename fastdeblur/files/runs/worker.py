"""One input, from reading to writing. This is what a thread or a cluster's worker does."""

import dataclasses
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...common import checks
from ...common.result import Result
from ...runtime.threads import Abandoned
from ..flat import restore as flat
from ..flat.capacity import wants_tiles
from ..flat.problem import Shared
from ..formats import atomic, registry
from ..formats.fits import sky_maps
from ..formats.image_file import ImageFile
from ..job import Job, Outcome, Record, Resources
from ..settings import Settings


def _described(path: Path, max_pixels: int, part: str | None) -> ImageFile | sky_maps.SkyFile:
    try:
        return registry.describe(path, max_pixels, part)
    except ValueError:
        if registry.known_format(path) is registry.FITS and (table := sky_maps.read_healpix(path, max_pixels, part)):
            return table
        raise


def _part(job: Job, settings: Settings) -> str | None:
    return job.source.part or (settings.hdu if registry.known_format(job.source.path) is registry.FITS else None)


def opened(job: Job, settings: Settings) -> ImageFile | sky_maps.SkyFile:
    """The input, without its pixels. A whole sky in the CAR projection counts as flat if its PSF is in pixels."""
    image = _described(job.source.path.absolute(), settings.max_pixels, _part(job, settings))
    if isinstance(image, sky_maps.SkyFile):
        return image
    if settings.channel_axis is not None:
        image = image.with_channels(checks.axis(settings.channel_axis, len(image.shape)))
    in_pixels = settings.psf or settings.measure_psf or (settings.fwhm and not settings.fwhm.angular)
    return image if in_pixels else sky_maps.read_plate_carree(image) or image


def is_tiled(job: Job, settings: Settings) -> bool:
    """Whether a job is restored in tiles. For an unreadable input it is False, and ``process`` reports the cause."""
    try:
        return isinstance(image := opened(job, settings), ImageFile) and wants_tiles(job, image, settings)
    except (ValueError, OSError):
        return False


@dataclass(frozen=True)
class StoredImage:
    """The pixels of an output, which are read from the file whenever they are sliced."""

    path: Path
    part: str | None
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        stored = _described(self.path, np.iinfo(np.int64).max, self.part)
        if isinstance(stored, sky_maps.SkyFile):
            return sky_maps.maps_of(stored, sky_maps.table_of(stored), stored.columns).reshape(self.shape)[key]
        keys = key if isinstance(key, tuple) else (key,)
        if stored.shape != self.shape or not all(k is ... or isinstance(k, int | slice) for k in keys):
            return np.asarray(stored.data[...]).reshape(self.shape)[key]
        # Readers take a full tuple of plain slices. Read the box that holds the selection, and select from that.
        at = next((i for i, k in enumerate(keys) if k is ...), len(keys))
        rest = keys[at + 1 :]
        keys = (*keys[:at], *[slice(None)] * (len(self.shape) - at - len(rest)), *rest)
        picked = [np.arange(length)[k] for k, length in zip(keys, self.shape, strict=True)]
        box = tuple(slice(int(p.min()), int(p.max()) + 1) if p.size else slice(0, 0) for p in picked)
        return stored.data[box][tuple(slice(None, None, k.step) if isinstance(k, slice) else 0 for k in keys)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)


def _policy(job: Job, settings: Settings) -> atomic.Policy:
    if settings.overwrite or settings.resume:
        return "replace" if settings.overwrite else "keep"
    # A cluster repeats a task when it loses a worker. The first output may exist, and differ by rounding.
    if settings.scheduler and registry.signature(job.target, settings.max_pixels) in (None, settings.signature):
        return "keep"
    return "refuse"


def _restore(job: Job, settings: Settings, resources: Resources, shared: Shared) -> tuple[Record, Result]:
    if isinstance(image := opened(job, settings), ImageFile):
        return flat.restore(job, flat.solver_for(job, image, settings, resources, shared), _policy(job, settings))
    from ..sky import restore as sky

    return sky.restore(job, image, settings, resources.threads, _policy(job, settings))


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
        found, result = _restore(job, settings, resources, shared)
        if not keep_image or not isinstance(result.image, np.ndarray):
            is_copy = registry.format_of(job.source.path) is registry.format_of(job.target) is registry.FITS
            part = _part(job, settings) if is_copy else None
            stored = StoredImage(job.target.absolute(), part, result.image.shape, result.image.dtype)
            result = dataclasses.replace(result, image=stored)
        outcome = Outcome({"input": str(job.source), "output": str(job.target), **found}, result)
    except Abandoned:
        raise
    except Exception as error:
        outcome = Outcome(failure(job, settings, error), error=error if keep_image else None)
    return outcome._replace(record=outcome.record | {"seconds": round(time.perf_counter() - start, 4)})
