"""The evidence of a large image, from two small images that are made of its parts.

The mosaic holds exactly the segments that a survey of the whole would read, so it gives the same model of the scene
and the noise. The condensed image keeps all four edges, and has no seams, so it can be solved like any frame. An image
that is small enough is its own sample, and then the decision is exactly that of ``deblur``.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from ..blurs.base import Blur
from ..common.decision import Decision, Route
from ..common.options import Options
from ..common.result import Result
from ..pipeline.frame_evidence import FrameEvidence
from ..pipeline.plan import Plan
from ..pipeline.prepare import NO_USABLE_PIXEL, NoUsablePixel, Prepared, either
from ..regularization.rules.spectrum import Spectrum
from ..regularization.survey.expected_error import ErrorModel
from ..regularization.survey.periodogram import SEARCHED, Periodogram
from ..regularization.survey.segments import Segments
from ..runtime.forking import cached_property
from .large_image import Cutout, LargeImage

SAMPLE_SIDE = {1: 16384, 2: 1024, 3: 128}  # of the condensed image, by the number of axes
_PATCHES_ALONG_AN_AXIS = {1: 4, 2: 4, 3: 2}
_FADE_LENGTH = {1: 512, 2: 64, 3: 16}  # long beside a PSF, so that it adds no detail that the PSF could not have passed


def _joined(large: LargeImage, runs: list[list[slice]]) -> Cutout:
    """The grid of boxes that has these runs along each axis, as one image. Its fill values are masked."""

    def whole(parts: Any) -> Any:
        if (some := next((part for part in parts if np.ndim(part)), None)) is None:
            return parts[0]
        parts = [np.zeros_like(some) if part is None else part for part in parts]  # a piece may have no mask
        for axis, count in reversed(list(enumerate(map(len, runs)))):
            parts = [np.concatenate(parts[at : at + count], axis) for at in range(0, len(parts), count)]
        return parts[0]

    joined = Cutout(*map(whole, zip(*large.read(list(itertools.product(*runs))), strict=True)))
    return joined.without(joined.fill_values())


def _mosaic(large: LargeImage, blur: Blur) -> Cutout:
    """If the usual segments are mostly holes, it has many more, as the survey would search."""
    tiling = Segments(large.shape, blur.central_psf.values)
    for most in (tiling.most, SEARCHED * tiling.most):
        runs = [
            [slice(at, at + side) for at in starts.tolist()] if len(starts) * side < length else [slice(0, length)]
            for starts, side, length in zip(tiling.starts(most), tiling.shape, large.shape, strict=True)
        ]
        if (mosaic := _joined(large, runs)).usable().mean() > 0.5:
            break
    return mosaic


def _rise(ndim: int) -> np.ndarray:
    """The share of the next patch, along a cross-fade."""
    return np.sin(np.pi / 2 * (np.arange(_FADE_LENGTH[ndim]) + 0.5) / _FADE_LENGTH[ndim]) ** 2


def _cross_faded(patches: np.ndarray, axis: int) -> np.ndarray:
    """Each patch along this axis fades into the next. A mask covers a pixel there if either patch's does."""
    fade, rise = _FADE_LENGTH[patches.ndim], _rise(patches.ndim)
    rows = np.split(np.moveaxis(patches, axis, -1), _PATCHES_ALONG_AN_AXIS[patches.ndim], -1)
    whole = rows[0]
    for row in rows[1:]:
        old, new = whole[..., -fade:], row[..., :fade]
        mixed = old | new if row.dtype == bool else np.where(old == new, old, (1 - rise) * old + rise * new)
        whole = np.concatenate([whole[..., :-fade], mixed, row[..., fade:]], -1)
    return np.moveaxis(whole, -1, axis)


