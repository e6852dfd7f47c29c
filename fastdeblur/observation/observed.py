"""The record that a file, an array or a layer is read into. It holds what was stated, and no conclusion."""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..common import checks, light
from ..common.warnings import Notices
from ..pipeline.arguments import checked_weights
from ..tiles.large_image import Box, LargeImage
from .kernel import Kernel
from .planes import Index, Planes, mapped


class Kind(enum.Enum):
    """What an image shows. It sets which PSFs are sought, and the words of the reasons."""

    UNKNOWN = "unknown"
    SKY = "sky"
    TELESCOPE = "telescope"  #: a FITS image with no scale on the sky, which may be a planet's
    SPECIMEN = "specimen"
    PICTURE = "picture"

    @property
    def is_astronomical(self) -> bool:
        return self in (Kind.SKY, Kind.TELESCOPE)

    @property
    def blur(self) -> str:
        """Its users' word for the PSF."""
        return "blur" if self is Kind.PICTURE else "PSF"

    @property
    def sources(self) -> str:
        """Their word for point sources."""
        return {Kind.SPECIMEN: "beads", Kind.UNKNOWN: "point sources"}.get(self, "stars")


class Search(NamedTuple):
    """How the PSF is taken from the image itself. The fields are settings of ``deblur_file``."""

    measure_psf: bool = False
    estimate_psf: bool | str = False
    psf_grid: tuple[int, int] | None = None
    psf_shape: tuple[int, ...] | None = None
    blending: tuple[str, ...] = ()  #: ``interpolation`` and ``model``


@dataclasses.dataclass(frozen=True, eq=False)
class Observed:
    """``data``, ``mask`` and ``weights`` are in memory, or are read as they are sliced. ``planes.frame`` takes each."""

    data: Any
    planes: Planes
    mask: Any = None
    weights: Any = None
    background: Any = 0.0
    kind: Kind = Kind.UNKNOWN
    is_srgb: bool | None = None  #: None if nothing says so either way
    light: str = "auto"  #: the setting
    is_deconvolved: bool = False
    copied: frozenset[Index] = frozenset()  #: the planes that are to stay as they are
    #: The stated PSF of a plane. It may fail for a blank one, which never needs it.
    kernel_of: Callable[[Index], Kernel] | None = None
    search: Search = Search()  # noqa: RUF009 - it is immutable
    notes: Notices = ()  #: about the stated PSF and maps

    @property
    def is_picture(self) -> bool:
        """Whether it is said to be sRGB, or is stored as cameras store colour."""
        if self.is_srgb is not None:
            return self.is_srgb
        names, dtype = self.planes.names, np.dtype(self.data.dtype)
        has_colours = sorted(names) == ["S", "X", "Y"] and self.planes.whole[names.index("S")] in (3, 4)
        return has_colours and (dtype == np.uint8 or (dtype == np.uint16 and names[-1] == "S"))

    @property
    def white(self) -> float | None:
        """The value of white, if ``light`` lets the values be decoded."""
        is_decodable = self.light == "linear" or (self.light == "auto" and self.is_picture)
        return light.white_of(self.data.dtype) if is_decodable else None

    def decoded(self) -> "Observed":
        """With values in proportion to the light, if it has a ``white``."""
        if self.white is None:
            return self
        data = mapped(self.data, light.decoded, checks.float_type(self.data.dtype))
        return dataclasses.replace(self, data=data, light="encoded", is_srgb=self.is_picture)

    def frame(self, index: Index) -> LargeImage:
        """A plane with its maps, none of which is read yet."""
        arrays = self.data, self.mask, self.weights, self.background
        frame = LargeImage(*(self.planes.frame(array, index) for array in arrays))
        if isinstance(image := frame.image, np.ndarray):
            return frame
        return frame._replace(image=mapped(image, _infinite_as_nan, image.dtype))

    def arrays(self, index: Index, box: Box | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The image, the bad pixels and the weights in a box of a plane, or in all of a plane that is in memory."""
        image, mask, weights = (part if box is None or part is None else part[box] for part in self.frame(index)[:3])
        bad = ~np.isfinite(image) if mask is None else ~np.isfinite(image) | (mask != 0)
        return image, bad, checked_weights(weights, image.shape)

    def usable(self, index: Index, box: Box) -> np.ma.MaskedArray:
        """The image in a box, masked where it has no data."""
        image, bad, weights = self.arrays(index, box)
        return np.ma.array(image, mask=bad if weights is None else bad | (weights == 0))

    def has_data(self, index: Index) -> bool:
        """Whether a plane is not blank."""
        return any(map(np.ma.count, map(functools.partial(self.usable, index), self.planes.blocks(index))))


def _infinite_as_nan(values: np.ndarray) -> np.ndarray:
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values
