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
from ..flat import capacity, leftovers, several
from ..flat import restore as flat
from ..flat.problem import Shared
from ..formats import atomic, registry
from ..formats.fits import sky_maps
from ..formats.image_file import ImageFile
from ..inputs import digests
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


def _keeps_format(job: Job) -> bool:
    return registry.format_of(job.source.path) is registry.format_of(job.target)


def opened(job: Job, settings: Settings) -> ImageFile | sky_maps.SkyFile:
    """The input, without its pixels. A whole sky in the CAR projection counts as flat if its PSF is in pixels."""
    image = _described(job.source.path.absolute(), settings.max_pixels, _part(job, settings))
    if isinstance(image, sky_maps.SkyFile):
        return image
    if settings.channel_axis is not None:
        image = image.with_channels(checks.axis(settings.channel_axis, len(image.shape)))
    in_pixels = settings.psf or settings.measure_psf or (settings.fwhm and not settings.fwhm.angular)
    if not in_pixels and (sky := sky_maps.read_plate_carree(image)):
        return sky
    capacity.check_planes(image)
    return image


def _split(job: Job, settings: Settings, whole: ImageFile | sky_maps.SkyFile) -> list[Job]:
    if isinstance(whole, sky_maps.SkyFile) or not whole.parts or _part(job, settings) is not None:
        return [job]
    parts = whole.parts if _keeps_format(job) else whole.parts[:1]
    return [job._replace(source=job.source._replace(part=part)) for part in parts]


def image_jobs(job: Job, settings: Settings) -> list[Job]:
    """A job for each image that is restored: all of the file's, unless one is named or the output has another format.

    An unreadable input stays one job, and ``process`` reports the cause.
    """
    try:
        return _split(job, settings, opened(job, settings))
    except (ValueError, OSError):
        return [job]


def is_tiled(job: Job, settings: Settings) -> bool:
    """Whether a job is restored in tiles. For an unreadable input it is False, and ``process`` reports the cause."""
    try:
        images = (opened(each, settings) for each in image_jobs(job, settings))
        return any(isinstance(image, ImageFile) and capacity.wants_tiles(job, image, settings) for image in images)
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
    stored = settings.scheduler and registry.stored_record(job.target, settings.max_pixels)
    return "keep" if settings.scheduler and (stored or {}).get("signature") in (None, settings.signature) else "refuse"


def _images(job: Job, settings: Settings, whole: ImageFile) -> list[ImageFile]:
    """The images to restore, checked against this machine, and with warnings about the rest of the file."""
    found = [whole if each is job else opened(each, settings) for each in _split(job, settings, whole)]
    if len(images := [image for image in found if isinstance(image, ImageFile)]) < len(found):
        raise ValueError("it holds both flat images and whole skies; name one, as in name.fits[HDU]")
    capacity.check_disk(job.target, images)
    for image in images:
        capacity.check_companions(image, settings)
    rest = leftovers.of_file(whole, images, job.target)
    return [dataclasses.replace(i, notes=(*i.notes, *rest, *leftovers.of_image(i, job.target))) for i in images]


def _stored(job: Job, part: str | None, written: Any) -> StoredImage:
    return StoredImage(job.target.absolute(), part, written.shape, written.dtype)


def _restore(
    job: Job, settings: Settings, resources: Resources, shared: Shared, keep_image: bool
) -> tuple[Record, Result]:
    whole = opened(job, settings)
    images = _images(job, settings, whole) if isinstance(whole, ImageFile) else []
    settings = dataclasses.replace(settings, digest=digests.of_job(job.source, settings))
    policy = _policy(job, settings)

    def solver_for(image: ImageFile) -> flat.Solver:
        return flat.solver_for(job, image, settings, resources, shared)

    if isinstance(whole, sky_maps.SkyFile):
        from ..sky import restore as sky

        record, result = sky.restore(job, whole, settings, resources.threads, policy)
    elif _keeps_format(job) and _split(job, settings, whole) != [job]:
        named = {whole.contents[str(image.part)]: image for image in images}
        record, result = several.restore(job, named, solver_for, settings, policy)
        is_renumbered = registry.format_of(job.target) is registry.TIFF
        parts = [str(number) if is_renumbered else image.part for number, image in enumerate(images)]
        stored = [_stored(job, part, blank) for part, blank in zip(parts, result.image, strict=True)]
        return record, dataclasses.replace(result, image=stored if len(stored) > 1 else stored[0])
    else:
        record, result = flat.restore(job, solver_for(images[0]), policy)
    if keep_image and isinstance(result.image, np.ndarray):
        return record, result
    is_copy = _keeps_format(job) and registry.format_of(job.target) is registry.FITS
    return record, dataclasses.replace(
        result, image=_stored(job, _part(job, settings) if is_copy else None, result.image)
    )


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
        found, result = _restore(job, settings, resources, shared, keep_image)
        outcome = Outcome({"input": str(job.source), "output": str(job.target), **found}, result)
    except Abandoned:
        raise
    except Exception as error:
        outcome = Outcome(failure(job, settings, error), error=error if keep_image else None)
    return outcome._replace(record=outcome.record | {"seconds": round(time.perf_counter() - start, 4)})
