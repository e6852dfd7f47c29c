"""The channels or planes of one image, with one PSF for all or one for each."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.options import Options
from ..common.result import Result
from . import stacks
from .plan import Plan


def own_psfs(psf: Any, axis: int, shape: tuple[int, ...]) -> list[np.ndarray] | None:
    """The PSF of each channel of an image of this shape, if ``psf`` is an array that has the channels' axis too."""
    if not isinstance(psf, np.ndarray | list | tuple) or np.ndim(psf) != len(shape):
        return None
    psfs = np.moveaxis(np.asanyarray(psf), axis, 0)
    if len(psfs) != shape[axis]:
        raise ValueError(f"psf has {len(psfs)} channels along axis {axis}, but the image has {shape[axis]}")
    return list(psfs)


def channel_of(array: Any, index: int, axis: int, ndim: int) -> Any:
    """One channel of an array that has the image's ``ndim`` axes. Anything else is shared by all."""
    return array if np.ndim(array) < ndim else array[(*[slice(None)] * axis, index)]


def solve_channels(
    plan_for: Callable[[int, Options], Plan],
    image: np.ndarray,
    axis: int,
    options: Options,
    mask: np.ndarray | None,
    weights: np.ndarray | None,
) -> Result:
    """Restore each channel by itself. ``mask`` and ``weights`` have the image's shape or one channel's."""
    count = image.shape[axis]
    # A few channels would load the cores unevenly, and a callback expects the channels in order.
    in_turn = count < 2 * options.workers or options.callback is not None
    each, at_once = (options, 1) if in_turn else stacks.per_frame_options(options, count)

    def solve(index: int, channel: np.ndarray) -> Result:
        plan = plan_for(index, each)
        bad, inverse_variances, floor = (
            channel_of(a, index, axis, image.ndim) for a in (mask, weights, each.background)
        )
        result = plan.solve(channel, plan.check(dataclasses.replace(each, background=floor)), bad, inverse_variances)
        return dataclasses.replace(result, warnings=plan.warnings(each) + result.warnings)

    results = list(stacks.over_frames(solve, np.moveaxis(image, axis, 0), at_once, "channel"))
    restored = np.stack([result.image for result in results], axis)
    summary = stacks.summarise(enumerate(results), count, restored, "channel")
    responses = [result._response for result in results]
    return dataclasses.replace(
        summary, curve=[result.curve for result in results], _response=responses[0] and _Responses(responses)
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
