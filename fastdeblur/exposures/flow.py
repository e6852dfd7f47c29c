"""The stages of ``combine``: examine the frames, weigh them, restore each channel, and say what was found."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common.options import Options
from ..common.result import Result
from ..common.warnings import Advice, Notice, Notices
from ..diagnostics import low_counts
from ..observation.model import NoPSF
from ..pipeline.channels import as_one
from ..pipeline.repair import wide_holes
from ..psf.width import full_width
from ..runtime import threads
from . import channel, method
from .clipped_mean import clipped_mean
from .exposure import LINEAR_RANGE, Exposure, Layer, LeftOut, RestoredChannel
from .source import FrameSource
from .survey import Surveyor
from .trust import settle_psfs
from .workplace import Workplace

_MOST_REFERENCES = 3  # that are tried; each costs a pass
_MANY_REJECTED = 0.1  # of a frame's pixels; several trails and thousands of cosmic rays stay under it
_MORE_NOISE = 1.5  # a ratio of two measurements of the noise; for white noise they agree to about a tenth


class Used(NamedTuple):
    """A frame that is in the result, with its share of the weights and the number of its rejected pixels."""

    exposure: Exposure
    weight: float
    rejected: int

    def __str__(self) -> str:
        own = self.exposure
        shift = ", ".join(f"{round(by, 2) + 0:.2f}" for by in own.shift.tolist())
        width = "no known PSF" if np.isnan(own.known_fwhm) else f"a FWHM of {own.fwhm:.3g} px ({own.blurring.origin})"
        return (
            f"{own.name} has a shift of ({shift}) px{f' ({own.remark})' if own.remark else ''}, "
            f"{width}, noise {own.sigma:.3g}, transparency {own.gain:.3g} "
            f"and {np.mean(own.skies):+.4g} in its sky; its weight is {self.weight:.1%}, "
            f"and {self.rejected} of its pixels were rejected."
        )


class Combined(NamedTuple):
    """The result, and what became of each frame. The other images have the result's shape."""

    result: Result
    frames: list[Used | LeftOut]
    first: int  #: the index of the first frame that was used, on whose grid the result is
    mean: np.ndarray  #: of the aligned frames, without their outliers
    errors: np.ndarray | None
    options: Options  #: with the method and the target that were chosen


def _surveyed(
    sources: Sequence[FrameSource], options: Options, align: bool, place: Workplace
) -> list[Exposure | LeftOut]:
    """The reference is the first frame, unless most of the others do not match that but match a later one."""
    best: tuple[tuple[int, bool], list[Exposure | LeftOut]] | None = None
    unusable: dict[int, NoPSF] = {}
    attempts = 0
    for index, source in enumerate(sources):
        if best and isinstance(best[1][index], Exposure):
            continue
        try:
            survey = Surveyor(source, options, align)
        except NoPSF as error:
            unusable[index] = error
            continue
        later = list(place.map(survey, sources[index + 1 :]))
        earlier: list[Exposure | LeftOut] = [
            LeftOut(each.name, str(unusable[i].__cause__) if i in unusable else survey.unrelated)
            for i, each in enumerate(sources[:index])
        ]
        kept, attempts = 1 + sum(isinstance(each, Exposure) for each in later), attempts + 1
        if 2 * kept > len(sources) - len(unusable):
            return [*earlier, survey.reference, *later]
        if best is None or (kept, survey.shows_a_scene()) > best[0]:
            best = (kept, survey.shows_a_scene()), [*earlier, survey.reference, *later]
        if attempts == _MOST_REFERENCES:
            break
    if best is None:
        raise ValueError(unusable[0])
    return best[1]


def _without_saturation(exposures: Sequence[Exposure]) -> list[Exposure]:
    """A long exposure's saturated pixels are left out if a shorter one shows more."""
    highest = max(each.peak / each.gain for each in exposures)
    return [
        dataclasses.replace(each, left_out_above=LINEAR_RANGE * each.peak)
        if each.is_saturated and each.peak / each.gain < LINEAR_RANGE * highest
        else each
        for each in exposures
    ]


def _restored(
    layers: list[list[Layer]], options: Options, floors: list[Any], place: Workplace, with_errors: bool
) -> tuple[list[RestoredChannel], Options]:
    """The channel with the widest PSFs is first, and chooses a method and a target for all."""
    done = {}
    for index in sorted(range(len(layers)), key=lambda at: -sum(full_width(each.psf.values) for each in layers[at])):
        own = options if options.check else dataclasses.replace(options, background=floors[index])
        done[index], options = channel.restore(layers[index], own, place, with_errors)
    return [done[index] for index in sorted(done)], options


def _with_holes(restored: RestoredChannel, first: FrameSource, options: Options) -> RestoredChannel:
    """NaN where no frame has data, as ``fill`` says. A pixel that was left out unasked makes no hole."""
    result, layer = restored.result, restored.layers[0]
    if (holes := result.mask) is None or options.fill is True:
        return restored
    if not options.auto_mask:
        weights = first.read().cleaned().weights
        holes = holes & (weights is not None and weights[layer.channel] == 0)
    if options.fill and (holes := wide_holes(holes, layer.psf)) is None:
        return restored
    return restored._replace(result=dataclasses.replace(result, image=np.where(holes, np.nan, result.image)))


