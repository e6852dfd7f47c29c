"""The flow of ``fastdeblur combine``: check the names, combine the frames here or on a cluster, and write."""

import contextlib
import dataclasses
import functools
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ...common import checks, light
from ...common.options import Options
from ...common.result import Result
from ...common.warnings import Advice, Notice
from ...exposures.exposure import Exposure, Layer
from ...exposures.flow import Combined, Used, combine_sources
from ...exposures.method import linear_if_open
from ...exposures.workplace import Spread, Workplace
from ...observation.kernel import Kernel
from ...observation.model import ImageModel
from ...psf.width import full_width
from .. import NOT_FOR_FRAMES, provenance
from ..flat.calibration import calibration
from ..flat.problem import ImageProblem, library_options
from ..formats import atomic, registry
from ..formats.image_file import Source
from ..inputs import companions
from ..inputs.scale import PixelSize
from ..job import Job, Record
from ..psfs.target import given_target, target_name
from ..runs import dispatch, outputs
from ..settings import KEYWORDS, Settings
from . import writing
from .inputs import FileSource, settings_of_each, settle_light

_COMBINED = "frames, combined"  # how the record of an output describes its PSF, after their number


def _is_combined(path: Path) -> bool:
    """Whether its record says that ``combine`` wrote it. A .npy file has none, nor has any picture but a PNG."""
    if registry.format_of(path) is not registry.FITS:
        return str((registry.stored_record(path, Settings().max_pixels) or {}).get("psf")).endswith(_COMBINED)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return str(fits.getheader(path).get("FDPSF")).endswith(_COMBINED)
    except (OSError, ValueError, EOFError, fits.VerifyError):  # the fault is named when it is read as a frame
        return False


def _sources(inputs: Sequence[str], out: str) -> tuple[list[Source], list[Notice]]:
    """The files, with those of any folder; and a warning for each earlier output that such a folder holds."""
    named = [Source.of(Path(name)) for name in inputs]
    jobs, _ = outputs.jobs_of(named, out, False, Settings())
    if jobs[0].target != Path(out):
        raise ValueError(f"`out` {out} must name one file, whose ending gives its format")
    earlier = [job.source for job in jobs if job.source not in named and _is_combined(job.source.path)]
    cause = "it is an earlier output of combine"
    naming = Advice("to use it as a frame, name the files and not their folder")
    notes = [Notice("frame-left-out", f"{source.path.name} was left out: {cause}", naming) for source in earlier]
    jobs = [job for job in jobs if job.source not in earlier]
    if len(jobs) < 2:
        advice = notes[0] if notes else "for one, use 'fastdeblur run'"
        raise ValueError(f"it takes at least two frames, each in a file or an HDU of its own; {advice}")
    notes += outputs.about_skipped(named, Path(out))
    seen = set()
    for source in (job.source for job in jobs):
        if (key := (source.path.resolve(), source.part)) in seen:
            raise ValueError(f"{source} is given twice, which would count its noise as signal")
        seen.add(key)
    return [job.source for job in jobs], notes


def _job(sources: list[Source], each: list[Settings], out: str) -> tuple[Job, Path | None]:
    """The output and its plot, and the report; once it is sure that they replace no input."""
    (job,), report = outputs.jobs_of(sources[:1], out, False, each[0])
    read = [*sources, *(file for settings in each for file in settings.files.values())]
    jobs = [job._replace(source=source) for source in read]
    outputs.refuse_clashes(jobs, outputs.files_of([job], report), each[0], resumes=False)
    return job, report


@contextlib.contextmanager
def _workplace(settings: Settings, warn: Callable[[Notice], object]) -> Iterator[Workplace]:
    with dispatch.workplace(settings, warn) as place:
        if isinstance(place, dispatch.Cluster):
            yield Spread(place.spread, place.threads)
        else:
            yield Workplace(checks.worker_count(settings.workers))


def _options(first: FileSource, out: Path) -> tuple[Options, tuple[Notice, ...]]:
    """A target in angles or lengths is converted with the first frame's pixels."""
    settings, discrepancy = first.settings, first.settings.lam == "discrepancy"
    if isinstance(settings.background, Source | tuple):
        raise ValueError("`background` must be a number or auto, because the frames have skies of their own")
    options = library_options(
        dataclasses.replace(settings, sigma=1.0 if discrepancy else None), checks.worker_count(settings.workers)
    )
    with companions.naming(first.name):
        image = first.image()
        registry.stored_type(out, image, checks.float_type(image.data.dtype))  # it raises before the work is done
        target, notes = given_target(PixelSize(image, settings.pixel_scale), len(first.axes), settings)
    return dataclasses.replace(options, target=target), notes


def _placed(exposure: Exposure, channel: int, shape: tuple[int, ...], wraps: bool) -> np.ndarray:
    """A frame on the result's grid, with NaN where it has no data."""
    layer = Layer(exposure, channel, shape, wraps, 1.0)
    (values, weights), frame = layer.placed(np.dtype(float)), np.full(shape, np.nan)
    frame[layer.box] = values if weights is None else np.where(weights > 0, values, np.nan)
    return frame


