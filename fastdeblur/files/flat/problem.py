"""An image of a file as the solvers see it: its model, and the options."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...automatic.flags import to_repeat
from ...automatic.pooling import Choice
from ...automatic.prescription import prescribe
from ...common import checks
from ...common.decision import Decision
from ...common.options import Options
from ...observation.model import ImageModel, model
from ...observation.observed import Observed
from ...observation.planes import Index
from ...pipeline import pooling
from ...pipeline.arguments import checked_options
from ...pipeline.plan import with_target
from ...psf.kernel import PSF
from ...psf.target import Target
from ...runtime.forking import cached_property
from ...solvers.methods import is_linear
from ...tiles.large_image import Box, LargeImage
from .. import parsers
from ..formats.image_file import ImageFile, Source
from ..inputs.observing import observed_file
from ..inputs.pixel_maps import own_maps
from ..inputs.scale import PixelSize
from ..psfs import lattice
from ..psfs.target import AutomaticBeam, given_target
from ..settings import Settings

Value = TypeVar("Value")

#: The settings that are options of the solvers as they stand.
_PASSED_ON = (
    *("lam", "boundary", "penalty", "method", "normalize", "sigma", "gcv_factor", "max_iterations"),
    *("nonnegative", "poisson", "pooled", "target", "auto_mask", "fill", "check"),
)
_MAP_REASONS = {"mask": "The pixels that its {} extension flags are left out."}
_KEPT_IF_UNCHANGED = "tile", "max_pixels", "signature", "digest", "wording", "automatic"


class Shared(NamedTuple):
    """What the inputs of a pooled run have in common."""

    beam: AutomaticBeam | None = None
    pool: pooling.Pool | None = None  #: the evidence of all their planes about λ
    choice: Choice | None = None  #: of ``restore``


def library_options(settings: Settings, workers: int = 1) -> Options:
    """The options that need no file. A background that is a file or a list is checked as if it were automatic."""
    background = "auto" if isinstance(settings.background, Source | tuple) else settings.background or 0.0
    given = {name: getattr(settings, name) for name in _PASSED_ON}
    return checked_options(workers=workers, background=background, **given)


class ImageProblem:
    """``kernels`` has one for each plane that is neither blank nor copied, and ``options`` are those for one plane."""

    def __init__(
        self,
        image: ImageFile,
        found: ImageModel,
        settings: Settings,
        workers: int = 1,
        shared: Shared = Shared(),  # noqa: B008 - it is immutable
        reasons: tuple[str, ...] = (),
    ) -> None:
        self.image, self.model, self.settings, self.workers, self.reasons = image, found, settings, workers, reasons
        self.planes, self.middle = found.linear.planes, found.middle
        self.kernels = {index: kernel for index, kernel in found.kernels.items() if index not in found.linear.copied}
        if not self.kernels:
            raise ValueError("the channels to restore have no usable pixel")
        if type(levels := settings.background) is tuple and len(levels) != self.planes.channels:
            raise ValueError(
                f"`background` has {len(levels)} values, but the image has {self.planes.channels} channels"
            )
        self.pixels, self.dtype = PixelSize(image, settings.pixel_scale), checks.float_type(image.data.dtype)
        self._at_once = min(workers, len(self.planes.indices))
        shape, steps = self.planes.shape, self.planes.steps
        target, doubts = given_target(self.pixels, len(shape), settings)
        target = shared.beam.target(self.pixels, len(shape)) if shared.beam else target
        solved = lattice.target_on(target, steps) if self.planes.is_mosaic and isinstance(target, Target) else target
        options = dataclasses.replace(library_options(settings, workers // self._at_once), target=solved)
        self.options = with_target(
            options, (each.blur(shape, options) for each in dict.fromkeys(self.kernels.values())), shape
        )
        #: The one beam of all planes on the file's pixels, if the settings ask for one.
        self.target: Target | None = self.options.target
        if self.planes.is_mosaic and self.target is not None:
            self.target = target if isinstance(target, Target) else lattice.scaled(self.target, steps)
        self.input_notes = (*image.notes, *found.warnings, *doubts)
        #: How a pooled λ was chosen.
        self.pooled: Decision | None = None
        if shared.pool is not None:
            self.options, self.pooled = pooling.shared(shared.pool, self.options)
            self.input_notes += self.pooled.warnings

    @property
    def is_blank(self) -> bool:
        """Whether every pixel is bad."""
        return not self.model.linear.has_data(self.middle)

    @property
    def is_linear(self) -> bool:
        return is_linear(self.options) and self.settings.strength == 1

    @cached_property
    def central_psf(self) -> PSF:
        """The middle plane's PSF, or that at the centre of its grid."""
        return self.kernels[self.middle].blur(self.planes.shape, self.options).central_psf

    def frame(self, index: Index) -> LargeImage:
        """A plane with its maps, none of which is read yet."""
        frame, background = self.model.linear.frame(index), self.settings.background
        if isinstance(background, Source):
            return frame
        if isinstance(background, tuple):
            return frame._replace(background=background[self.planes.channel_of(index)])
        return frame._replace(background=background or 0.0)

    def fit_weights(self, index: Index, box: Box) -> np.ndarray | None:
        """The weights in a box, with 0 for its bad pixels; or None if all pixels count the same."""
        _, bad, weights = self.model.linear.arrays(index, box)
        return np.where(bad, 0.0, 1.0 if weights is None else weights) if bad.any() else weights

    def each(self, action: Callable[[Index], Value], in_turn: bool = False) -> dict[Index, Value]:
        """Do something for each plane that is not blank, by default on several threads."""
        return self.planes.each(action, list(self.kernels), 1 if in_turn else self._at_once)


