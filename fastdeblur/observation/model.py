"""``model``: the one place that finds an image's kind, its PSFs, the light that they blurred, and its noise."""

import contextlib
import dataclasses
import functools
import math

import numpy as np

from ..blurs.base import Blur
from ..common.warnings import Notices
from ..runtime import progress, threads
from ..tiles.large_image import Cutout, middle
from . import searches
from .kernel import Kernel
from .lighting import misfit_of_light
from .observed import Kind, Observed, Search
from .offset import offset_of
from .planes import Index, stacking_axes
from .traits import Traits

#: The warnings under which a PSF may be too wide or plain wrong, so that deconvolving with it would make rings.
_DOUBTS = {
    "stars-doubtful": "its few sources may be galaxies",
    "stars-misfit": "no one PSF fits its sources",
    "stars-flat-topped": "its sources are clipped or resolved",
    "stars-undersampled": "its sources are already as narrow as the pixels",
    "psf-doubtful": "the blur that its edges suggest is too doubtful to use",
}
_SHARP = "it looks sharp already"
_CLEAR_LEAD = 0.3  # a light whose misfit is higher by this does not catch up even with a PSF of its own
_GRID = 3, 3
_MIN_STARS_FOR_A_GRID = 30  # five for each term of a quadratic
_MIN_GRID_VARIATION = 0.1  # rms of the nodes' PSFs about their mean; a grid takes four times as long to solve with
_SIDE_READ_OF_TILED = {1: 1 << 20, 2: 2048, 3: 160}  # by the number of axes


class NoPSF(ValueError):
    """An image does not show its PSF."""


