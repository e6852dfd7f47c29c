"""A frame that is read whenever it is needed, and is never kept."""

import abc
import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..common.frame import LEAST_FILL_VALUE
from ..common.warnings import Notices
from ..observation.model import ImageModel, NoPSF, model
from ..observation.observed import Kind, Observed
from ..pipeline.prepare import fill_values
from ..psf.kernel import PSF, checked_psf

Value = TypeVar("Value")

STAND_IN = "none"  #: the origin of a PSF that only serves to align a frame
VARYING = "its PSF varies across the field, but frames are combined with one PSF each; combine smaller parts"


class Pixels(NamedTuple):
    """A frame, with a first axis of channels. ``weights`` has the same shape, and is 0 where a pixel is missing."""

    values: np.ndarray
    weights: np.ndarray | None = None
    wcs: Any = None  #: a celestial WCS of astropy
    unit: str = ""
    dims: tuple[Any, ...] = ()  #: the names of the axes of a ``DataArray``, in its own order

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one channel."""
        return self.values.shape[1:]

    def without(self, bad: np.ndarray | None) -> "Pixels":
        """The frame with these pixels missing."""
        if bad is None or not bad.any():
            return self
        bad = np.broadcast_to(bad, self.values.shape)
        return self._replace(weights=np.where(bad, np.float32(0), 1 if self.weights is None else self.weights))

    def cleaned(self) -> "Pixels":
        """NaN, infinite and fill values become missing, and every missing pixel is 0."""
        found = self
        if self.values.dtype.kind == "f" and not float(max(self.values.max(), -self.values.min())) < LEAST_FILL_VALUE:
            is_finite = np.isfinite(self.values)
            filled = fill_values(np.where(is_finite, self.values, 0))
            found = self.without(~is_finite if filled is None else ~is_finite | filled.mask)
        if found.weights is None:
            return found
        return found._replace(values=np.where(found.weights > 0, found.values, 0))


Reader = Callable[[], Pixels]


class Blurring(NamedTuple):
    """The PSF of each channel, scaled as the caller asked; a few words on where they came from; and any warnings."""

    psfs: tuple[PSF, ...]
    origin: str
    warnings: Notices = ()
    kind: Kind = Kind.UNKNOWN
    on_stars: bool = False  #: whether they were measured on the frame's stars
    doubt: str = ""  #: why they should not be deconvolved with

    @property
    def is_sharp(self) -> bool:
        """Whether the frame was searched, and shows no blur."""
        return bool(self.doubt) and all(np.count_nonzero(psf.values) == 1 for psf in self.psfs)


class FrameSource(abc.ABC):
    """A frame, and what the caller states about it. It pickles, so that another process can read it."""

    def __init__(self, name: str, sigma: float | None = None, sky: float | None = None) -> None:
        self.name, self.sigma, self.sky = name, sigma, sky
        self.notes: Notices = ()  #: about its file
        self.found: Blurring | None = None  #: its PSFs, once they are settled

    @abc.abstractmethod
    def read(self) -> Pixels:
        """The pixels, which the caller must not change."""

    @abc.abstractmethod
    def blurring(self, pixels: Pixels) -> Blurring:
        """The PSFs. It raises ``NoPSF`` if they have to be measured and cannot be."""


def model_of(observed: Observed) -> ImageModel:
    """With one PSF for the whole frame."""
    try:
        return model(observed, may_vary=False)
    except ValueError as error:
        if observed.kernel_of:
            raise
        raise NoPSF(f"it does not show its PSF ({error}); pass the PSFs") from error


def blurring_of(found: ImageModel, normalize: bool = True) -> Blurring:
    """From a frame's model."""
    kernels = [found.kernels[index] for index in found.linear.planes.indices]
    if kernels[0].is_grid:
        raise ValueError(VARYING)
    psfs = tuple(checked_psf(each.values, each.center, normalize) for each in kernels)
    return Blurring(psfs, kernels[0].origin, found.warnings, found.kind, found.search.measure_psf, found.doubt)


@contextlib.contextmanager
def naming(source: FrameSource) -> Iterator[None]:
    """Start any error with the name of the frame."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = NoPSF if isinstance(error, NoPSF) else TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{source.name}: {error}") from error


def per_frame(values: Sequence[Value], what: str, names: Sequence[str], shared: bool = True) -> Sequence[Value]:
    """One value for each of the frames with these names. If it may be ``shared``, one serves all."""
    if len(values) == 1 and shared:
        return [values[0]] * len(names)
    if len(values) != len(names):
        left = f"{names[len(values)]} has none" if len(values) < len(names) else f"the last is {names[-1]}"
        raise ValueError(f"{what} has {len(values)} items for {len(names)} frames: {left}. Pass one for each")
    return values
