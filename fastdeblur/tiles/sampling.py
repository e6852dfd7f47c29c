"""What a sample of a large image says about λ and about its edges."""

import dataclasses
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..common.frame import typical_weight
from ..common.options import Options
from ..pipeline.plan import Plan
from ..pipeline.prepare import Prepared
from ..psf.grid import Field
from ..psf.kernel import PSF
from ..psf.model import central_psf
from ..regularization import floor
from ..regularization.rules import criteria
from ..regularization.survey.expected_error import Estimate
from ..regularization.survey.periodogram import SEARCHED
from ..regularization.survey.segments import Tiling
from .large_image import Box, Cutout, LargeImage

_CORNER = {1: 4096, 2: 384, 3: 64}  # pixels along each axis
_LIGHTEST, _BUSY = 0.02, 0.8  # quantiles: of the weights, and of the survey's tiles


class Findings(NamedTuple):
    """In the caller's units. ``lam`` is the linear problem's, and acts as the next two do without weights: on a typical
    pixel, and on the lightest ones.
    """

    lam: float
    typical_lam: float
    longest_lam: float
    sigma: float = math.nan
    contrast: float = 1e5  #: the sample's range, over its noise
    mirror: bool = False
    background: Any = None  #: for "auto"
    busy_place: tuple[int, ...] = ()
    curve: Any = None
    criterion: str = ""
    warnings: tuple[str, ...] = ()


def _mosaic(large: LargeImage, tiling: Tiling, most: int) -> tuple[Cutout, list[Box], list[Cutout]]:
    """The tiles that the survey of the whole image would see, side by side; and each by itself."""
    runs = [
        [slice(at, at + side) for at in starts.tolist()] if len(starts) * side < length else [slice(0, length)]
        for starts, side, length in zip(tiling.starts(most), tiling.tile, large.shape, strict=True)
    ]
    boxes = list(itertools.product(*runs))
    pieces = large.read(boxes)

    def joined(parts: tuple[Any, ...]) -> Any:
        if (some := next((part for part in parts if np.ndim(part)), None)) is None:
            return parts[0]
        grid = np.reshape(
            [np.zeros_like(some) if part is None else part for part in parts], (*map(len, runs), *some.shape)
        )
        order = [axis + shift for axis in range(some.ndim) for shift in (0, some.ndim)]
        return grid.transpose(order).reshape([len(run) * side for run, side in zip(runs, some.shape, strict=True)])

    return Cutout(*map(joined, zip(*pieces, strict=True))), boxes, pieces


def _corners_fit_a_mirror(
    large: LargeImage, plan: Plan, options: Options, estimate: Estimate, sample: Prepared
) -> bool:
    """Each corner is mirrored about its inner sides, so that all its faces are edges of the image."""
    sides = [min(length, _CORNER[len(large.shape)]) for length in large.shape]
    ends = [[0, n - side] if n > side else [0] for n, side in zip(large.shape, sides, strict=True)]
    starts = list(itertools.product(*ends))
    corners = large.read(
        [tuple(slice(at, at + side) for at, side in zip(start, sides, strict=True)) for start in starts]
    )
    shape = tuple(side * len(each) for side, each in zip(sides, ends, strict=True))
    mirrored = Plan(shape, plan.model, plan.dtype, plan.options)
    for start, corner in zip(starts, corners, strict=True):
        if not corner.usable().all() or (corner.weights is not None and np.ptp(corner.weights)):
            return False
        margins = [(n - side, 0) if at else (0, n - side) for at, side, n in zip(start, sides, shape, strict=True)]
        prepared = mirrored.look(np.pad(corner.image / sample.units.image, margins, "symmetric"), options)
        if prepared.units.image == 1 and not mirrored.fits_mirror(prepared.frame, options, estimate):
            return False
    return True


def _busy_place(boxes: list[Box], pieces: list[Cutout]) -> tuple[int, ...]:
    spreads = [(np.std(p.image[used], dtype=float), i) for i, p in enumerate(pieces) if (used := p.usable()).any()]
    return tuple((run.start + run.stop) // 2 for run in boxes[sorted(spreads)[int(_BUSY * len(spreads))][1]])


def survey(large: LargeImage, model: PSF | Field, dtype: np.dtype, options: Options) -> Findings:
    """Choose as ``deblur`` would for the whole image."""
    tiling = Tiling(large.shape, central_psf(model, large.shape).values)
    for most in (tiling.most, SEARCHED * tiling.most):
        mosaic, boxes, pieces = _mosaic(large, tiling, most)
        if (share := mosaic.usable().mean()) > 0.5:
            break
    if not share:
        raise ValueError("image has no usable pixel in the tiles that were sampled; cut out the part that has data")
    if isinstance(model, Field):
        scales = np.divide(mosaic.image.shape, large.shape)
        model = dataclasses.replace(model, positions=tuple(map(np.multiply, model.positions, scales)))
    plan = Plan(mosaic.image.shape, model, dtype, options)
    sample = plan.look(mosaic.image, options, mosaic.mask, mosaic.weights)
    frame = sample.frame
    units = dataclasses.replace(sample.units, powers=(2, 2, 2))
    chooser = plan.chooser
    evidence = chooser.survey.of_frame(frame)[0]._replace(pixels=np.array([share * math.prod(large.shape)]))
    estimate = chooser.estimate(evidence, options.gcv_factor if options.lam == "auto" else 1.0, plan.beam(options))
    estimate = chooser.with_a_bound(estimate) if options.nonnegative or options.poisson else estimate

    if beam := plan.beam(options, frame.weights):
        choice = criteria.Choice(beam.lam, beam.curve, plan.criterion(), plan.warnings(options))
    elif options.lam == "auto" or options.nonlinear:
        choice = criteria.Choice(
            estimate.lam, estimate.curve, plan.criterion(), () if options.poisson else estimate.warnings
        )
    else:
        choice = criteria.choose(chooser.survey.spectrum(evidence), units.options(options))
    background = None
    flux = central_psf(plan.selection.problem.model, plan.shape).values.sum()
    if isinstance(options.background, str):
        background = floor.sky_level(frame, estimate.sigma) / flux * units.image / units.gain
    elif options.nonnegative or options.poisson:
        level = mosaic.background * flux * units.gain / units.image
        floor.check_floor(frame, level, estimate.sigma / math.sqrt(typical_weight(frame.weights)))

    is_given = not isinstance(options.lam, str) and not options.nonlinear
    lam = float(options.lam) if is_given else choice.lam * units.lam
    lightest = 1.0 if frame.weights is None else np.quantile(frame.weights[frame.weights > 0], _LIGHTEST)
    typical = lam / units.root_weight / math.sqrt(typical_weight(frame.weights))
    mirror = plan.selection.tentative and frame.weights is None
    automatic = dataclasses.replace(options, lam="auto")
    return Findings(
        lam=lam,
        typical_lam=typical,
        longest_lam=typical if beam else lam / units.root_weight / math.sqrt(lightest),
        sigma=estimate.sigma * units.sigma,
        contrast=(frame.high - frame.low) / (estimate.sigma or math.inf),
        mirror=mirror and _corners_fit_a_mirror(large, plan, automatic, estimate, sample),
        background=background,
        busy_place=_busy_place(boxes, pieces),
        curve=units.curve(choice.curve, choice.criterion),
        criterion=choice.criterion,
        warnings=choice.warnings,
    )
