"""The channels or planes of one image, with one PSF for all or one for each."""

import dataclasses
from typing import Any

import numpy as np

from ..blurs.argument import PSFLike
from ..common import checks
from ..common.options import Options
from ..common.result import Result
from ..psf.grid import PSFGrid
from ..psf.separable import SeparableBlur
from . import colours, stacks
from .plan import Plan, with_target
from .plan_cache import blur_for, plan_for
from .prepare import Prepared


class ChannelPSFs(tuple[PSFLike, ...]):
    """The PSF of each channel, where one array cannot hold them, as for grids."""


def unblurred_axes(shape: tuple[int, ...], axis: int | None, psf: Any) -> tuple[int, ...]:
    """The image's axes of length 1, if the PSF has no axis for them or is yet to be found. ``axis`` has channels."""
    spare = tuple(index for index, length in enumerate(shape) if length == 1 and index != axis)
    left = len(shape) - len(spare) - (axis is not None)
    if not spare or not left or psf is None:
        return spare if left else ()
    one: Any = psf[0] if isinstance(psf, ChannelPSFs) else psf
    return spare if (2 if isinstance(one, PSFGrid | SeparableBlur) else np.ndim(one)) == left else ()


def own_psfs(psf: Any, axis: int, shape: tuple[int, ...]) -> list[PSFLike]:
    """The PSF of each channel of an image of this shape; none unless ``psf`` is an array with the channels' axis."""
    if isinstance(psf, ChannelPSFs):
        return list(psf)
    if not isinstance(psf, np.ndarray | list | tuple) or np.ndim(psf) != len(shape):
        return []
    psfs = np.moveaxis(np.asanyarray(psf), axis, 0)
    if len(psfs) != shape[axis]:
        raise ValueError(f"psf has {len(psfs)} channels along axis {axis}, but the image has {shape[axis]}")
    return list(psfs)


def _channel_of(array: Any, index: int, axis: int, ndim: int) -> Any:
    """One channel of an array that has the image's ``ndim`` axes. Anything else is shared by all."""
    return array if np.ndim(array) < ndim else array[(*[slice(None)] * axis, index)]


def channel_results(
    psf: Any,
    image: np.ndarray,
    axis: int,
    options: Options,
    mask: np.ndarray | None,
    weights: np.ndarray | None,
) -> list[Result]:
    """Restore each channel, by itself unless ``colours`` mixes them. ``mask`` and ``weights`` may be one channel's."""
    channels, dtype = np.moveaxis(image, axis, 0), checks.float_type(image.dtype)
    count, shape, shared = len(channels), channels.shape[1:], None
    if psfs := own_psfs(psf, axis, image.shape):
        options = with_target(options, (blur_for(own, shape, options) for own in psfs), shape)
    else:
        shared = plan_for(psf, shape, dtype, options)
        shared.check(options)  # so that the error names no channel
    # A few channels would load the cores unevenly, and a callback expects the channels in order.
    in_turn = count < 2 * options.workers or options.callback is not None
    each, at_once = (options, 1) if in_turn else stacks.per_frame_options(options, count)

    def own(array: Any, index: int) -> Any:
        return _channel_of(array, index, axis, image.ndim)

    def solve(index: int, channel: np.ndarray) -> Result:
        plan = shared or plan_for(psfs[index], shape, dtype, each)
        is_one_each = np.shape(each.background) == (count,) != shape
        background = float(each.background[index]) if is_one_each else own(each.background, index)
        checked = plan.check(dataclasses.replace(each, background=background))
        result = plan.solve(channel, checked, own(mask, index), own(weights, index))
        return dataclasses.replace(result, warnings=plan.warnings(each) + result.warnings)

    def together(plan: Plan) -> list[Result]:
        def prepare(index: int, channel: np.ndarray) -> Prepared:
            return plan.prepare(channel, each, own(mask, index), weights)

        prepared = list(stacks.over_frames(prepare, channels, at_once, "channel"))
        apart = stacks.over_frames(lambda _, one: plan.solve_prepared(one, each), prepared, at_once, "channel")
        solved = colours.solve_together(plan, prepared, each, weights, at_once) or list(apart)
        solved = colours.with_white_lamps(prepared, solved)
        return [dataclasses.replace(one, warnings=plan.warnings(each) + one.warnings) for one in solved]

    shares_weights = weights is None or weights.ndim < image.ndim
    if shared and shared.blur.has_psfs and shares_weights and colours.may_be_mixed(options, count):
        return together(shared)
    return list(stacks.over_frames(solve, channels, at_once, "channel"))


def as_one(results: list[Result], axis: int) -> Result:
    """The channels' results, with their images stacked along this axis."""
    restored, shape = np.stack([result.image for result in results], axis), results[0].image.shape
    summary = stacks.summarise(enumerate(results), len(results), restored, "channel")
    responses = [result._response for result in results]
    masks = [np.zeros(shape, bool) if result.mask is None else result.mask for result in results]
    supports = [np.ones(shape, np.float32) if result.support is None else result.support for result in results]
    return dataclasses.replace(
        summary,
        curve=[result.curve for result in results],
        mask=np.stack(masks, axis) if any(result.mask is not None for result in results) else None,
        support=None if summary.checks is None else np.stack(supports, axis),
        _response=_Responses(responses) if all(responses) else None,
    )


@dataclasses.dataclass(frozen=True)
class _Responses:
    """The ``Response`` of channels that may each have a PSF of their own."""

    each: list[Any]

    @property
    def fwhm(self) -> np.ndarray:
        return np.array([response.fwhm for response in self.each])

    @property
    def noise_gain(self) -> np.ndarray:
        return np.array([response.noise_gain for response in self.each])
