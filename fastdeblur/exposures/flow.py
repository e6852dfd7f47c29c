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
from ..psf.target import Target
from ..psf.width import full_width
from . import channel
from .exposure import Exposure, Layer, LeftOut
from .source import FrameSource
from .survey import Surveyor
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
        return (
            f"{own.name} has a shift of ({shift}) px{f' ({own.remark})' if own.remark else ''}, "
            f"a FWHM of {own.fwhm:.3g} px ({own.origin}), noise {own.sigma:.3g}, transparency {own.gain:.3g} "
            f"and {np.mean(own.skies):+.4g} in its sky; its weight is {self.weight:.1%}, "
            f"and {self.rejected} of its pixels were rejected."
        )


class Combined(NamedTuple):
    """The result, and what became of each frame. The other images have the result's shape."""

    result: Result
    frames: list[Used | LeftOut]
    first: int  #: the index of the first frame that was used, on whose grid the result is
    mean: np.ndarray  #: of the aligned frames, with nothing rejected
    errors: np.ndarray | None
    target: Target | None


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


def _warnings(frames: Sequence[Used | LeftOut], size: int, options: Options) -> Notices:
    """Of each kind of warning about a frame's PSF, only the first is kept."""
    found: dict[str, Notice] = {}
    for frame in frames:
        if isinstance(frame, LeftOut):
            found[frame.name] = Notice("frame-left-out", f"{frame.name} was left out: {frame.cause}")
            continue
        own = frame.exposure
        for notice in (each.about(own.name) for each in own.warnings):
            found.setdefault(notice if notice.code == "frame-unaligned" else notice.code, notice)
        if frame.rejected > _MANY_REJECTED * size:
            text = f"{frame.rejected / size:.0%} of its pixels differ from the other frames"
            found[own.name] = Notice("many-rejected", text, Advice("check its PSF")).about(own.name)
        if own.low_counts and not options.nonlinear:
            found[low_counts.WARNING.code] = low_counts.WARNING
    return tuple(found.values())


def _about_noise(exposures: Sequence[Exposure], weights: np.ndarray, results: Sequence[Result]) -> list[str]:
    """A sentence if the solve found much more noise than was measured on the frames."""
    own = np.linalg.norm(weights * [each.sigma / each.gain for each in exposures]) / np.sqrt(weights.sum())
    if not (ratio := np.median([each.sigma for each in results]) / own) > _MORE_NOISE:
        return []
    return [
        f"The combined frames show {ratio:.1f} times the noise that is stated for them above. That is measured between "
        "neighbouring pixels, where compression or denoising lowers it; only its ratios set the weights."
    ]


def combine_sources(
    sources: Sequence[FrameSource],
    options: Options,
    align: bool,
    axis: int | None,
    place: Workplace,
    with_errors: bool = False,
) -> Combined:
    """``axis`` is where the result has its channels, if it has any. The warnings are not raised."""
    found = _surveyed(sources, options, align, place)
    exposures = [each for each in found if isinstance(each, Exposure)]
    shape, least = exposures[0].read().shape, min(each.sigma for each in exposures)
    weights = np.array([(least / each.sigma) ** 2 for each in exposures])
    weights *= np.square([each.gain for each in exposures]) / weights.mean()

    floors, wraps = options.background, options.boundary == "periodic"
    first = next(index for index, each in enumerate(found) if each is exposures[0])
    if options.bounded and (sky := sources[first].sky) is not None:
        floors = sky / exposures[0].gain
    order, done = list(range(len(exposures[0].psfs))), {}
    if isinstance(options.target, str) and len(order) > 1:  # the widest PSFs choose a target that all can reach
        order.sort(key=lambda index: -sum(full_width(each.psfs[index].values) for each in exposures))
    for index in order:
        floor = np.take(floors, index, axis) if np.ndim(floors) > len(shape) else floors
        layers = [Layer(each, index, shape, wraps, float(w)) for each, w in zip(exposures, weights, strict=True)]
        done[index] = channel.restore(layers, dataclasses.replace(options, background=floor), place, with_errors)
        options = done[index].options
    channels = [done[index] for index in sorted(done)]

    def stacked(images: list[Any]) -> Any:
        return images[0] if axis is None or images[0] is None else np.stack(images, axis)

    rejected = np.sum([[layer.rejected.size for layer in each.layers] for each in channels], 0).tolist()
    used = map(Used, exposures, (weights / weights.sum()).tolist(), rejected)
    frames: list[Used | LeftOut] = [each if isinstance(each, LeftOut) else next(used) for each in found]
    results = [each.result for each in channels]
    result = results[0] if axis is None else as_one(results, axis)
    reasons = [
        f"{each.name} was left out: {each.cause}." if isinstance(each, LeftOut) else str(each) for each in frames
    ]
    if first:
        reasons.append(f"The result is on the grid of {exposures[0].name}, the first frame that was used.")
    if not options.poisson and all(source.sigma is None for source in sources):
        reasons += _about_noise(exposures, weights, results)
    if len(results) == 1:  # its warnings need not name the channel
        result = dataclasses.replace(result, warnings=results[0].warnings)
    largest = np.max([each.psf.shape for each in results], 0)
    result = dataclasses.replace(
        result,
        psf=stacked([np.pad(each.psf, [(n // 2,) * 2 for n in largest - each.psf.shape]) for each in results]),
        warnings=_warnings(frames, result.image.size, options) + result.warnings,
        reasons=(*reasons, *dict.fromkeys(reason for each in results for reason in each.reasons)),
    )
    mean, errors = stacked([each.mean for each in channels]), stacked([each.errors for each in channels])
    return Combined(result, frames, first, mean, errors, options.target)