def _warnings(frames: Sequence[Used | LeftOut], size: int, options: Options, is_mean: bool) -> Notices:
    """Of each kind of warning about a frame's PSF, only the first is kept; and none for a mean, which uses no PSF."""
    found: dict[str, Notice] = {}
    for frame in frames:
        if isinstance(frame, LeftOut):
            found[frame.name] = Notice("frame-left-out", f"{frame.name} was left out: {frame.cause}")
            continue
        own = frame.exposure
        for notice in (each.about(own.name) for each in (*(() if is_mean else own.blurring.warnings), *own.warnings)):
            found.setdefault(notice if notice.code.startswith("frame-") else notice.code, notice)
        if frame.rejected > _MANY_REJECTED * size:
            text = f"{frame.rejected / size:.0%} of its pixels differ from the other frames"
            found[own.name] = Notice("many-rejected", text, Advice("check its PSF")).about(own.name)
        if own.low_counts and not (options.nonlinear or is_mean):
            found[low_counts.WARNING.code] = low_counts.WARNING
    return tuple(found.values())


def _averaged(doubt: str) -> Notices:
    text = f"the result is the aligned, clipped mean of the frames, and is not sharpened, because {doubt}"
    return (Notice("not-restored", text, Advice("give the PSFs if you know them")),)


def _about_noise(exposures: Sequence[Exposure], weights: np.ndarray, results: Sequence[Result]) -> list[str]:
    """A sentence if the solve found much more noise than was measured on the frames."""
    own = np.linalg.norm(weights * [each.sigma / each.gain for each in exposures]) / np.sqrt(weights.sum())
    if not (ratio := np.median([each.sigma for each in results]) / own) > _MORE_NOISE:
        return []
    return [
        f"The combined frames show {ratio:.1f} times the noise that is stated for them above. That is measured between "
        "neighbouring pixels, where compression or denoising lowers it; only its ratios set the weights."
    ]


@threads.serial_blas
def combine_sources(
    sources: Sequence[FrameSource],
    options: Options,
    align: bool,
    axis: int | None,
    place: Workplace,
    with_errors: bool = False,
) -> Combined:
    """``axis`` is where the result has its channels, if it has any. The warnings are not raised."""
    is_automatic, used_options = method.is_automatic(options), options
    doubt = settle_psfs(sources, place) if is_automatic else ""
    found = _surveyed(sources, options, align, place)
    exposures = _without_saturation([each for each in found if isinstance(each, Exposure)])
    shape, least = exposures[0].read().shape, min(each.sigma for each in exposures)
    weights = np.array([(least / each.sigma) ** 2 for each in exposures])
    weights *= np.square([each.gain for each in exposures]) / weights.mean()

    floors, wraps = options.background, options.boundary == "periodic"
    first = next(index for index, each in enumerate(found) if isinstance(each, Exposure))
    if options.bounded and (sky := sources[first].sky) is not None:
        floors = sky / exposures[0].gain
    layers = [
        [Layer(each, index, shape, wraps, float(w)) for each, w in zip(exposures, weights, strict=True)]
        for index in range(len(exposures[0].psfs))
    ]
    if not doubt:
        each_floor = [
            np.take(floors, at, axis) if np.ndim(floors) > len(shape) else floors for at in range(len(layers))
        ]
        channels, used_options = _restored(
            layers, dataclasses.replace(options, fill=True), each_floor, place, with_errors
        )
        doubt = next(filter(None, map(method.flaw_beside_the_mean, channels)), "") if is_automatic else ""
    if doubt:
        channels, used_options = [clipped_mean(each, place) for each in layers], options
    channels = [_with_holes(each, sources[first], options) for each in channels]

    def stacked(images: list[Any]) -> Any:
        return images[0] if axis is None or images[0] is None else np.stack(images, axis)

    rejected = np.sum([[layer.rejected.size for layer in each.layers] for each in channels], 0)
    rejected += [each.defects for each in exposures]
    used = map(Used, exposures, (weights / weights.sum()).tolist(), rejected.tolist())
    frames: list[Used | LeftOut] = [each if isinstance(each, LeftOut) else next(used) for each in found]
    results = [each.result for each in channels]
    result = results[0] if axis is None else as_one(results, axis)
    reasons = [
        f"{each.name} was left out: {each.cause}." if isinstance(each, LeftOut) else str(each) for each in frames
    ]
    if first:
        reasons.append(f"The result is on the grid of {exposures[0].name}, the first frame that was used.")
    averaged = _averaged(doubt) if doubt else ()
    reasons += [f"{each.cause[0].upper()}{each.cause[1:]}." for each in averaged]
    if not options.poisson and all(source.sigma is None for source in sources):
        reasons += _about_noise(exposures, weights, results)
    if len(results) == 1:  # its warnings need not name the channel
        result = dataclasses.replace(result, warnings=results[0].warnings)
    largest = np.max([each.psf.shape for each in results], 0)
    result = dataclasses.replace(
        result,
        psf=stacked([np.pad(each.psf, [(n // 2,) * 2 for n in largest - each.psf.shape]) for each in results]),
        warnings=_warnings(frames, result.image.size, used_options, bool(doubt)) + averaged + result.warnings,
        reasons=(*reasons, *dict.fromkeys(reason for each in results for reason in each.reasons)),
    )
    mean, errors = stacked([each.mean for each in channels]), stacked([each.errors for each in channels])
    return Combined(result, frames, first, mean, errors, used_options)