def _condensed(large: LargeImage) -> tuple[Cutout, float]:
    """Patches that are spread evenly from edge to edge; and the share of the noise's rms that the fades leave."""
    side, count, fade = (table[len(large.shape)] for table in (SAMPLE_SIDE, _PATCHES_ALONG_AN_AXIS, _FADE_LENGTH))
    patch = (side + (count - 1) * fade) // count
    runs = [
        [slice(at, at + patch) for at in np.linspace(0, n - patch, count, dtype=int).tolist()]
        if n > side
        else [slice(0, n)]
        for n in large.shape
    ]
    sample, variance, rise = _joined(large, runs), 1.0, _rise(len(runs))
    for axis in (axis for axis, length in enumerate(large.shape) if length > side):
        sample = sample._replace(mask=either(~sample.usable(), None))  # a fade would give a weight of 0 some weight
        with np.errstate(invalid="ignore", over="ignore"):  # a masked pixel may hold anything
            sample = sample.changed(functools.partial(_cross_faded, axis=axis))
        variance *= 1 - (count - 1) * np.sum(2 * rise * (1 - rise)) / sample.image.shape[axis]
    return sample, math.sqrt(variance)


def _first_with_data(large: LargeImage) -> Cutout:
    """For an image whose data both samples have missed. It reads until it finds some."""
    side = SAMPLE_SIDE[len(large.shape)]
    for box in itertools.product(*([slice(at, min(at + side, n)) for at in range(0, n, side)] for n in large.shape)):
        if not (pixels := large.read([box])[0]).is_blank():
            return pixels
    raise NoUsablePixel(NO_USABLE_PIXEL)


def _planned(pixels: Cutout, whole: Plan) -> tuple[Plan, Prepared, Options]:
    options = whole.options
    plan = Plan(whole.blur.resized(pixels.image.shape), whole.dtype, options)
    prepared = plan.prepare(pixels.image, options, pixels.mask, pixels.weights)
    return plan, prepared, prepared.options(pixels.options(options))


class SampleEvidence(FrameEvidence):
    """That of the condensed image, with the survey of the mosaic. Both are in the units of ``prepared``."""

    plan: Plan

    def __init__(self, large: LargeImage, whole: Plan) -> None:
        (sample, self._noise_share), mosaic = _condensed(large), None
        if sample.image.shape != large.shape and (mosaic := _mosaic(large, whole.blur)).is_blank():
            mosaic = None
        if sample.is_blank():
            sample, self._noise_share = mosaic or _first_with_data(large), 1.0
        plan, self.prepared, scaled = _planned(sample, whole)
        super().__init__(plan, self.prepared.frame, scaled)
        self._mosaic: FrameEvidence | None = None
        self._units, self._pixels = self.prepared.units, math.prod(large.shape)
        if mosaic is not None:
            plan, prepared, scaled = _planned(mosaic, whole)
            self._mosaic, self._units = FrameEvidence(plan, prepared.frame, scaled), prepared.units
            if prepared.frame.weights is not None:  # a hole in either sample rules the direct solver out
                self.routes = self._mosaic.routes

    @property
    def surveyed(self) -> FrameEvidence:
        """The evidence of the sample that the survey reads."""
        return self._mosaic or self

    @cached_property
    def error_model(self) -> ErrorModel:
        return self.surveyed.plan.error_model

    @cached_property
    def periodogram(self) -> Periodogram:
        surveyed, old, new = self.surveyed, self._units, self.prepared.units
        found = self.error_model.survey.of_frame(surveyed.frame, surveyed.defects)
        found = found.rescaled(old.image / new.image, old.root_weight / new.root_weight)
        return found._replace(pixels=found.pixels * (self._pixels / surveyed.frame.image.size))

    def spectrum(self, route: Route, near: float | None = None) -> Spectrum:
        is_of_the_survey = not route.direct and near is None
        return super().spectrum(route, near).rescaled(1 if is_of_the_survey else 1 / self._noise_share, 1)

    def solved(self, decision: Decision) -> Result:
        """The solve of the condensed image. The σ that it takes and returns is that of the large one."""
        sigma = self.options.sigma and self.options.sigma * self._noise_share
        result = self.plan.carry_out(self.frame, decision, dataclasses.replace(self.options, sigma=sigma))
        return dataclasses.replace(result, sigma=result.sigma / self._noise_share)
