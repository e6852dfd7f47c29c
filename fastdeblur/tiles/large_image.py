"""An image that is read a box at a time, with its mask, weights and background."""

import itertools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common import checks
from ..common.frame import LEAST_FILL_VALUE
from ..common.options import Options
from ..diagnostics.findings import Flagged
from ..pipeline.arguments import checked_mask, checked_options, checked_weights
from ..pipeline.prepare import either, fill_values

#: A range along each axis. On a periodic image it may reach past the edges.
Box = tuple[slice, ...]


def cut(array: Any, box: Box) -> Any:
    """A box of anything that slices. What lies past an edge comes from the opposite one."""
    for axis, (run, length) in enumerate(zip(box, array.shape, strict=True)):
        if run.start < 0 or run.stop > length:
            ends = [run.start, *range((run.start // length + 1) * length, run.stop, length), run.stop]
            runs = (slice(a % length, a % length + b - a) for a, b in itertools.pairwise(ends))
            parts = [cut(array, (*box[:axis], each, *box[axis + 1 :])) for each in runs]
            return (np.ma if np.ma.isMaskedArray(parts[0]) else np).concatenate(parts, axis)
    return array[box]


def middle(shape: Sequence[int], side: int) -> Box:
    """The box of this side in the middle of an image, or as much of it as there is."""
    return tuple(slice(max(length - side, 0) // 2, min((length + side) // 2, length)) for length in shape)


class Cutout(NamedTuple):
    """A box in memory. The background may also be a number."""

    image: np.ndarray
    mask: np.ndarray | None
    weights: np.ndarray | None
    background: Any

    @classmethod
    def of(cls, image: Any, mask: Any, weights: Any, background: Any) -> "Cutout":
        data, own_mask = checks.array_and_mask(image, "image")
        floor = checks.finite_array(background, "background") if np.ndim(background) else background
        return cls(data, either(own_mask, checked_mask(mask, data.shape)), checked_weights(weights, data.shape), floor)

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Cutout":
        """With the same change to each array."""
        parts: Any = self
        return Cutout(*(change(part) if np.ndim(part) else part for part in parts))

    def options(self, options: Options) -> Options:
        """The options with this box's background, unless that is to be measured."""
        return options if options.background is None else checked_options(options, background=self.background)

    def fill_values(self, peak: float = 0.0) -> Flagged | None:
        """The usable pixels that hold a fill value. ``peak`` is that of the whole image's real pixels, if known."""
        low, high = (float(extreme.reduce(self.image, None)) for extreme in (np.fmin, np.fmax))
        if max(high, -low) < LEAST_FILL_VALUE:
            return None
        return fill_values(np.where(self.usable() & np.isfinite(self.image), self.image, 0), peak)

    def without(self, filled: Flagged | None) -> "Cutout":
        """With these pixels masked too."""
        return self._replace(mask=either(self.mask, filled.mask)) if filled else self

    def is_blank(self) -> bool:
        """Whether the fit has no data at all."""
        if self.mask is None and self.weights is None and not np.isnan(self.image.flat[0]):
            return False
        return not self.usable().any()

    def usable(self) -> np.ndarray:
        """Where the fit has data."""
        return (
            ~np.isnan(self.image)
            & (True if self.mask is None else ~self.mask)
            & (True if self.weights is None else self.weights > 0)
        )


class LargeImage(NamedTuple):
    """The parts of ``Cutout``, of which each array can be anything that slices."""

    image: Any
    mask: Any
    weights: Any
    background: Any

    @classmethod
    def of(cls, image: Any, mask: Any = None, weights: Any = None, background: Any = 0.0) -> "LargeImage":
        if not all(hasattr(image, name) for name in ("shape", "dtype", "__getitem__")):
            raise TypeError(
                f"image must have a shape and a dtype, and slice as an array does, unlike a {type(image).__name__}"
            )
        if len(image.shape) not in (1, 2, 3) or not all(length > 0 for length in image.shape):
            raise ValueError(
                f"image must have 1 to 3 axes of known length, and not be empty, but has shape {image.shape}"
            )
        named = {"mask": mask, "weights": weights, "background": background}
        named = {name: np.asarray(part) if isinstance(part, list | tuple) else part for name, part in named.items()}
        for name, part in named.items():
            if getattr(part, "shape", ()) not in ((), tuple(image.shape)):
                raise ValueError(f"{name} has shape {part.shape}, but must have the image's, {image.shape}")
        return cls(image, **named)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.image.shape)

    @property
    def background_option(self) -> Any:
        """The background for ``checked_options``. A number stands in for an array, which is checked as it is read."""
        return 1.0 if getattr(self.background, "shape", ()) else self.background

    def extremes(self, side: int) -> tuple[float, float] | None:
        """The least and the greatest usable value, if any. It reads the whole image, in boxes of this side."""
        low, high = math.inf, -math.inf
        for box in itertools.product(*([slice(at, min(at + side, n)) for at in range(0, n, side)] for n in self.shape)):
            (pixels,) = self.read([box])
            if (values := pixels.image[pixels.usable() & (np.abs(pixels.image) < LEAST_FILL_VALUE)]).size:
                low, high = min(low, float(values.min())), max(high, float(values.max()))
        return (low, high) if low <= high else None

    def sliced(self, box: Box) -> list[Any]:
        """A box of each part. Those of Dask arrays are not computed yet."""
        return [cut(part, box) if getattr(part, "shape", ()) else part for part in self]

    def read(self, boxes: Sequence[Box]) -> list[Cutout]:
        """These boxes, in memory."""
        sliced = [self.sliced(box) for box in boxes]
        if any(map(checks.is_lazy, self)):
            (sliced,) = sys.modules["dask"].compute(sliced)
        return [Cutout.of(*parts) for parts in sliced]
