"""``resume=True``: which jobs are done, and whether their outputs are what this run would make."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...automatic.pooling import POOLED
from ...common import checks
from ...common.warnings import Advice, Notice, Notices
from ...pipeline.arguments import NoEffect
from ...runtime import threads
from ...tiles.large_image import middle
from .. import stored
from ..flat.problem import library_options
from ..formats import registry
from ..formats.image_file import ImageFile
from ..inputs import digests
from ..job import Job, Record
from ..provenance import median
from ..settings import Settings
from . import opening

_NAMED_OUTPUTS = 10  # in a refusal
_SAME_LAM = 1e-3  # relative; above the rounding by which two runs on the same inputs differ
_MAX_COMPARED = 2**20  # pixels of an output and its input
_MAX_COPY_ERROR = 1e-4  # of their range


def _changed(job: Job, settings: Settings, records: list[Mapping[str, Any]]) -> str | None:
    """The files that have changed since the output was made."""
    if not job.source.path.exists():
        return None
    named = " or ".join(f"`{name}` {source}" for name, source in settings.files.items())
    if not records:  # the format has no place for one, and there is no report
        made = digests.modified(job.target)
        if digests.modified(job.source.path) > made:
            return str(job.source)
        return named if any(digests.modified(each.path) > made for each in settings.files.values()) else None
    recorded = stored.digests_in(records)
    if not recorded or recorded == {now := digests.of_job(job.source, settings)}:
        return None
    return named if {digest.split("-")[0] for digest in recorded} == {now.split("-")[0]} else str(job.source)


def _is_left_unchanged(job: Job, settings: Settings) -> bool:
    """Whether an output without a record holds its input's pixels, which these settings would change."""
    may_copy = settings.automatic and (settings.psf_is_own or not settings.names_psf)
    if may_copy or settings.channels or not settings.strength or not job.source.path.exists():
        return False
    before, after = opening.opened(job, settings), registry.describe(job.target, settings.max_pixels)
    if not isinstance(before, ImageFile) or before.shape != after.shape:
        return False
    box = middle(after.shape, round(_MAX_COMPARED ** (1 / len(after.shape))))
    old, new = (np.nan_to_num(registry.guarded(image.data)[box].astype(float)) for image in (before, after))
    return bool(np.abs(new - old).max() < _MAX_COPY_ERROR * np.ptp(old))


def _damage(output: Path, max_pixels: int) -> str | None:
    """Why an output cannot be opened, if it cannot. Of several images, a truncation reaches the last one first."""
    try:
        with registry.reading():
            for part in getattr(opening.described(output, max_pixels, None), "parts", ())[-1:]:
                opening.described(output, max_pixels, part)
    except ValueError as error:
        return f"{output} cannot be read ({error})"
    return None


def without_idle_options(settings: Settings) -> Settings:
    """Up to format 3, a run took options that had no effect, and signed them. Resuming it needs that signature."""
    try:
        library_options(settings)
    except NoEffect as error:
        return without_idle_options(dataclasses.replace(settings, **{error.args[0]: getattr(Settings, error.args[0])}))
    return settings


def _by_output(lines: list[Record]) -> dict[Path, Record]:
    return {Path(record["output"]).resolve(): record for record in lines if record["output"]}


def about_pool(kept: Job, new: Record, settings: Settings, earlier: list[Record]) -> Notices:
    """A warning if a ``new`` output of a pooled run has another λ or PSF than one that was kept."""
    old = _by_output(earlier).get(kept.target.resolve()) or registry.stored_record(kept.target, settings.max_pixels)
    if settings.automatic:
        psfs = {str(record.get("psf")) for record in (old or {}, new)}
        if len(psfs) == 1 or not all(each.startswith(POOLED) for each in psfs):
            return ()
        text = f"the pool's PSF is not the one that {kept.target} was made with, when it had other inputs"
        return (Notice("pool-changed", text, Advice("use {overwrite} to give all outputs one PSF", overwrite=True)),)
    before, now = median((old or {}).get("lam")), median(new["lam"])
    if math.isnan(before) or math.isclose(before, now, rel_tol=_SAME_LAM):
        return ()
    text = f"the pool's λ is now {now:.4g}, but {kept.target} was made with {before:.4g}, when it had other inputs"
    return (Notice("pool-changed", text, Advice("use {overwrite} to give all outputs one λ", overwrite=True)),)


def unfinished(jobs: list[Job], settings: Settings, earlier: list[Record] | None) -> list[Job]:
    """The jobs that are left, given the ``earlier`` lines of the report if there is to be one.

    It raises if an existing output is damaged, or other settings or files made it.
    """
    existing = [job for job in jobs if job.target.exists()]
    reported = _by_output(earlier or [])

    def check(job: Job) -> str | None:
        if damage := _damage(job.target, settings.max_pixels):
            return damage
        line, own = reported.get(job.target.resolve()), registry.stored_record(job.target, settings.max_pixels)
        records = [record for record in (line, own) if record is not None]
        is_other = not all(stored.may_have(record, settings.signature) for record in records)
        is_other |= settings.light == "encoded" and any(record.get("light") == "linear" for record in records)
        cause = None if is_other else _changed(job, settings, records)
        if is_other or (not cause and not records and _is_left_unchanged(job, settings)):
            raise ValueError(
                f"{job.target} was made with other options, so `resume=True` would mix results; "
                "repeat them, or use `overwrite=True`"
            )
        return cause and f"{cause} has changed since {job.target} was made"

    if stale := list(filter(None, threads.ordered_map(check, existing, checks.worker_count(settings.workers)))):
        more = f" (and {len(stale) - _NAMED_OUTPUTS} more)" * (len(stale) > _NAMED_OUTPUTS)
        raise ValueError(
            f"{'; '.join(stale[:_NAMED_OUTPUTS])}{more}, so `resume=True` would keep an outdated or damaged result; "
            "remove it, or use `overwrite=True`"
        )

    def is_done(job: Job) -> bool:
        written = job.target.exists() and (job.plot is None or job.plot.exists())
        return written and (earlier is None or job.target.resolve() in reported)

    return [job for job in jobs if not is_done(job)]
