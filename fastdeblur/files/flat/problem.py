"""An input as the solvers see it: planes, each with its PSF, mask, weights and background, and the options."""

import copy
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...blurs.base import Blur
from ...common import checks
from ...common.decision import Decision
from ...common.options import Options
from ...pipeline import pooling, stacks
from ...pipeline.arguments import checked_options, checked_weights, ignored
from ...pipeline.plan import with_target
from ...pipeline.plan_cache import blur_for
from ...psf.kernel import PSF
from ...psf.target import Target
from ...runtime.forking import cached_property
from ...solvers.methods import is_linear
from ...tiles.large_image import Box, LargeImage
from ..formats.image_file import ImageFile, Source
from ..inputs import encoding
from ..inputs.pixel_maps import pixel_maps
from ..inputs.planes import Index, Mapped
from ..inputs.scale import PixelSize
from ..psfs import lattice
from ..psfs.kernel import Blurs, Kernel
from ..psfs.selection import blurs_of
from ..psfs.target import AutomaticBeam, given_target
from ..settings import Settings

Value = TypeVar("Value")

#: The settings that are options of the solvers as they stand.
_PASSED_ON = (
    *("lam", "boundary", "penalty", "method", "normalize", "sigma", "gcv_factor", "max_iterations"),
    *("nonnegative", "poisson", "pooled", "target", "auto_mask", "fill"),
)
_BLOCK_SIDE = {1: 1 << 20, 2: 1024, 3: 96}  # by the number of axes; about 2²⁰ pixels, read or written at once


class Shared(NamedTuple):
    """What the inputs of a pooled run have in common."""

    beam: AutomaticBeam | None = None
    pool: pooling.Pool | None = None  #: the evidence of all their planes about λ


def library_options(settings: Settings, workers: int = 1) -> Options:
    """The options that need no file. A background that is a file is checked as if it were automatic."""
    background = "auto" if isinstance(settings.background, Source) else settings.background or 0.0
    if settings.automatic and not settings.reasons:  # the method that takes the background is not chosen yet
        background = 0.0
    given = {name: getattr(settings, name) for name in _PASSED_ON}
    return checked_options(workers=workers, background=background, **given)


def _infinite_as_nan(values: np.ndarray) -> np.ndarray:
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values