@dataclasses.dataclass(frozen=True, eq=False)
class ImageModel:
    """``linear`` has the values that were blurred, and ``kernels`` has the blur of each plane that is not blank."""

    kind: Kind
    linear: Observed
    kernels: dict[Index, Kernel]
    white: float | None = None  #: if the stored values were decoded
    search: Search = Search()  # noqa: RUF009 - it is immutable
    doubt: str = ""  #: why a PSF that was neither stated nor asked for should not be deconvolved with

    @functools.cached_property
    def middle(self) -> Index:
        """The plane that stands for all."""
        blurred = [index for index, kernel in self.kernels.items() if kernel.values.size > 1] or list(self.kernels)
        return blurred[len(blurred) // 2]

    @property
    def is_night(self) -> bool:
        """Whether its blur was estimated among lamps, which would ring under a filter."""
        return self.kernels[self.middle].model == "lamps"

    @property
    def distinct_kernels(self) -> list[Kernel]:
        return list(dict.fromkeys(self.kernels.values()))

    @property
    def warnings(self) -> Notices:
        """About the PSFs and the maps."""
        return (*(notice for kernel in self.distinct_kernels for notice in kernel.warnings), *self.linear.notes)

    def cutout(self, index: Index) -> Cutout:
        """A plane, or the middle of one that is not in memory."""
        shape, is_loaded = self.linear.planes.shape_of(index), isinstance(self.linear.data, np.ndarray)
        box = middle(shape, max(shape) if is_loaded else _SIDE_READ_OF_TILED[len(shape)])
        return Cutout(*self.linear.arrays(index, box), 0.0)

    def blur(self) -> Blur:
        """That of the middle plane's ``cutout``."""
        shape = self.linear.planes.shape_of(self.middle)
        blur = self.kernels[self.middle].blur(shape)
        is_loaded = isinstance(self.linear.data, np.ndarray)
        return blur if is_loaded else blur.cropped(middle(shape, _SIDE_READ_OF_TILED[len(shape)]))

    def traits(self, workers: int) -> Traits:
        """The noise, the background and the scene's other traits, each of which is measured when it is asked for."""
        others = (index for index in self.kernels if index not in self.linear.copied)
        return Traits(map(self.cutout, dict.fromkeys([self.middle, *others])), self.blur(), workers)

    def offsets(self) -> tuple[float, ...]:
        """The camera's offset in each channel of a stack: one for its series, from the first and the last frame."""
        planes, found = self.linear.planes, []
        for channel in range(planes.channels):
            series = [index for index in self.kernels if planes.channel_of(index) == channel]
            levels = []
            for index in {*series[:1], *series[-1:]} - self.linear.copied:
                cutout, psf = self.cutout(index), self.kernels[index].blur(planes.shape).central_psf
                levels.append(offset_of(cutout.image, cutout.usable(), psf))
            found.append(float(f"{min(levels, default=0):.7g}"))
        return tuple(found)


def kind_of(observed: Observed) -> Kind:
    """The stated kind, or else the one that the axes and the type of the values suggest."""
    if observed.kind is not Kind.UNKNOWN:
        return observed.kind
    if stacking_axes(observed.planes.whole, observed.planes.names):
        return Kind.SPECIMEN
    return Kind.PICTURE if observed.is_picture else Kind.UNKNOWN


def _doubt_of(kernels: dict[Index, Kernel]) -> str:
    doubts = (_DOUBTS[each.code] for kernel in kernels.values() for each in kernel.warnings if each.code in _DOUBTS)
    is_point = all(np.count_nonzero(kernel.values) == 1 for kernel in kernels.values())
    return next(doubts, _SHARP if is_point else "")


def _found(lit: ImageModel, search: Search, workers: int) -> ImageModel:
    """The model with its kernels. It raises ``ValueError`` if this search finds none."""
    linear, planes = lit.linear, lit.linear.planes
    used = [index for index in planes.indices if len(planes.indices) > 1 and linear.has_data(index)]
    kernel_of = linear.kernel_of or searches.found_by(linear, search, workers)
    kernels = planes.each(
        lambda index: Kernel.point(len(planes.axes)) if index in linear.copied else kernel_of(index),
        used or planes.indices,
        min(workers, len(planes.indices)),
    )
    return dataclasses.replace(
        lit, kernels=kernels, search=search, doubt="" if linear.kernel_of else _doubt_of(kernels)
    )


def _lights(observed: Observed) -> list[ImageModel]:
    """A model without kernels for each light that may have been blurred: the stored values first."""
    kind = kind_of(observed)
    if observed.white is None or observed.light != "auto":
        return [ImageModel(kind, observed.decoded(), {}, observed.white)]
    return [ImageModel(kind, observed, {}), ImageModel(kind, observed.decoded(), {}, observed.white)]


def _in_the_blurred_light(lights: list[ImageModel], search: Search, workers: int) -> ImageModel:
    """A lens blurs the light, and software the stored values. A file that looks like sRGB may also be linear."""
    stored = _found(lights[0], search, workers)
    if len(lights) == 1 or stored.doubt == _SHARP or stored.is_night:
        return stored
    white = lights[1].white or 1.0

    @functools.cache
    def misfit(found: ImageModel) -> float:
        """Stars of unequal brightness have one shape only in the right light. In the wrong one, fewer are kept."""
        if found.doubt or found.is_night:
            return math.inf
        if stars := found.kernels[found.middle].stars:
            return stars.scatter / math.sqrt(len(stars.positions))
        return misfit_of_light(found.cutout(found.middle), found.blur(), white, bool(found.white), 1)

    decoded = dataclasses.replace(lights[1], kernels=stored.kernels, search=search, doubt=stored.doubt)
    if not search.measure_psf:
        threads.for_each(lambda index: misfit((stored, decoded)[index]), 2, workers)
    if stored.linear.kernel_of or not (
        search.measure_psf or stored.doubt or misfit(decoded) < misfit(stored) + _CLEAR_LEAD
    ):
        return min(stored, decoded, key=misfit)
    with contextlib.suppress(ValueError):  # a PSF suits the light that it was found in, so the other gets its own
        return min(stored, _found(lights[1], search, workers), key=misfit)
    return stored


def _with_a_grid(uniform: ImageModel, workers: int) -> ImageModel:
    """If a picture's patches, or enough stars, show that the PSF changes across the field."""
    kernel, search = uniform.kernels[uniform.middle], uniform.search._replace(psf_grid=_GRID)
    if search.estimate_psf and len(uniform.distinct_kernels) == 1:
        if not (kernel := searches.turned(kernel, uniform.linear, list(uniform.kernels), search, workers)).is_grid:
            return uniform
        return dataclasses.replace(uniform, kernels=dict.fromkeys(uniform.kernels, kernel), search=search, doubt="")
    stars = kernel.stars
    if stars is None or len(stars.positions) < _MIN_STARS_FOR_A_GRID:
        return uniform
    if not uniform.doubt and stars.variation(uniform.linear.planes.shape) < _MIN_GRID_VARIATION / 2:
        return uniform
    try:
        grid = _found(uniform, search, workers)
    except ValueError:
        return uniform
    mean = (psfs := grid.kernels[grid.middle].values).mean((0, 1))
    varies = np.sqrt(np.mean((psfs - mean) ** 2) / np.mean(mean**2)) > _MIN_GRID_VARIATION
    return grid if (varies or uniform.doubt) and not grid.doubt else uniform


@threads.serial_blas
def model(observed: Observed, workers: int = 1, may_vary: bool = True) -> ImageModel:
    """With the PSF that is stated or asked for; or else that of the stars, or else that of a photograph's edges.

    A PSF that is found is a grid if it varies and ``may_vary``. If none can be trusted, the result has the likeliest
    one and a ``doubt``. If there is none at all, ``NoPSF`` is raised.
    """
    kind, asked, lights = kind_of(observed), observed.search, _lights(observed)
    progress.stage(f"finding the {kind.blur}")
    if observed.kernel_of or asked.measure_psf or asked.estimate_psf:
        return dataclasses.replace(_in_the_blurred_light(lights, asked, workers), doubt="")
    is_flat_picture = kind is Kind.PICTURE and not stacking_axes(observed.planes.whole, observed.planes.names)
    ways = [] if is_flat_picture and not searches.may_show_stars(observed) else [asked._replace(measure_psf=True)]
    if kind not in (Kind.SKY, Kind.SPECIMEN) and not stacking_axes(observed.planes.whole, observed.planes.names):
        ways.append(asked._replace(estimate_psf=True))
    doubtful, failures = list[ImageModel](), list[ValueError]()
    for search in ways:
        try:
            found = _in_the_blurred_light(lights, search, workers)
        except ValueError as error:
            failures.append(error)
            continue
        if may_vary and found.doubt in ("", _DOUBTS["stars-misfit"], _DOUBTS["psf-doubtful"]):
            found = _with_a_grid(found, workers)
        if not found.doubt:
            return found
        doubtful.append(found)
        if found.doubt == _DOUBTS["stars-undersampled"]:  # the edges could show no more
            break
    likeliest = -1 if kind is Kind.PICTURE else 0
    if not doubtful:
        raise NoPSF(str(failures[likeliest])) from failures[likeliest]
    return dataclasses.replace(doubtful[likeliest], doubt=doubtful[0 if kind.is_astronomical else -1].doubt)