def _plot(title: str, combined: Combined, wraps: bool, problem: ImageProblem) -> bytes:
    """A picture in its colours; anything else by its middle channel."""
    from ...plotting import canvas
    from ...plotting.exposures import comparison

    best = min((each.exposure for each in combined.frames if isinstance(each, Used)), key=lambda own: own.fwhm)
    channel, result = len(combined.mean) // 2, combined.result
    count, shape = len(combined.mean), combined.mean.shape[1:]
    is_picture = problem.model.linear.is_picture and count in (1, 3) and len(shape) == 2
    white = problem.model.white

    def shown(channel_at: Callable[[int], np.ndarray]) -> np.ndarray:
        if not is_picture:
            return channel_at(channel)
        colours = np.nan_to_num(np.dstack([channel_at(index % count) for index in range(3)]))
        stored = colours if white is None else light.to_encoded(colours, white)
        return np.clip(stored / light.white_of(np.dtype(problem.image.data.dtype)), 0, 1)

    width = "" if np.isnan(fwhm := result.fwhm[channel]) else f", FWHM {fwhm:.3g}"
    known = "" if np.isnan(best.known_fwhm) else f", FWHM {best.fwhm:.3g}"
    images = {
        f"best frame{known}\n{best.name[-48:]}": shown(lambda index: _placed(best, index, shape, wraps)),
        "mean of the aligned frames": shown(combined.mean.__getitem__),
        f"result{width}": shown(result.image.__getitem__),
    }
    return canvas.png(functools.partial(comparison, title, images, best.fwhm, is_picture))


def _without_channels(result: Result) -> Result:
    """With plain numbers, if it has only one channel."""
    if len(result.lam) > 1:
        return result
    alone: Any = {
        name: getattr(result, name)[0] for name in ("lam", "sigma", "dof", "iterations", "converged", "curve", "psf")
    }
    return dataclasses.replace(result, _response=provenance.Resolution(result.fwhm[0], result.noise_gain[0]), **alone)


def _model(first: FileSource, combined: Combined) -> ImageModel:
    """Of the first frame that was used, from what the survey found."""
    observed, used = first.observed(), combined.frames[combined.first]
    assert isinstance(used, Used)
    found = used.exposure.blurring
    kernels = [Kernel(psf.values, psf.center, found.origin) for psf in found.psfs]
    return ImageModel(
        found.kind, observed.decoded(), dict(zip(observed.planes.indices, kernels, strict=True)), observed.white
    )


def _record(combined: Combined, result: Result, problem: ImageProblem) -> Record:
    psfs = combined.result.psf
    origin = f"{sum(isinstance(each, Used) for each in combined.frames)} {_COMBINED}"
    width, target = full_width(psfs[len(psfs) // 2]), target_name(problem.target, problem.settings)
    record = provenance.record_of(result, problem.settings, origin, width, target) | {"signature": None, "digest": None}
    return record | {"inputs": list(map(writing.described, combined.frames)), "reasons": list(result.reasons)}


def combine_inputs(
    inputs: Sequence[str],
    out: str,
    align: bool,
    flags: Mapping[str, Any],
    wording: Callable[[str], str],
    warn: Callable[[Notice], object],
) -> tuple[Record, Result]:
    """``flags`` are settings, with lists for those of ``PER_FRAME``. ``warn`` gets what cannot wait for the record."""
    sources, left_out = _sources(inputs, out)
    names = [f"{source.path.name}[{source.part}]" if source.part else source.path.name for source in sources]
    names = names if len(set(names)) == len(names) else list(map(str, sources))
    each = settings_of_each(flags, names, wording)
    job, report = _job(sources, each, out)
    frames = [FileSource(source, each[index], index, names) for index, source in enumerate(sources)]
    for frame in frames[1:]:
        frame.check_like(frames[0])
    settle_light(frames)
    options, notes = _options(frames[0], job.target)
    options = linear_if_open(options) if flags.get("penalty") else options
    with _workplace(each[0], warn) as place:
        is_fits = registry.format_of(job.target) is registry.FITS
        combined = combine_sources(frames, options, align, 0, place, with_errors=is_fits)

    first = frames[combined.first]
    # It only describes the output, so it is given no options of a solve.
    problem = ImageProblem(first.image(), _model(first, combined), Settings(pixel_scale=first.settings.pixel_scale))
    chosen = {name: getattr(combined.options, name) for name in ("penalty", "poisson", "check")}
    problem.target, problem.settings = combined.options.target, dataclasses.replace(first.settings, **chosen)
    scale = calibration(problem, is_fits)
    stored, clipping = writing.stored(combined.result.image, problem, scale, job.target)
    result = provenance.with_warnings(combined.result, (*left_out, *notes), scale.notes + clipping, first.settings)
    warnings = tuple(notice.advising(KEYWORDS.keys() - NOT_FOR_FRAMES) for notice in result.warnings)
    result = _without_channels(dataclasses.replace(result, warnings=warnings))
    record = _record(combined, result, problem)
    read = [*sources, *(file for frame in frames for file in frame.settings.files.values())]
    kept = provenance.without_folders(record, read)
    policy: atomic.Policy = "replace" if each[0].overwrite else "refuse"
    with atomic.drafting(job.target, policy) as draft:
        image = writing.write(draft, job.target, stored, combined, kept, problem, scale)
    if job.plot:
        atomic.publish(job.plot, _plot(job.target.name, combined, options.boundary == "periodic", problem), policy)
    if report:
        atomic.publish(report, f"{json.dumps({'output': out} | record)}\n".encode(), policy)
    return record, dataclasses.replace(result, image=image)
