"""Frames that the caller holds: arrays, memory maps, Dask arrays or ``CCDData``."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ..common import checks, light
from ..common.options import Options
from ..diagnostics.psf_checks import doubts
from ..observation.arrays import observed_array
from ..observation.model import NoPSF
from ..observation.observed import Kind
from ..pipeline.arguments import checked_mask, checked_weights
from ..pipeline.channels import own_psfs
from ..psf.grid import PSFGrid
from ..psf.kernel import PSF, checked_psf
from ..psf.separable import SeparableBlur
from .source import VARYING, Blurring, FrameSource, Pixels, blurring_of, model_of, naming


@dataclasses.dataclass(frozen=True)
class Item:
    """What an argument holds for one frame: ``whole[index]``, or all of it if ``index`` is None."""

    whole: Any = None
    index: int | None = None

    def __call__(self) -> Any:
        return self.whole if self.index is None else self.whole[self.index]


def unit_of(frame: Any) -> str:
    """That of a ``Quantity``, a ``CCDData`` or a ``DataArray``; empty if it has none."""
    return str(getattr(frame, "unit", None) or getattr(frame, "attrs", {}).get("units", ""))


class ForAllFrames(NamedTuple):
    """The arguments that the frames share."""

    channel_axis: int | None
    kind: str | None
    options: Options


class ArraySource(FrameSource):
    """``parts`` are the frame's image, PSF, mask and weights."""

    def __init__(
        self, name: str, sigma: float | None, sky: float | None, parts: list[Item], shared: ForAllFrames
    ) -> None:
        super().__init__(name, sigma, sky)
        self._image, self._psf, self._mask, self._weights = parts
        self._axis, self._kind, self._options = shared
        self.is_srgb = False  #: whether it is decoded when it is read

    def is_blurred_in_light(self) -> bool:
        """Whether it is a picture whose blur fits linear light better than its stored values."""
        image = self._image()
        if self._kind != "picture" and not (self._axis is not None and getattr(image, "dtype", None) in ("u1", "u2")):
            return False
        with naming(self), contextlib.suppress(NoPSF):
            observed = observed_array(image, self._psf(), channel_axis=self._axis, kind=self._kind)
            return observed.is_picture and model_of(observed).white is not None
        return False

    def read(self) -> Pixels:
        given = self._image()
        data, own_mask = checks.array_and_mask(given, "it")
        axis = None if self._axis is None else checks.axis(self._axis, data.ndim)

        def by_channel(array: Any) -> Any:
            if array is None:
                return None
            return np.moveaxis(array, axis, 0) if axis is not None and array.ndim == data.ndim else array[None]

        values = by_channel(light.decoded(data) if self.is_srgb else data)
        if values.ndim > 4:
            raise ValueError(f"it has {values.ndim - 1} axes, but at most 3 can be blurred")
        shapes = data.shape, values.shape[1:]
        weights = by_channel(checked_weights(self._weights(), *shapes))
        world = getattr(given, "wcs", None)
        pixels = Pixels(
            values,
            None if weights is None else np.broadcast_to(weights, values.shape),
            world.celestial if world is not None and getattr(world, "has_celestial", False) else None,
            unit_of(given),
            tuple(getattr(given, "dims", ())),
        )
        return pixels.without(by_channel(own_mask)).without(by_channel(checked_mask(self._mask(), *shapes)))

    def _checked(self, psf: Any, shape: tuple[int, ...]) -> PSF:
        if isinstance(psf, PSFGrid | SeparableBlur):
            raise TypeError(VARYING)
        if (axes := checks.real_array(psf, "psf").ndim) != len(shape):
            raise ValueError(f"its psf is {axes}-D but it has shape {shape}; for colours, pass `channel_axis`")
        return checked_psf(psf, self._options.center, self._options.normalize)

    def blurring(self, pixels: Pixels) -> Blurring:
        if (given := self._psf()) is None:
            known: dict[str, Any] = {"weights": pixels.weights, "channel_axis": 0, "kind": self._kind}
            return blurring_of(model_of(observed_array(pixels.values, light="encoded", **known)))
        count, each = len(pixels.values), list[Any]()
        if self._axis is not None:
            axis = self._axis % pixels.values.ndim
            each = own_psfs(given, axis, (*pixels.shape[:axis], count, *pixels.shape[axis:]))
        psfs = [self._checked(psf, pixels.shape) for psf in each] or [self._checked(given, pixels.shape)] * count
        warnings = doubts(each[0] if each else given, self._options.center is not None)
        return Blurring(tuple(psfs), "given", warnings, Kind(self._kind or "unknown"))
