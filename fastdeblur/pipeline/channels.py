"""The channels or planes of one image, with one PSF for all or one for each."""

import dataclasses
from typing import Any

import numpy as np

from ..blurs.argument import PSFLike
from ..common import checks
from ..common.options import Options
from ..common.result import Result
from . import stacks
from .plan import with_target
from .plan_cache import blur_for, plan_for


def own_psfs(psf: Any, axis: int, shape: tuple[int, ...]) -> list[PSFLike]:
    """The PSF of each channel of an image of this shape; none unless ``psf`` is an array with the channels' axis."""
    if not isinstance(psf, np.ndarray | list | tuple) or np.ndim(psf) != len(shape):
        return []
    psfs = np.moveaxis(np.asanyarray(psf), axis, 0)
    if len(psfs) != shape[axis]:
        raise ValueError(f"psf has {len(psfs)} channels along axis {axis}, but the image has {shape[axis]}")
    return list(psfs)


def _channel_of(array: Any, index: int, axis: int, ndim: int) -> Any:
    """One channel of an array that has the image's ``ndim`` axes. Anything else is shared by all."""
    return array if np.ndim(array) < ndim else array[(*[slice(None)] * axis, index)]


def solve_channels(
    psf: Any,
    image: np.ndarray,
    axis: int,
    options: Options,
    mask: np.ndarray | None,
    weights: np.ndarray | None,
) -> Result:
    """Restore each channel by itself. ``mask`` and ``weights`` have the image's shape or one channel's."""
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

    def solve(index: int, channel: np.ndarray) -> Result:
        plan = shared or plan_for(psfs[index], shape, dtype, each)
        bad, inverse_variances, floor = (
            _channel_of(a, index, axis, image.ndim) for a in (mask, weights, each.background)
        )
        result = plan.solve(channel, plan.check(dataclasses.replace(each, background=floor)), bad, inverse_variances)
        return dataclasses.replace(result, warnings=plan.warnings(each) + result.warnings)

    return joined(list(stacks.over_frames(solve, channels, at_once, "channel")), axis)


def joined(results: list[Result], axis: int) -> Result:
    """One result from those of an image's channels."""
    restored, shape = np.stack([result.image for result in results], axis), results[0].image.shape
    summary = stacks.summarise(enumerate(results), len(results), restored, "channel")
    responses = [result._response for result in results]
    masks = [np.zeros(shape, bool) if result.mask is None else result.mask for result in results]
    return dataclasses.replace(
        summary,
        curve=[result.curve for result in results],
        mask=np.stack(masks, axis) if any(result.mask is not None for result in results) else None,
        _response=responses[0] and _Responses(responses),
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