def as_restore_sees_it(image: ImageFile, settings: Settings) -> Observed:
    """With the file's own flags and errors."""
    return observed_file(image, dataclasses.replace(settings, **own_maps(image, settings)), may_search=True)


def _prescribed(image: ImageFile, settings: Settings, workers: int, pooled: Choice | None) -> ImageProblem:
    """With the file's own flags and errors, and the options that ``restore`` chooses."""
    maps, given = own_maps(image, settings), {name: each for name, each in settings.given.items() if name != "pooled"}
    settings = dataclasses.replace(settings, pooled=False, **maps)
    observed = observed_file(image, settings, may_search=True)
    shared = pooled and pooled.applied(observed, workers)
    chosen = shared or prescribe(observed, workers, given.keys() - {"mask"})
    if chosen.leaves_it:
        notes = tuple(notice for notice in image.notes if notice.code != "already-deconvolved")  # the reason says it
        plain = Settings(**chosen.options, **{name: getattr(settings, name) for name in _KEPT_IF_UNCHANGED})
        whole = dataclasses.replace(image, period=1, extensions=(), notes=notes)
        return ImageProblem(whole, chosen.model, plain, workers, reasons=chosen.reasons)
    files = {name: str(each) for name, each in (settings.files | maps).items()}
    search = {"measure_psf": pooled.source} if pooled and shared and not observed.kernel_of else chosen.search
    flags = {**given, **search, **files, **chosen.options}
    flags |= {"mask": f"auto+{settings.mask}"} if settings.mask else {}
    weighted = "The pixels are weighted by its {} extension."
    used = (_MAP_REASONS.get(name, weighted).format(source.part) for name, source in maps.items())
    reasons = *chosen.reasons[:1], *used, *chosen.reasons[1:], to_repeat(flags)
    options: dict[str, Any] = chosen.options | {"mask": settings.mask, "auto_mask": "mask" in chosen.options}
    options |= {"target": parsers.target(options["target"])} if "target" in options else {}
    return ImageProblem(image, chosen.model, dataclasses.replace(settings, **options), workers, reasons=reasons)


def problem_of(image: ImageFile, settings: Settings, workers: int, shared: Shared) -> ImageProblem:
    """From a file's image to its solve."""
    if settings.automatic:
        return _prescribed(image, settings, workers, shared.choice)
    found = model(observed_file(image, settings), workers)
    settings = dataclasses.replace(settings, light="encoded" if found.white is None else "linear")
    return ImageProblem(image, found, settings, workers, shared)