class ImageProblem:
    """``kernels`` has one for each plane that is not blank, and ``options`` are those for one plane."""

    def __init__(
        self, image: ImageFile, settings: Settings, workers: int, shared: Shared, blurs: Blurs | None = None
    ) -> None:
        """``blurs`` take the place of those that the settings name."""
        self.image, self.workers = image, workers
        self.pixels = PixelSize(encoding.decoded(image, settings), settings.pixel_scale)
        self.planes, kernel_of, self._psf_notes = blurs or blurs_of(self.pixels, settings)
        self.maps = pixel_maps(image, self.planes, settings)
        self.dtype = checks.float_type(image.data.dtype)
        indices = self.planes.indices
        self._at_once = min(workers, len(indices))
        self._used = {index for index in indices if len(indices) > 1 and self._has_data(index)} or set(indices)
        self.kernels = self.each(kernel_of)
        blurred = [index for index, kernel in self.kernels.items() if kernel.values.size > 1] or list(self.kernels)
        #: The plane that stands for all, in the record and in a plot.
        self.middle = blurred[len(blurred) // 2]
        self._take(settings, shared)

    def with_settings(self, settings: Settings) -> "ImageProblem":
        """The same planes, PSFs, mask and weights, to be solved in another way."""
        other = copy.copy(self)
        if not isinstance(settings.background, Source):
            other.maps = self.maps._replace(background=settings.background or 0.0)
        other._take(settings, Shared())
        return other

    def _take(self, settings: Settings, shared: Shared) -> None:
        self.settings, shape, workers, image = settings, self.planes.shape, self.workers, self.image
        target, doubts = given_target(self.pixels, len(shape), settings)
        target = shared.beam.target(self.pixels, len(shape)) if shared.beam else target
        steps = self.planes.steps
        solved = lattice.target_on(target, steps) if self.planes.is_mosaic and isinstance(target, Target) else target
        self.options = dataclasses.replace(library_options(settings, workers // self._at_once), target=solved)
        distinct = list({id(kernel): kernel for kernel in self.kernels.values()}.values())
        self.options = with_target(self.options, map(self.blur_of, distinct), shape)
        #: The one beam of all planes on the file's pixels, if the settings ask for one.
        self.target: Target | None = self.options.target
        if self.planes.is_mosaic and self.target is not None:
            self.target = target if isinstance(target, Target) else lattice.scaled(self.target, steps)
        own = (notice for kernel in distinct for notice in kernel.warnings)
        self.input_notes = (*image.notes, *own, *self._psf_notes, *doubts)
        self.option_notes = (*self.maps.notes, *ignored(self.options))
        #: How a pooled λ was chosen.
        self.pooled: Decision | None = None
        if shared.pool is not None:
            self.options, self.pooled = pooling.shared(shared.pool, self.options)
            self.input_notes += self.pooled.warnings

    @property
    def is_blank(self) -> bool:
        """Whether every pixel is bad."""
        return not self._has_data(self.middle)

    @property
    def is_linear(self) -> bool:
        return is_linear(self.options)

    def blur_of(self, kernel: Kernel) -> Blur:
        """The blur of a plane that has this kernel."""
        options = dataclasses.replace(self.options, center=kernel.center)
        return blur_for(kernel.argument(self.settings), self.planes.shape, options)

    @cached_property
    def central_psf(self) -> PSF:
        """The middle plane's PSF, or that at the centre of its grid."""
        return self.blur_of(self.kernels[self.middle]).central_psf

    def frame(self, index: Index) -> LargeImage:
        """A plane with its maps, none of which is read yet."""
        arrays = self.pixels.image.data, self.maps.mask, self.maps.weights, self.maps.background
        frame = LargeImage(*(self.planes.frame(array, index) for array in arrays))
        if isinstance(image := frame.image, np.ndarray):
            return frame
        return frame._replace(image=Mapped(image, _infinite_as_nan, image.shape, image.dtype))

    def arrays(self, index: Index, box: Box | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The image, the bad pixels and the weights in a box of a plane, or in all of a plane that is in memory."""
        image, mask, weights = (part if box is None or part is None else part[box] for part in self.frame(index)[:3])
        bad = ~np.isfinite(image) if mask is None else ~np.isfinite(image) | (mask != 0)
        return image, bad, checked_weights(weights, image.shape)

    def fit_weights(self, index: Index, box: Box) -> np.ndarray | None:
        """The weights in a box, with 0 for its bad pixels; or None if all pixels count the same."""
        _, bad, weights = self.arrays(index, box)
        return np.where(bad, 0.0, 1.0 if weights is None else weights) if bad.any() else weights

    def blocks(self, index: Index, sides: tuple[int, ...] = ()) -> Iterator[Box]:
        """Boxes that cover a plane, and are small enough to hold in memory."""
        shape = self.planes.shape_of(index)
        lengths = zip(shape, sides or [_BLOCK_SIDE[len(shape)]] * len(shape), strict=True)
        return itertools.product(*([slice(at, min(at + side, n)) for at in range(0, n, side)] for n, side in lengths))

    def _has_data(self, index: Index) -> bool:
        parts = (self.arrays(index, box) for box in self.blocks(index))
        return not all(np.all(bad if weights is None else bad | (weights == 0)) for _, bad, weights in parts)

    def each(self, action: Callable[[Index], Value], in_turn: bool = False) -> dict[Index, Value]:
        """Do something for each plane that is not blank, by default on several threads. An error names its plane."""
        if len(indices := self.planes.indices) == 1:
            return {indices[0]: action(indices[0])}
        at_once = 1 if in_turn else self._at_once
        noun = self.planes.noun
        done: Any = stacks.over_frames(lambda _, i: action(i) if i in self._used else None, indices, at_once, noun)
        return {index: value for index, value in zip(indices, done, strict=True) if index in self._used}
